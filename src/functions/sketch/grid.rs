//! Grid cells.

use crate::error::{OrRaise, raise};
use crate::functions::named;
use crate::types::{Lshvec, Varlena};
use lsh_core::Error;
use lsh_core::sketches::grid::Grid;
use pgrx::pg_extern;

#[pg_extern]
fn lsh_grid_cell(v: Lshvec, r: f64, epsilon: f64, metric: &[u8]) -> Varlena {
    let grid = Grid::new(named(metric), v.len(), r, epsilon).or_raise();
    Varlena::new(&grid.cell(&v).or_raise())
}

#[pg_extern]
fn lsh_grid_cells(v: Lshvec, r: f64, epsilon: f64, metric: &[u8]) -> Vec<Varlena> {
    let grid = Grid::new(named(metric), v.len(), r, epsilon).or_raise();
    let mut names = Vec::new();
    let listed = grid.cells(&v, |name| names.push(Varlena::new(name)));
    if let Err(error @ Error::Limit(_)) = listed {
        raise(error, "Raise epsilon, or reduce the dimensions with lsh_project.");
    }
    listed.or_raise();
    names
}
