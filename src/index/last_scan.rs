//! What this connection's latest scan did, for `lsh_last_scan()`.

use lsh_core::index::Counters;
use pgrx::pg_sys::Oid;
use std::cell::Cell;

/// Why a scan ran at recall 1.
#[derive(Clone, Copy, PartialEq)]
pub enum Exact {
    Recall,
    RadiusRecall,
    NoLimit,
    DeepOffset,
    UnfilledLimit,
    TablePass,
}

impl Exact {
    pub fn name(self) -> &'static str {
        match self {
            Self::Recall => "recall",
            Self::RadiusRecall => "radius_recall",
            Self::NoLimit => "no limit",
            Self::DeepOffset => "deep offset",
            Self::UnfilledLimit => "unfilled limit",
            Self::TablePass => "table pass",
        }
    }
}

#[derive(Clone, Copy, Default)]
pub struct Report {
    pub counters: Counters,
    pub recall: Option<f64>,
    pub exact: Option<Exact>,
    /// Whether the scan changed to a pass over the table.
    pub table_pass: bool,
    /// Whether `lsh.max_scan_rows` ended it.
    pub cut_short: bool,
}

impl Report {
    /// Notes that `reason` asks for a recall. The highest one holds.
    pub fn ask_for(&mut self, recall: f64, reason: Exact) {
        self.recall = Some(self.recall.map_or(recall, |before| before.max(recall)));
        self.exact = self.exact.or((recall >= 1.0).then_some(reason));
    }
}

thread_local! {
    static LAST: Cell<Option<(Oid, Report)>> = const { Cell::new(None) };
}

/// For a search that has no recall.
pub fn record(index: Oid, counters: Counters) {
    record_report(index, Report { counters, ..Report::default() });
}

#[inline]
pub fn record_report(index: Oid, report: Report) {
    LAST.set(Some((index, report)));
}

pub fn get() -> Option<(Oid, Report)> {
    LAST.get()
}
