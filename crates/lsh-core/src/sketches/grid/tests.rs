use super::*;
use crate::math::random::Random;
use std::collections::HashSet;

fn cells(grid: &Grid, centre: &[f32]) -> Result<HashSet<Vec<u8>>> {
    let mut names = HashSet::new();
    grid.cells(centre, |name| assert!(names.insert(name.to_vec()), "a cell came twice"))?;
    Ok(names)
}

fn norm(metric: Metric, offsets: impl Iterator<Item = f64>) -> f64 {
    match metric {
        Metric::L2 => offsets.map(|x| x * x).sum::<f64>().sqrt(),
        _ => offsets.fold(0.0, |most, x| x.abs().max(most)),
    }
}

#[test]
fn searches_never_break_the_near_neighbour_rule() {
    let mut random = Random::new(1, "test");
    let (mut near, mut far) = (0, 0);
    for round in 0..3000 {
        let metric = [Metric::L2, Metric::LInf][round % 2];
        let dims = 1 + random.below(4);
        let epsilon = [0.5, 1.0, 3.0, 0.4 + random.uniform(), 50.0][random.below(5)];
        let epsilon = if dims == 1 { epsilon / 100.0 } else { epsilon };
        let r = [1.0, 5.0, 1e-30, 1e30, random.uniform()][random.below(5)];
        let grid = Grid::new(metric, dims, r, epsilon).unwrap();
        // Centres on round numbers, on walls, and so far out that float32 is coarse.
        let spread = [0.0, 3.0, 1e3, 1e6][random.below(4)];
        let mut coordinate = |_| match (random.gaussian() * spread, random.below(3)) {
            (x, 0) => (x.round() * r) as f32,
            (x, 1) => ((x.round() - SHIFT) * grid.side) as f32,
            (x, _) => (x * r) as f32,
        };
        let centre: Vec<f32> = (0..dims).map(&mut coordinate).collect();
        let met = cells(&grid, &centre).unwrap();
        for _ in 0..60 {
            let mut draw = |_| [random.gaussian(), 1.0, -1.0, 1e-20][random.below(4)];
            let direction: Vec<f64> = (0..dims).map(&mut draw).collect();
            let times = [1.0, random.uniform(), (1.0 + epsilon) * 1.000_001][random.below(3)];
            let scale = r * times / norm(metric, direction.iter().copied());
            let moved = centre.iter().zip(direction).map(|(x, d)| f64::from(*x) + d * scale);
            let point: Vec<f32> = moved.map(|x| x as f32).collect();
            let offsets = centre.iter().zip(&point).map(|(a, b)| f64::from(*a) - f64::from(*b));
            let distance = norm(metric, offsets);
            let found = met.contains(&grid.cell(&point).unwrap());
            if distance <= r * (1.0 + 5e-7) {
                near += 1;
                assert!(found, "{grid:?} missed {point:?} from {centre:?}");
            } else if distance > (1.0 + epsilon) * r * (1.0 - 5e-7) {
                far += 1;
                assert!(!found, "{grid:?} found {point:?} from {centre:?}");
            }
        }
    }
    assert!(near > 50_000 && far > 30_000);
}

#[test]
fn the_count_follows_the_formula() {
    for (epsilon, per_axis) in [(2.0, 2usize), (1.0, 3), (0.5, 5)] {
        for dims in 1..=5 {
            let grid = Grid::new(Metric::LInf, dims, 1.0, epsilon).unwrap();
            assert_eq!(cells(&grid, &vec![7.0; dims]).unwrap().len(), per_axis.pow(dims as u32));
        }
    }
}

#[test]
fn limits_are_errors() {
    for metric in [Metric::L2, Metric::LInf] {
        for dims in [20, 16_000] {
            let grid = Grid::new(metric, dims, 1.0, 1.0).unwrap();
            let refused = grid.cells(&vec![0.5; dims], |_| panic!("no cell is visited"));
            assert!(matches!(refused, Err(Error::Limit(_))));
        }
        let grid = Grid::new(metric, 1, 1e-9, 1.0).unwrap();
        assert!(matches!(grid.cell(&[100.0]), Err(Error::Overflow(_))));
        for (r, epsilon) in [(0.0, 1.0), (f64::NAN, 1.0), (1.0, 0.0), (1.0, f64::INFINITY)] {
            assert!(matches!(Grid::new(metric, 2, r, epsilon), Err(Error::Parameter(_))));
        }
    }
}

#[test]
fn golden_cells() {
    let cell =
        |metric| Grid::new(metric, 4, 1.0, 0.5).unwrap().cell(&[0.0, -1.0, 40.0, 1e6]).unwrap();
    assert_eq!(
        [cell(Metric::LInf), cell(Metric::L2)],
        [[0, 3, 160, 1, 232, 146, 244, 1], [0, 7, 192, 2, 208, 165, 232, 3]]
    );
}
