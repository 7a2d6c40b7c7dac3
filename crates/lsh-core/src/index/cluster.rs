//! Cuts sets of points into groups of near ones, by repeated 2-means.

use crate::kernel::floats::{add_to, squared_distance};
use crate::random::Random;

const ITERATIONS: usize = 5;
/// The most points that 2-means iterates on. The rest only choose a side.
const TRAINING: usize = 768;
/// A point this many times further from the mean than most are is left out of the mean.
const OUTLYING: f32 = 16.0;

/// Points, by their position in some list, that should become so many groups.
#[derive(Debug)]
pub struct Group {
    pub members: Vec<usize>,
    parts: usize,
    /// Names the group's random stream, so that threads may cut groups in any order.
    stream: u64,
}

impl Group {
    pub fn all(points: usize, parts: usize) -> Self {
        Self { members: (0..points).collect(), parts: parts.min(points), stream: 1 }
    }

    pub fn is_final(&self, largest: usize) -> bool {
        self.parts <= 1 && self.members.len() <= largest
    }

    /// Neither half gets under a fifth of the points, even if they are all the same.
    pub fn halve(self, points: &[&[f32]], random: &Random) -> [Self; 2] {
        let mut random = random.clone().stream(self.stream);
        let mut members = self.members;
        random.shuffle(&mut members);
        let mut training = members[..members.len().min(TRAINING)].to_vec();
        let mut centres = [points[training[0]].to_vec(), points[training[1]].to_vec()];
        for _ in 0..ITERATIONS {
            let cut = take_sides(points, &mut training, &centres);
            let (near, far) = training.split_at(cut);
            centres = [near, far].map(|side| mean(side.iter().map(|i| points[*i])));
        }
        let cut = take_sides(points, &mut members, &centres);
        let parts = self.parts.max(2);
        let first = ((parts * cut + members.len() / 2) / members.len()).clamp(1, parts - 1);
        let second = members.split_off(cut);
        [(members, first, 0), (second, parts - first, 1)].map(|(members, parts, side)| Self {
            parts: parts.min(members.len()),
            members,
            stream: self.stream.wrapping_mul(2) + side,
        })
    }
}

/// Puts the points nearer the first centre first, and returns how many they are.
fn take_sides(points: &[&[f32]], members: &mut [usize], centres: &[Vec<f32>; 2]) -> usize {
    let lean = |point| squared_distance(point, &centres[0]) - squared_distance(point, &centres[1]);
    let mut leans: Vec<(f32, usize)> = members.iter().map(|i| (lean(points[*i]), *i)).collect();
    let count = |wanted: fn(f32) -> bool| leans.iter().filter(|(lean, _)| wanted(*lean)).count();
    let least = members.len().div_ceil(5);
    let cut = (members.len() / 2)
        .clamp(count(|lean| lean < 0.0), count(|lean| lean <= 0.0))
        .clamp(least, members.len() - least);
    leans.select_nth_unstable_by(cut, |a, b| a.0.total_cmp(&b.0));
    members.iter_mut().zip(leans).for_each(|(member, (_, i))| *member = i);
    cut
}

/// At least `parts` groups, none of more than `largest` points.
pub fn partition(
    points: &[&[f32]],
    parts: usize,
    largest: usize,
    random: &Random,
    pause: impl Fn(),
) -> Vec<Vec<usize>> {
    let (mut open, mut done) = (vec![Group::all(points.len(), parts)], Vec::new());
    while let Some(group) = open.pop() {
        pause();
        if group.is_final(largest) {
            done.push(group.members);
        } else {
            open.extend(group.halve(points, random));
        }
    }
    done
}

fn mean<'p>(points: impl Iterator<Item = &'p [f32]>) -> Vec<f32> {
    let (mut total, mut count) = (Vec::new(), 0.0);
    for point in points {
        total.resize(point.len(), 0.0);
        add_to(&mut total, point);
        count += 1.0;
    }
    total.into_iter().map(|sum| (sum / count) as f32).collect()
}

/// The middle of some points.
#[derive(Debug, Clone, PartialEq)]
pub struct Anchor {
    pub coords: Vec<f32>,
    /// The root mean square of the points' distances from it.
    pub spread: f32,
}

impl Anchor {
    /// Leaves out wild points. Rows are rounded in proportion to their distance from the anchor,
    /// so one that dragged it away would cost all the others their precision.
    pub fn of<'p>(points: impl IntoIterator<Item = &'p [f32]>) -> Self {
        let mut points: Vec<&[f32]> = points.into_iter().collect();
        loop {
            let coords = mean(points.iter().copied());
            let squares: Vec<f32> = points.iter().map(|p| squared_distance(p, &coords)).collect();
            let mut sorted = squares.clone();
            let median = *sorted.select_nth_unstable_by(points.len() / 2, f32::total_cmp).1;
            let is_wild = |square: &f32| *square > median * OUTLYING * OUTLYING;
            if !squares.iter().any(is_wild) {
                let total: f64 = squares.iter().map(|square| f64::from(*square)).sum();
                return Self { coords, spread: (total / points.len() as f64).sqrt() as f32 };
            }
            let mut squares = squares.iter();
            points.retain(|_| !squares.next().is_some_and(is_wild));
        }
    }
}
