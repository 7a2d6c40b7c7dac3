//! The join itself: every table in turn, and each pair from the first table where it collides.

use super::plan::{Goal, JoinPlan};
use super::tables::{JoinTables, Keys};
use super::{Join, host::Span, partition::Partitioner, rows::JoinRows, sample::JoinSample};
use super::{bucket::PairVisitor, record::SketchRecord};
use crate::Result;

/// One table among the tables of a plan.
#[derive(Clone, Copy)]
pub struct Turn<'a> {
    pub tables: &'a JoinTables,
    pub table: usize,
}

impl<'a> Turn<'a> {
    pub fn keys(self) -> Keys<'a> {
        Keys::Plain(&self.tables.masks[self.table])
    }

    /// Whether a pair that passed the filter is to be checked in this table.
    #[inline]
    pub fn owns(self, a: SketchRecord, b: SketchRecord) -> bool {
        self.tables.owner(a.sketch(), b.sketch()) == Some(self.table)
    }
}

impl<'h> Join<'h> {
    /// Calls `found` with the ids and distance of each pair within the radius, the row that was
    /// pushed first coming first.
    pub fn pairs(mut self, mut found: impl FnMut(i64, i64, f64)) -> Result<()> {
        if self.all_pairs() < 1.0 {
            return Ok(());
        }
        let (sample, memory) = (JoinSample::draw(&mut self)?, self.spare_memory());
        self.for_each_table(sample, memory, |partitioner, rows, turn, span| {
            let mut finder = PairFinder { rows, turn, found: &mut found };
            partitioner.run(turn.keys(), &mut finder, span)
        })
    }

    /// Plans the join, sketches the rows, and calls `run` for each table.
    pub(super) fn for_each_table(
        &mut self,
        sample: JoinSample,
        memory: usize,
        mut run: impl FnMut(&mut Partitioner, &mut JoinRows<'h>, Turn, Span) -> Result<()>,
    ) -> Result<()> {
        let plan = JoinPlan::choose(self, &sample, Goal::Pairs, memory)?;
        drop(sample);
        let mut partitioner = Partitioner::new(self, &plan, memory)?;
        let tables = plan.tables(0);
        for table in 0..tables.masks.len() {
            let span = Span::whole(self.host).part(table, 1, tables.masks.len());
            run(&mut partitioner, &mut self.rows, Turn { tables: &tables, table }, span)?;
        }
        Ok(())
    }
}

struct PairFinder<'a, 'h, F> {
    rows: &'a mut JoinRows<'h>,
    turn: Turn<'a>,
    found: &'a mut F,
}

impl<F: FnMut(i64, i64, f64)> PairVisitor for PairFinder<'_, '_, F> {
    fn meet(&mut self, a: SketchRecord, b: SketchRecord) -> Result<()> {
        if self.turn.owns(a, b)
            && let Some(pair) = self.rows.check(a.row().min(b.row()), a.row().max(b.row()))?
        {
            (self.found)(pair.a, pair.b, pair.distance);
        }
        Ok(())
    }
}
