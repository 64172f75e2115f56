//! Samples that form a pattern: a band, tracks or blocks, where far rows meet only through chains of
//! others. Descent then fits each part of X well, but may leave parts that do not fit together.

use std::collections::BinaryHeap;

use faer::linalg::solvers::Solve;
use faer::{Col, Mat};

use super::reduced::Crossing;
use crate::linalg::{Lines, Pair, Random, Squares, Tall};
use crate::runtime::Buffer;

/// A walk from line to line along the samples forgets its start by a factor at each step, which this
/// many steps measure. There is a pattern if that is the next many times what chance gives,
const WALK: usize = 8;
const BEYOND_CHANCE: f64 = 3.0;
/// or above this. On tracks it is 0.9.
const SLOW_MIXING: f64 = 0.5;
/// The ridge of a line that too few known samples determine, over its block's trace.
const RIDGE: f64 = 1e-12;

pub fn has_pattern(lines: &Lines) -> bool {
    let mut counts = Buffer::<f64>::zeros(lines.width);
    lines.indices.iter().for_each(|&index| counts[index as usize] += 1.0);
    let weighted = |x: &[f64], power| x.iter().zip(&*counts).map(|(x, count)| count * x.powi(power)).sum::<f64>();
    let mut random = Random::new(0);
    let mut x = Buffer::zeros(lines.width);
    x.fill_with(|| random.draw());
    let mut squares = [0.0; 2];
    for _ in 0..WALK {
        let mean = weighted(&x, 1) / lines.indices.len() as f64;
        let mut next = Buffer::zeros(lines.width);
        for line in 0..lines.count() {
            let indices = lines.indices[lines.samples(line)].iter().map(|&index| index as usize);
            let level = indices.clone().map(|i| x[i] - mean).sum::<f64>() / indices.len() as f64;
            indices.for_each(|i| next[i] += level / counts[i]);
        }
        squares = [squares[1], weighted(&next, 2)];
        x = next;
    }
    let samples = lines.indices.len() as f64;
    let sides = [lines.count(), lines.width].map(|x| x as f64);
    let chance = (1.0 / samples - 1.0 / (sides[0] * sides[1])) * (sides[0].sqrt() + sides[1].sqrt()).powi(2);
    chance > 0.0 && squares[1] > (BEYOND_CHANCE * chance).min(SLOW_MIXING).powi(2) * squares[0]
}

/// Factors of this `rank` that are built outward from a few indices, as a scene is from tracks. Each
/// row is fitted to its samples in the rows that are known, and the best informed goes first. Exact
/// samples give the exact answer.
pub fn propagate(squares: &Squares, shape: Pair<usize>, rank: usize) -> Pair {
    let lines = &squares.lines;
    let crossing = Crossing::new(&squares.lines);
    // The nodes are the indices, and after them the lines.
    let width = lines.width;
    let nodes = lines.width + lines.count();
    let links = |node: usize| -> Vec<(usize, usize)> {
        match node.checked_sub(width) {
            Some(line) => lines.samples(line).map(|at| (lines.indices[at] as usize, at)).collect(),
            None => crossing.tails(lines, node).map(|(line, tail)| (width + line, tail.start)).collect(),
        }
    };
    let mut rows = Tall::zeros(nodes, rank);
    let mut informed = Buffer::<u32>::zeros(nodes);
    let mut is_known = vec![false; nodes];
    let mut queue = BinaryHeap::new();
    let seeds = seed_indices(lines, &crossing, rank);
    queue.extend(seeds.iter().map(|&seed| (u32::MAX, seed)));
    while let Some((_, node)) = queue.pop() {
        if std::mem::replace(&mut is_known[node], true) {
            continue;
        }
        let mut block = Mat::<f64>::zeros(rank, rank);
        let mut pull = Col::zeros(rank);
        for (other, sample) in links(node) {
            let row = rows.row(other);
            let weight = squares.weights[sample];
            for a in (0..rank).filter(|_| is_known[other]) {
                pull[a] += weight * squares.targets[sample] * row[a];
                (0..=a).for_each(|b| block[(a, b)] += weight * row[a] * row[b]);
            }
            informed[other] += 1;
            queue.extend((!is_known[other]).then_some((informed[other], other)));
        }
        let ridge = RIDGE * (0..rank).map(|a| block[(a, a)]).sum::<f64>();
        (0..rank).for_each(|a| block[(a, a)] += ridge);
        if let Some(a) = seeds.iter().position(|&seed| seed == node) {
            rows.row_mut(node)[a] = 1.0;
        } else if let Ok(factor) = block.llt(faer::Side::Lower) {
            let solution = factor.solve(&pull);
            (0..rank).for_each(|a| rows.row_mut(node)[a] = solution[a]);
        }
    }
    let mut long = Tall::zeros(shape[lines.side], rank);
    for (line, &owner) in lines.owners.iter().enumerate() {
        long.row_mut(owner as usize).copy_from_slice(rows.row(width + line));
    }
    Pair::with(lines.side, long, Tall::from_fn(width, rank, |i, a| rows.row(i)[a]))
}

/// Up to `count` indices that many lines have in common.
fn seed_indices(lines: &Lines, crossing: &Crossing, count: usize) -> Vec<usize> {
    let mut common = Vec::from_iter(0..lines.count());
    let mut seeds = Vec::new();
    for _ in 0..count {
        let mut votes = vec![0u32; lines.width];
        let samples = common.iter().flat_map(|&line| &lines.indices[lines.samples(line)]);
        samples.for_each(|&index| votes[index as usize] += 1);
        let others = (0..lines.width).filter(|index| !seeds.contains(index));
        seeds.extend(others.max_by_key(|&index| votes[index]));
        let holders: Vec<usize> = crossing.tails(lines, seeds[seeds.len() - 1]).map(|tail| tail.0).collect();
        common.retain(|line| holders.binary_search(line).is_ok());
    }
    seeds
}
