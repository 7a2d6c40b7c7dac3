//! Grids that answer near-neighbour queries by equality, without error.
//!
//! A cell is at most εr across. A point within r of a centre lies in a cell that the centre's
//! ball meets, and every point of such a cell is within (1 + ε)r.

#[cfg(test)]
mod tests;

use crate::math::cancel;
use crate::{Error, Metric, Result};

/// The most cells that a ball may meet.
const MAX_CELLS: usize = 1_000_000;
/// The most coordinates in all of a ball's cells.
const MAX_COORDINATES: usize = 1 << 24;
/// The farthest from the origin that a point may be, in cells along one axis.
const MAX_POSITION: f64 = (1u64 << 32) as f64;
/// Covers the rounding of two positions at that distance, in cells.
const POSITION_SLACK: f64 = 4e-6;
/// Covers the rounding of a distance summed in float32, so that the promise holds by the distance
/// operators' own values.
const DISTANCE_SLACK: f64 = 1e-6;
/// Keeps round numbers off the walls, where a ball would touch one more cell along every axis.
const SHIFT: f64 = 0.381_966_011_250_105;

#[derive(Debug, Clone, Copy)]
pub struct Grid {
    metric: Metric,
    side: f64,
    /// The ball's radius, in cells.
    radius: f64,
}

impl Grid {
    pub fn new(metric: Metric, dims: usize, r: f64, epsilon: f64) -> Result<Self> {
        let diagonal = match metric {
            Metric::LInf => 1.0,
            Metric::L2 => (dims as f64).sqrt(),
            _ => return Err(Error::Parameter(format!("a grid needs l2 or linf, not {metric}"))),
        };
        if !(1e-100..=1e100).contains(&r) {
            return Err(Error::Parameter(format!("r must be from 1e-100 to 1e100, not {r:?}")));
        }
        if !(1e-3..=1e3).contains(&epsilon) {
            let message = format!("epsilon must be from 0.001 to 1000, not {epsilon:?}");
            return Err(Error::Parameter(message));
        }
        // The ball grows by the slacks, and the cells shrink to pay for it.
        let across = epsilon * (1.0 - 5.0 * POSITION_SLACK) - 3.0 * DISTANCE_SLACK;
        let radius = diagonal * ((1.0 + DISTANCE_SLACK) / across + POSITION_SLACK);
        Ok(Self { metric, side: across * r / diagonal, radius })
    }

    /// A point's coordinates, in cells.
    fn positions(&self, point: &[f32]) -> Result<Vec<f64>> {
        let position = |x: &f32| {
            let position = f64::from(*x) / self.side + SHIFT;
            if position.abs() <= MAX_POSITION {
                return Ok(position);
            }
            Err(Error::Overflow(format!(
                "coordinate {x:?} is over 2^32 cells from the origin: raise r or epsilon"
            )))
        };
        point.iter().map(position).collect()
    }

    /// The name of the cell that holds `point`.
    pub fn cell(&self, point: &[f32]) -> Result<Vec<u8>> {
        let mut name = Vec::new();
        write_name(self.positions(point)?.iter().map(|at| at.floor() as i64), &mut name);
        Ok(name)
    }

    /// Visits the name of each cell that the ball around `centre` meets, its own first. If there
    /// are too many, none is visited.
    pub fn cells(&self, centre: &[f32], mut visit: impl FnMut(&[u8])) -> Result<()> {
        let positions = self.positions(centre)?;
        let limit = MAX_CELLS.min(MAX_COORDINATES / centre.len());
        let mut walk = Walk::new(self, &positions);
        if (0..limit).all(|_| walk.advance()) {
            return Err(Error::Limit(format!(
                "the ball meets more than {limit} cells in {} dimensions",
                centre.len()
            )));
        }
        let (mut walk, mut name) = (Walk::new(self, &positions), Vec::new());
        loop {
            cancel::check();
            name.clear();
            write_name(walk.axes.iter().map(|axis| axis.home + axis.step), &mut name);
            visit(&name);
            if !walk.advance() {
                return Ok(());
            }
        }
    }
}

/// A name spells out the cell's indexes, as zigzag varints. A hash would be shorter, but could
/// make two cells one.
fn write_name(indexes: impl Iterator<Item = i64>, name: &mut Vec<u8>) {
    for index in indexes {
        let mut rest = ((index << 1) ^ (index >> 63)) as u64;
        while rest >= 0x80 {
            name.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        name.push(rest as u8);
    }
}

struct WalkAxis {
    /// The index of the centre's cell, and how far into that cell the centre lies.
    home: i64,
    within: f64,
    step: i64,
    /// The squared gaps between the centre and the cell along the earlier axes. Zero under L∞.
    spent: f64,
}

impl WalkAxis {
    fn squared_gap(&self, step: i64) -> f64 {
        let gap =
            if step > 0 { step as f64 - self.within } else { (-step - 1) as f64 + self.within };
        gap * gap
    }
}

/// An odometer over the cells of a ball. Each axis steps through 0, 1, 2, … and then −1, −2, …
struct Walk {
    axes: Vec<WalkAxis>,
    budget: f64,
    gaps_add: bool,
}

impl Walk {
    fn new(grid: &Grid, positions: &[f64]) -> Self {
        let axis = |at: &f64| WalkAxis {
            home: at.floor() as i64,
            within: at - at.floor(),
            step: 0,
            spent: 0.0,
        };
        let axes = positions.iter().map(axis).collect();
        Self { axes, budget: grid.radius * grid.radius, gaps_add: grid.metric == Metric::L2 }
    }

    /// Moves to the next cell, if there is one.
    fn advance(&mut self) -> bool {
        for index in (0..self.axes.len()).rev() {
            let axis = &self.axes[index];
            let steps = if axis.step >= 0 { &[axis.step + 1, -1][..] } else { &[axis.step - 1] };
            let cost = |step| axis.spent + axis.squared_gap(step);
            let Some(&step) = steps.iter().find(|step| cost(**step) <= self.budget) else {
                continue;
            };
            let spent = if self.gaps_add { cost(step) } else { 0.0 };
            self.axes[index].step = step;
            for later in &mut self.axes[index + 1..] {
                (later.step, later.spent) = (0, spent);
            }
            return true;
        }
        false
    }
}
