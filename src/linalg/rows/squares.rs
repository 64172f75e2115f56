//! A weighted sum of squares over samples, and its exact minimum over the factor of the longer side.

use faer::MatRef;

use super::lines::Lines;
use super::quads;
use super::quads::{Blocks, Quad, quads, row, row_mut, specialised};
use crate::linalg::tall::Tall;
use crate::runtime::{Buffer, Pool, split_by};

/// A block's diagonal is raised by this share, which is about the rounding of its pivots.
const JITTER: f64 = 4e-15;
/// A line with fewer samples than the rank gets a ridge of this share of its block's trace, and so
/// nearly the shortest of its many solutions.
const SHORT_LINE_RIDGE: f64 = 1e-10;

/// The sum of weight * (X_ij - target)^2 / 2.
pub struct Squares {
    pub lines: Lines,
    pub weights: Buffer<f64>,
    pub targets: Buffer<f64>,
}

/// The best factor for one basis U of the shorter side: a row v for each line.
pub struct RowFit {
    pub rank: usize,
    /// The sum of squares, and the penalty on the rows.
    pub value: f64,
    /// The least pivot over its block's trace, among lines that have samples to spare.
    pub least_pivot: f64,
    pub basis: Buffer<Quad>,
    rows: Buffer<Quad>,
    /// For each line, a T with T' T the inverse of its block U' W U + penalty.
    pub whiteners: Buffer<Quad>,
    /// The derivative by each sample's entry.
    pub slopes: Buffer<f64>,
}

impl Squares {
    /// Minimises the sum, plus v' penalty v / 2 for each line.
    pub fn fit(&self, pool: &Pool, basis: &Tall, penalty: MatRef<f64>) -> RowFit {
        self.fit_to(&self.targets, pool, basis, penalty)
    }

    /// The same with other `targets`.
    pub fn fit_to(&self, targets: &[f64], pool: &Pool, basis: &Tall, penalty: MatRef<f64>) -> RowFit {
        let lines = &self.lines;
        let rank = basis.columns();
        let width = quads(rank);
        let penalty = quads::gather(&Tall::from_view(penalty), 0..rank);
        let basis = quads::gather(basis, 0..lines.width);
        let mut rows = Buffer::zeros(lines.count() * width);
        let mut whiteners = Buffer::zeros(lines.count() * rank * width);
        let mut slopes = Buffer::zeros(lines.indices.len());
        let shares = lines.shares(pool, (rank + 4) * width);
        let outputs = split_by(&mut rows, shares.iter().map(|share| share.len() * width))
            .zip(split_by(&mut whiteners, shares.iter().map(|share| share.len() * rank * width)))
            .zip(split_by(&mut slopes, shares.iter().map(|share| lines.span(share.clone()).len())));
        let totals = pool.map(shares.iter().cloned().zip(outputs), |(share, ((rows, whiteners), slopes))| {
            let first = lines.span(share.clone()).start;
            specialised(
                rank,
                #[inline(always)]
                |blocks, scratch| {
                    let rank = blocks.rank;
                    let width = quads(rank);
                    let mut value = 0.0;
                    let mut least = f64::INFINITY;
                    for (place, line) in share.enumerate() {
                        let samples = lines.samples(line);
                        let problem = LineProblem {
                            blocks,
                            basis: &basis,
                            penalty: &penalty[..rank * width],
                            indices: &lines.indices[samples.clone()],
                            weights: &self.weights[samples.clone()],
                            targets: &targets[samples.clone()],
                        };
                        let (share, pivot) = problem.solve(
                            row_mut(rows, place, width),
                            row_mut(whiteners, place, rank * width),
                            &mut slopes[samples.start - first..samples.end - first],
                            scratch,
                        );
                        value += share;
                        least = least.min(pivot);
                    }
                    (value, least)
                },
            )
        });
        RowFit {
            rank,
            value: totals.iter().map(|total| total.0).sum(),
            least_pivot: totals.iter().map(|total| total.1).fold(f64::INFINITY, f64::min),
            basis,
            rows,
            whiteners,
            slopes,
        }
    }
}

impl RowFit {
    /// A line's v, padded with zeros.
    pub fn row(&self, line: usize) -> &[f64] {
        row(&self.rows, line, quads(self.rank)).as_flattened()
    }

    /// The factor, with `length` rows. Those without a sample are zero.
    pub fn factor(&self, lines: &Lines, length: usize) -> Tall {
        let mut factor = Tall::zeros(length, self.rank);
        quads::scatter(&self.rows, &mut factor, lines.owners.iter().map(|&owner| owner as usize));
        factor
    }
}

/// The least-squares problem of one line.
struct LineProblem<'a> {
    blocks: Blocks,
    basis: &'a [Quad],
    penalty: &'a [Quad],
    indices: &'a [u32],
    weights: &'a [f64],
    targets: &'a [f64],
}

impl LineProblem<'_> {
    /// Each sample's row of the basis, weight and target.
    #[inline(always)]
    fn samples(&self) -> impl Iterator<Item = (&[Quad], f64, f64)> {
        let terms = self.indices.iter().zip(self.weights).zip(self.targets);
        terms.map(
            #[inline(always)]
            |((&index, &weight), &target)| (row(self.basis, index as usize, self.blocks.width()), weight, target),
        )
    }

    /// Writes the solution to `out`. Returns the value and the relative least pivot.
    #[inline(always)]
    fn solve(&self, out: &mut [Quad], whitener: &mut [Quad], slopes: &mut [f64], scratch: &mut [Quad]) -> (f64, f64) {
        let blocks = self.blocks;
        let rank = self.blocks.rank;
        let width = self.blocks.width();
        let (v, scratch) = scratch.split_at_mut(width);
        let (pull, block) = scratch.split_at_mut(width);
        v.fill([0.0; 4]);
        block.copy_from_slice(self.penalty);
        pull.fill([0.0; 4]);
        for (u, weight, target) in self.samples() {
            blocks.add_square(block, weight, u);
            blocks.add_scaled(pull, weight * target, u);
        }
        let entries = block.as_flattened_mut();
        let trace: f64 = (0..rank).map(|a| entries[a * (4 * width + 1)]).sum();
        let ridge = if slopes.len() < rank { SHORT_LINE_RIDGE * trace } else { 0.0 };
        for a in 0..rank {
            let diagonal = &mut entries[a * (4 * width + 1)];
            *diagonal += JITTER * *diagonal + ridge;
        }
        let pivot = blocks.whiten(block, whitener);
        blocks.add_solution(v, 1.0, whitener, pull);

        // One step of refinement wins back the digits that the normal equations lose.
        self.pull_of_penalty(v, pull);
        for (u, weight, target) in self.samples() {
            blocks.add_scaled(pull, weight * (blocks.dot(u, v) - target), u);
        }
        blocks.add_solution(v, -1.0, whitener, pull);

        out.copy_from_slice(v);
        self.pull_of_penalty(v, pull);
        let mut twice = blocks.dot(pull, v);
        for ((u, weight, target), slope) in self.samples().zip(slopes.iter_mut()) {
            let residual = blocks.dot(u, v) - target;
            *slope = weight * residual;
            twice += *slope * residual;
        }
        (twice / 2.0, if slopes.len() > rank { pivot / trace } else { f64::INFINITY })
    }

    #[inline(always)]
    fn pull_of_penalty(&self, v: &[Quad], pull: &mut [Quad]) {
        pull.fill([0.0; 4]);
        for a in 0..self.blocks.rank {
            self.blocks.add_scaled(pull, v.as_flattened()[a], row(self.penalty, a, self.blocks.width()));
        }
    }
}
