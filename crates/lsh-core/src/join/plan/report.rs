//! A join's plan and its expected work, for a user to read.

use super::{Goal, JoinPlan};
use crate::Result;
use crate::join::{Join, record::capacity, sample::JoinSample, tables::TableScheme};
use serde::Serialize;

/// The fields' names are the keys that `lsh_join_plan` returns.
#[derive(Debug, Default, Serialize)]
pub struct PlanReport {
    pub metric: &'static str,
    /// Those that can match another.
    pub rows: usize,
    pub all_pairs: u64,
    /// None where there is no pair to compare.
    pub plan: Option<MethodReport>,
    pub expected: WorkReport,
}

#[derive(Debug, Serialize)]
pub struct MethodReport {
    pub sketch: &'static str,
    pub sketch_bytes: usize,
    pub scheme: &'static str,
    pub tables: usize,
    /// The least chance that a pair within the radius is found.
    pub recall: f64,
}

#[derive(Debug, Default, Serialize)]
pub struct WorkReport {
    pub pairs_filtered: u64,
    pub pairs_checked: u64,
    /// By the cost model, after the rows are read.
    pub seconds: f64,
    pub uses_temporary_files: bool,
}

impl Join<'_> {
    /// Plans as [`Join::pairs`] would, and joins nothing.
    pub fn report(mut self) -> Result<PlanReport> {
        let (metric, rows) = (self.options.metric.name(), self.rows.len());
        let all_pairs = self.all_pairs() as u64;
        let bare = PlanReport { metric, rows, all_pairs, ..PlanReport::default() };
        if all_pairs == 0 {
            return Ok(bare);
        }
        let (sample, memory) = (JoinSample::draw(&mut self)?, self.spare_memory());
        let plan = JoinPlan::choose(&self, &sample, Goal::Pairs, memory)?;
        let method = MethodReport {
            sketch: plan.method.kind.name(),
            sketch_bytes: 8 * plan.method.words,
            scheme: match plan.method.scheme {
                TableScheme::Sweep => "sweep",
                TableScheme::Sampled { .. } => "random bits",
                TableScheme::Blocks { .. } => "disjoint blocks",
                TableScheme::Cells { .. } => "grid cells",
            },
            tables: plan.method.scheme.tables(),
            recall: ((plan.method.collision - plan.method.filter_miss) * 1e6).floor() / 1e6,
        };
        let sketches_spill = rows > capacity(memory, 1 + plan.sketch_words());
        let expected = WorkReport {
            pairs_filtered: plan.work.filtered as u64,
            pairs_checked: plan.work.checked as u64,
            seconds: (plan.cost / 1e6).ceil() / 1e3,
            uses_temporary_files: sketches_spill || self.rows.spilled_fraction() > 0.0,
        };
        Ok(PlanReport { plan: Some(method), expected, ..bare })
    }
}
