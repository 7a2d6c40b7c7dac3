//! The join itself: every table in turn, and each pair from the first table where it collides.

use super::bucket::{Record, Visitor};
use super::plan::{Goal, Plan};
use super::tables::{Keys, Mask};
use super::{Join, host::Span, partition::Partitioner, rows::Rows, sample::Sample};
use crate::Result;

/// One table of a plan, with the tables before it.
#[derive(Clone, Copy)]
pub struct Turn<'a> {
    pub plan: &'a Plan,
    pub mask: &'a Mask,
    pub earlier: &'a [Mask],
}

impl Turn<'_> {
    /// Whether a pair that passed the filter's first stage is to be checked in this table.
    #[inline]
    pub fn owns(self, a: Record, b: Record) -> bool {
        let (a, b) = (a.sketch(), b.sketch());
        self.mask.collides(a, b)
            && self.plan.confirms(a, b)
            && !self.earlier.iter().any(|mask| mask.collides(a, b))
    }
}

impl<'h> Join<'h> {
    /// Calls `found` with the ids and distance of each pair within the radius, the row that was
    /// pushed first coming first.
    pub fn pairs(mut self, mut found: impl FnMut(i64, i64, f64)) -> Result<()> {
        if self.all_pairs() < 1.0 {
            return Ok(());
        }
        let (sample, memory) = (Sample::draw(&mut self)?, self.spare_memory());
        self.for_each_table(sample, memory, |partitioner, rows, turn, span| {
            let mut finder = Finder { rows, turn, found: &mut found };
            partitioner.run(Keys::Plain(turn.mask), &mut finder, span)
        })
    }

    /// Plans the join, sketches the rows, and calls `run` for each table.
    pub(super) fn for_each_table(
        &mut self,
        sample: Sample,
        memory: usize,
        mut run: impl FnMut(&mut Partitioner, &mut Rows<'h>, Turn, Span) -> Result<()>,
    ) -> Result<()> {
        let plan = Plan::choose(self, &sample, Goal::Pairs, memory)?;
        drop(sample);
        let mut partitioner = Partitioner::new(self, &plan, memory)?;
        let masks = plan.masks(0);
        for (table, mask) in masks.iter().enumerate() {
            let turn = Turn { plan: &plan, mask, earlier: &masks[..table] };
            let span = Span::whole(self.host).part(table, 1, masks.len());
            run(&mut partitioner, &mut self.rows, turn, span)?;
        }
        Ok(())
    }
}

struct Finder<'a, 'h, F> {
    rows: &'a mut Rows<'h>,
    turn: Turn<'a>,
    found: &'a mut F,
}

impl<F: FnMut(i64, i64, f64)> Visitor for Finder<'_, '_, F> {
    fn meet(&mut self, a: Record, b: Record) -> Result<()> {
        if self.turn.owns(a, b)
            && let Some(pair) = self.rows.check(a.row().min(b.row()), a.row().max(b.row()))?
        {
            (self.found)(pair.a, pair.b, pair.distance);
        }
        Ok(())
    }
}
