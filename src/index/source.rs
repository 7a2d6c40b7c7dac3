//! Decides what a scan reads, from its conditions and its order, and yields the rows.

use super::store::Buffers;
use crate::settings;
use crate::types::Ball;
use lsh_core::index::{Candidate, Class, Counters, Demand, Hit, Nearest, Tid, check_held};
use lsh_core::{Point, Result};

/// The ORDER BY of a scan.
pub struct Order<'a> {
    /// `None` for NULL, which leaves every row's distance NULL.
    pub query: Option<Point<'a>>,
    pub demand: Demand,
}

/// Gives a visible row's distance from the ORDER BY argument.
pub type Check<'a> = &'a mut dyn FnMut(Tid) -> Option<f64>;

/// Rows in the order that a sort would give: the nearest, then a list, then whole classes.
#[derive(Default)]
pub struct Source {
    nearest: Option<Nearest>,
    listed: std::vec::IntoIter<Tid>,
    classes: &'static [Class],
    counters: Counters,
}

/// The ball that narrows a scan most. The executor checks every condition again.
pub fn tightest(balls: Vec<Ball>) -> Option<Ball> {
    balls.into_iter().min_by(|a, b| a.radius().total_cmp(&b.radius()))
}

/// The classes that match whatever their distance, if there is no ball or an infinite one.
fn whole_classes(ball: Option<&Ball>) -> Option<&'static [Class]> {
    match ball {
        None => Some(&[Class::Ordinary, Class::NaN, Class::Null]),
        Some(ball) if ball.radius() == f64::INFINITY => Some(&[Class::Ordinary, Class::NaN]),
        Some(_) => None,
    }
}

/// Offers the rows that may be in `ball`, or every row. Some may be offered twice.
pub fn candidates(
    store: &Buffers,
    ball: Option<&Ball>,
    mut offer: impl FnMut(&[Candidate]) -> Result<()>,
) -> Result<Counters> {
    let (index, mut counters) = (store.index(), Counters::default());
    for class in whole_classes(ball).unwrap_or_default() {
        counters += index.every(*class, &mut offer)?;
    }
    if let Some(ball) = ball.filter(|ball| whole_classes(Some(ball)).is_none())
        && let Some(query) = index.query(ball.centre())?
    {
        counters += index.within(&query, ball.radius(), settings::radius_recall(), offer)?;
    }
    Ok(counters)
}

/// The rows that `find` offers, each once, in the table's order.
fn collect(
    find: impl FnOnce(&mut dyn FnMut(&[Candidate]) -> Result<()>) -> Result<Counters>,
) -> Result<(Vec<Tid>, Counters)> {
    let mut tids = Vec::new();
    let counters = find(&mut |found| {
        check_held(tids.len())?;
        tids.try_reserve(found.len())?;
        tids.extend(found.iter().map(|candidate| candidate.tid));
        Ok(())
    })?;
    tids.sort_unstable();
    tids.dedup();
    Ok((tids, counters))
}

impl Source {
    pub fn new(
        store: &Buffers,
        ball: Option<&Ball>,
        order: Option<Order>,
        check: Check,
    ) -> Result<Self> {
        let query = order.as_ref().and_then(|order| order.query);
        let mut demand = order.map_or(Demand::new(0, 1.0), |order| order.demand);
        if ball.is_some() {
            // An index must not change what a WHERE clause returns, unless that is asked for.
            demand.recall = demand.recall.max(settings::radius_recall());
        }
        match (whole_classes(ball), ball) {
            (Some(classes), _) => Self::in_order(store, query, demand, classes),
            (None, Some(ball)) if query == Some(ball.centre()) => {
                let demand = Demand { radius: Some(ball.radius()), ..demand };
                Ok(Self {
                    classes: &[],
                    ..Self::in_order(store, query, demand, &[Class::Ordinary])?
                })
            }
            (None, _) => {
                let (mut tids, mut counters) = collect(|offer| candidates(store, ball, offer))?;
                // Each is checked: below if there is an order, and otherwise by the executor.
                counters.checks = tids.len() as u64;
                if query.is_some() {
                    tids = sort_by_distance(tids, check)?;
                }
                Ok(Self { listed: tids.into_iter(), counters, ..Self::default() })
            }
        }
    }

    /// `classes` starts with the ordinary rows. They come nearest first, if they have distances.
    fn in_order(
        store: &Buffers,
        query: Option<Point>,
        demand: Demand,
        classes: &'static [Class],
    ) -> Result<Self> {
        let query = query.map(|point| store.index().query(point)).transpose()?.flatten();
        let nearest = query.map(|query| Nearest::new(query, demand));
        Ok(Self { classes: &classes[usize::from(nearest.is_some())..], nearest, ..Self::default() })
    }

    pub fn next(&mut self, store: &Buffers, check: Check) -> Result<Option<Tid>> {
        if let Some(nearest) = &mut self.nearest {
            if let Some(hit) = nearest.next(&store.index(), check)? {
                return Ok(Some(hit.tid));
            }
            (self.counters, self.nearest) = (self.counters(), None);
        }
        while self.listed.len() == 0 {
            let Some((class, later)) = self.classes.split_first() else { return Ok(None) };
            let (tids, counters) = collect(|offer| store.index().every(*class, offer))?;
            (self.listed, self.classes) = (tids.into_iter(), later);
            self.counters += counters;
        }
        Ok(self.listed.next())
    }

    /// Whether the last row was fetched from the table on its way.
    pub fn is_checking(&self) -> bool {
        self.nearest.is_some()
    }

    pub fn last_was_dropped(&mut self) {
        if let Some(nearest) = &mut self.nearest {
            nearest.last_was_dropped();
        }
    }

    pub fn counters(&self) -> Counters {
        self.nearest.as_ref().map_or(self.counters, |nearest| nearest.counters)
    }
}

fn sort_by_distance(tids: Vec<Tid>, check: Check) -> Result<Vec<Tid>> {
    let mut hits = Vec::new();
    hits.try_reserve_exact(tids.len())?;
    for tid in tids {
        lsh_core::math::cancel::check();
        hits.extend(check(tid).map(|distance| Hit { distance, tid }));
    }
    hits.sort_unstable();
    Ok(hits.into_iter().map(|hit| hit.tid).collect())
}
