//! Cuts sets of points into groups of near ones, by repeated 2-means.

use super::{mean, prefetched};
use crate::math::cancel;
use crate::math::kernel::floats::along;
use crate::math::random::Random;

const ITERATIONS: usize = 5;
/// The most points that 2-means iterates on. The rest only choose a side.
const TRAINING: usize = 768;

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
    let ends = || centres[0].iter().zip(&centres[1]);
    let border: Vec<f32> = ends().map(|(a, b)| a.midpoint(*b)).collect();
    let direction: Vec<f32> = ends().map(|(a, b)| b - a).collect();
    let scattered: Vec<&[f32]> = members.iter().map(|i| points[*i]).collect();
    let leans = prefetched(&scattered).map(|point| along(point, &border, &direction));
    let mut leans: Vec<(f32, usize)> = leans.zip(members.iter().copied()).collect();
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
) -> Vec<Vec<usize>> {
    let (mut open, mut done) = (vec![Group::all(points.len(), parts)], Vec::new());
    while let Some(group) = open.pop() {
        cancel::check();
        if group.is_final(largest) {
            done.push(group.members);
        } else {
            open.extend(group.halve(points, random));
        }
    }
    done
}
