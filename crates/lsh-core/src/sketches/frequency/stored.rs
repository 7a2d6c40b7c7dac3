//! The stored form of a `freqsketch`.
//!
//! | Bytes | Hold |
//! |---|---|
//! | 1 each | method, class of the values, rows, bytes in a counter (1, 2, 4 or 8), whether listed |
//! | 4 | width of a row |
//! | 8 each | epsilon, delta, seed |
//! | the rest | every counter; or, if listed, the index (4 bytes) and value of each that is not 0 |
//!
//! The form is the shortest that holds the counters, so equal sketches have equal bytes.

use super::counters::Settled;
use super::{ENVELOPE, FrequencyMethod, FrequencyParams, FrequencyShape, KeyClass};
use crate::Result;
use crate::sketches::envelope::seal;

const HEADER_BYTES: usize = 33;
const INDEX_BYTES: usize = 4;
/// Counters decoded at a time.
const RUN: usize = 512;

pub(super) fn encode(
    shape: &FrequencyShape,
    class: KeyClass,
    counters: Settled,
) -> Result<Vec<u8>> {
    let (mut used, mut magnitudes) = (0, 0);
    counters.for_each(|_, value| {
        used += usize::from(value != 0);
        magnitudes |= value ^ (value >> 63);
    });
    let size = (65 - magnitudes.leading_zeros() as usize).div_ceil(8).next_power_of_two();
    let (as_list, as_array) = (used * (INDEX_BYTES + size), shape.counters() * size);
    let listed = as_list < as_array;
    let class = if used == 0 { KeyClass::Any } else { class };

    let FrequencyParams { method, epsilon, delta, seed } = shape.params;
    let mut bytes = ENVELOPE.start(HEADER_BYTES + as_list.min(as_array))?;
    bytes.extend([method as u8, class as u8, shape.rows as u8, size as u8, listed.into()]);
    bytes.extend(shape.width.to_le_bytes());
    bytes.extend([epsilon.to_le_bytes(), delta.to_le_bytes(), seed.to_le_bytes()].as_flattened());
    if listed {
        counters.for_each(|index, value| {
            if value != 0 {
                bytes.extend(index.to_le_bytes());
                bytes.extend(&value.to_le_bytes()[..size]);
            }
        });
    } else {
        let start = bytes.len();
        bytes.resize(start + as_array, 0);
        let write = match size {
            1 => write_array::<1>,
            2 => write_array::<2>,
            4 => write_array::<4>,
            _ => write_array::<8>,
        };
        write(counters, &mut bytes[start..]);
    }
    Ok(seal(bytes))
}

fn write_array<const SIZE: usize>(counters: Settled, bytes: &mut [u8]) {
    let (slots, _) = bytes.as_chunks_mut::<SIZE>();
    counters.for_each(|at, value| slots[at as usize].copy_from_slice(&value.to_le_bytes()[..SIZE]));
}

/// A view of a stored sketch.
#[derive(Debug, Clone, Copy)]
pub struct FrequencySketch<'a> {
    pub shape: FrequencyShape,
    pub class: KeyClass,
    size: usize,
    listed: bool,
    entries: &'a [u8],
}

impl<'a> FrequencySketch<'a> {
    /// Checks the header alone, in constant time. No use of the view can panic.
    pub fn open(bytes: &'a [u8]) -> Result<Self> {
        let mut body = ENVELOPE.open(bytes)?;
        let [method, class, rows, size, listed] = body.take()?;
        let width = u32::from_le_bytes(body.take()?);
        let (epsilon, delta) = (f64::from_le_bytes(body.take()?), f64::from_le_bytes(body.take()?));
        let seed = i64::from_le_bytes(body.take()?);
        let method = FrequencyMethod::ALL.into_iter().find(|known| *known as u8 == method);
        let (Some(method), Some(class), 1 | 2 | 4 | 8, 0 | 1) =
            (method, KeyClass::from_number(class), size, listed)
        else {
            return Err(ENVELOPE.damaged("unknown method or layout"));
        };
        let params = FrequencyParams { method, epsilon, delta, seed };
        let shape = FrequencyShape { params, rows: rows.into(), width };
        if params.check().is_err() || !shape.is_valid() {
            return Err(ENVELOPE.damaged("its parameters are out of range"));
        }
        let view =
            Self { shape, class, size: size.into(), listed: listed == 1, entries: body.rest };
        let (len, as_array) = (view.entries.len(), shape.counters() * view.size);
        let fits = if view.listed { len < as_array } else { len == as_array };
        if !fits || len % view.entry_bytes() != 0 {
            return Err(ENVELOPE.damaged("its size does not match its counters"));
        }
        Ok(view)
    }

    /// Checks the header and the checksum.
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        ENVELOPE.verify(bytes)?;
        Self::open(bytes)
    }

    fn entry_bytes(&self) -> usize {
        self.size + if self.listed { INDEX_BYTES } else { 0 }
    }

    /// The index and value of the counter stored at `position`.
    #[inline(always)]
    fn entry(&self, position: usize) -> (u32, i64) {
        fn chunk<const N: usize>(bytes: &[u8]) -> [u8; N] {
            *bytes.first_chunk().expect("the size was checked")
        }
        let entry = &self.entries[position * self.entry_bytes()..];
        let (index, value) = match self.listed {
            true => (u32::from_le_bytes(chunk(entry)), &entry[INDEX_BYTES..]),
            false => (position as u32, entry),
        };
        let value = match self.size {
            1 => i8::from_le_bytes(chunk(value)).into(),
            2 => i16::from_le_bytes(chunk(value)).into(),
            4 => i32::from_le_bytes(chunk(value)).into(),
            _ => i64::from_le_bytes(chunk(value)),
        };
        (index, value)
    }

    pub(super) fn stored_counters(&self) -> usize {
        self.entries.len() / self.entry_bytes()
    }

    #[inline]
    pub(super) fn counter(&self, index: u32) -> i64 {
        if !self.listed {
            return self.entry(index as usize).1;
        }
        let (mut low, mut high) = (0, self.stored_counters());
        while low < high {
            let middle = (low + high) / 2;
            match self.entry(middle) {
                (found, value) if found == index => return value,
                (found, _) if found < index => low = middle + 1,
                _ => high = middle,
            }
        }
        0
    }

    /// Visits the stored counters, as (index, value) in order of index, a run at a time.
    pub(super) fn try_for_each_run(
        &self,
        mut visit: impl FnMut(&mut [(u32, i64)]) -> Result<()>,
    ) -> Result<()> {
        let mut buffer = [(0, 0); RUN];
        let (count, mut least_index) = (self.stored_counters(), 0);
        for start in (0..count).step_by(RUN) {
            let run = &mut buffer[..RUN.min(count - start)];
            for (position, entry) in (start..).zip(run.iter_mut()) {
                *entry = self.entry(position);
                if !(least_index..self.shape.counters()).contains(&(entry.0 as usize)) {
                    return Err(ENVELOPE.damaged("its counters are out of order"));
                }
                least_index = entry.0 as usize + 1;
            }
            visit(run)?;
        }
        Ok(())
    }
}
