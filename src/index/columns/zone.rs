//! The session's time zone, for comparisons between local times and `timestamptz`.

use pgrx::pg_sys;

const SECOND: i128 = 1_000_000;
/// From the Unix epoch to PostgreSQL's, in seconds.
const EPOCH: i64 = 946_684_800;
/// No zone is this many seconds from UTC.
const FURTHEST: i64 = 8 * 86_400;

/// The least and the greatest offset from UTC that the zone has near a moment, in microseconds.
///
/// Where they differ, local times do not keep their order in UTC, so a comparison can only be
/// bounded by both.
pub fn offsets_around(micros: i128) -> (i128, i128) {
    let moment = micros.div_euclid(SECOND) as i64 + EPOCH;
    let (mut at, mut least, mut most) = (moment - FURTHEST, i64::MAX, i64::MIN);
    while at <= moment + FURTHEST {
        let (mut before, mut after, mut boundary, mut is_summer) = (0, 0, 0, [0; 2]);
        // SAFETY: a session always has a zone, and the outputs are writable.
        let found = unsafe {
            let ([was, is], zone) = (&mut is_summer, pg_sys::session_timezone);
            pg_sys::pg_next_dst_boundary(&at, &mut before, was, &mut boundary, &mut after, is, zone)
        };
        (least, most) = match found {
            ..0 => (-FURTHEST, FURTHEST),
            _ => (least.min(before), most.max(before)),
        };
        if found <= 0 {
            break;
        }
        at = boundary.max(at + 1);
    }
    (i128::from(least) * SECOND, i128::from(most) * SECOND)
}
