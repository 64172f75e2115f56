//! The gradient and the Gauss-Newton matrix of a sum of squares as a function of the basis U alone,
//! with each line's row v solved exactly: Ruhe and Wedin's second algorithm.
//!
//! A line adds (W - Q Q') kron (v v') to the matrix, where row i of Q is w_i T u_i. Q is the same
//! for every basis of one span, so the rows v may belong to another basis than the fit's.

use crate::linalg::{
    BlockMatrix, Blocks, Groups, Lines, Quad, RowFit, Squares, Tall, quads, row, row_mut, specialised,
};
use crate::runtime::{Buffer, Pool, split_by};

/// Vectors hold a row of quads for each index of the shorter side.
pub struct Reduced<'a> {
    squares: &'a Squares,
    fit: &'a RowFit,
    /// Each line's v.
    rows: Buffer<Quad>,
}

/// The samples of each index of the shorter side, and the line of each sample.
pub struct Crossing {
    samples: Groups,
    lines: Buffer<u32>,
}

impl Crossing {
    pub fn new(lines: &Lines) -> Self {
        let mut of_sample = Buffer::zeros(lines.indices.len());
        (0..lines.count()).for_each(|line| of_sample[lines.samples(line)].fill(line as u32));
        let all = 0..lines.indices.len() as u32;
        let indices = &lines.indices[..];
        Self { samples: Groups::new(lines.width, all, |sample| indices[sample]), lines: of_sample }
    }

    /// For each sample at `index`: its line, and the samples of that line from it on.
    #[inline(always)]
    pub fn tails<'a>(
        &'a self,
        lines: &'a Lines,
        index: usize,
    ) -> impl Iterator<Item = (usize, std::ops::Range<usize>)> {
        self.samples.of(index).iter().map(|&sample| {
            let line = self.lines[sample as usize] as usize;
            (line, sample as usize..lines.samples(line).end)
        })
    }
}

impl<'a> Reduced<'a> {
    /// `factor` is the fit's, for the basis in which the step is wanted.
    pub fn new(squares: &'a Squares, fit: &'a RowFit, factor: &Tall) -> Self {
        let rows = quads::gather(factor, squares.lines.owners.iter().map(|&owner| owner as usize));
        Self { squares, fit, rows }
    }

    pub fn rank(&self) -> usize {
        self.fit.rank
    }

    pub fn lines(&self) -> &Lines {
        &self.squares.lines
    }

    /// The sum over the lines of what `add` puts into `height` rows for each index. It is given the
    /// operations, the line, the sum and the scratch of [`specialised`].
    #[inline(always)]
    fn sum(
        &self,
        pool: &Pool,
        height: usize,
        add: impl Fn(Blocks, usize, &mut [Quad], &mut [Quad]) + Sync,
    ) -> Buffer<Quad> {
        let lines = self.lines();
        let width = quads(self.rank());
        let parts = pool.map(lines.shares(pool, (height + 1) * width), |share| {
            let mut part = Buffer::zeros(lines.width * height * width);
            let sum = &mut part[..];
            specialised(
                self.rank(),
                #[inline(always)]
                |blocks, scratch| {
                    for line in share {
                        add(blocks, line, sum, scratch);
                    }
                },
            );
            part
        });
        let total = parts.into_iter().reduce(|mut sum, part| {
            Blocks::portable(self.rank()).add_scaled(&mut sum, 1.0, &part);
            sum
        });
        total.unwrap_or_default()
    }

    /// A line's v and T, and the indices and weights of its samples.
    #[inline(always)]
    fn line(&self, rank: usize, line: usize) -> (&[Quad], &[Quad], &[u32], &[f64]) {
        let samples = self.lines().samples(line);
        (
            row(&self.rows, line, quads(rank)),
            row(&self.fit.whiteners, line, rank * quads(rank)),
            &self.lines().indices[samples.clone()],
            &self.squares.weights[samples],
        )
    }

    pub fn gradient(&self, pool: &Pool) -> Tall {
        let rows = self.sum(
            pool,
            1,
            #[inline(always)]
            |blocks, line, sum, _| {
                let rank = blocks.rank;
                let (v, _, indices, _) = self.line(rank, line);
                for (&index, &slope) in indices.iter().zip(&self.fit.slopes[self.lines().samples(line)]) {
                    blocks.add_scaled(row_mut(sum, index as usize, quads(rank)), slope, v);
                }
            },
        );
        let mut gradient = Tall::zeros(self.lines().width, self.rank());
        quads::scatter(&rows, &mut gradient, 0..self.lines().width);
        gradient
    }

    /// The matrix times `vector`.
    pub fn product(&self, pool: &Pool, vector: &[Quad]) -> Buffer<Quad> {
        let basis = &self.fit.basis[..];
        self.sum(
            pool,
            1,
            #[inline(always)]
            |blocks, line, sum, scratch| {
                let rank = blocks.rank;
                let width = quads(rank);
                let (v, whitener, indices, weights) = self.line(rank, line);
                let (own, scratch) = scratch.split_at_mut(width);
                own.copy_from_slice(v);
                scratch[..2 * width].fill([0.0; 4]);
                let (pull, answer) = scratch[..2 * width].split_at_mut(width);
                let v = &*own;
                for (&index, &weight) in indices.iter().zip(weights) {
                    let change = blocks.dot(row(vector, index as usize, width), v);
                    blocks.add_scaled(pull, weight * change, row(basis, index as usize, width));
                }
                blocks.add_solution(answer, 1.0, whitener, pull);
                for (&index, &weight) in indices.iter().zip(weights) {
                    let index = index as usize;
                    let change =
                        blocks.dot(row(vector, index, width), v) - blocks.dot(row(basis, index, width), answer);
                    blocks.add_scaled(row_mut(sum, index, width), weight * change, v);
                }
            },
        )
    }

    /// The matrix's diagonal blocks: the row blocks.
    pub fn blocks(&self, pool: &Pool) -> Buffer<Quad> {
        let basis = &self.fit.basis[..];
        self.sum(
            pool,
            self.rank(),
            #[inline(always)]
            |blocks, line, sum, _| {
                let rank = blocks.rank;
                let width = quads(rank);
                let (v, whitener, indices, weights) = self.line(rank, line);
                for (&index, &weight) in indices.iter().zip(weights) {
                    let u = row(basis, index as usize, width);
                    let mut leverage = 0.0;
                    for a in 0..rank {
                        leverage += blocks.dot(row(whitener, a, width), u).powi(2);
                    }
                    let left = weight * (1.0 - weight * leverage).max(0.0);
                    blocks.add_square(row_mut(sum, index as usize, rank * width), left, v);
                }
            },
        )
    }

    /// The bytes that [`Self::assemble`] takes beside the matrix.
    pub fn scratch_bytes(lines: &Lines, rank: usize) -> f64 {
        let for_samples = lines.indices.len() as f64 * quads(rank) as f64;
        let for_lines = (lines.count() + lines.width) as f64 * quads(packed(rank)) as f64;
        (for_samples + for_lines) * size_of::<Quad>() as f64
    }

    /// Each sample's row of Q, and the packed v v' of each line.
    fn kronecker_factors(&self, pool: &Pool) -> (Buffer<Quad>, Buffer<Quad>) {
        let lines = self.lines();
        let rank = self.rank();
        let basis = &self.fit.basis[..];
        let mut q = Buffer::zeros(lines.indices.len() * quads(rank));
        let mut outer = Buffer::zeros(lines.count() * quads(packed(rank)));
        let shares = lines.shares(pool, rank * quads(rank));
        let outputs = split_by(&mut q, shares.iter().map(|share| lines.span(share.clone()).len() * quads(rank)))
            .zip(split_by(&mut outer, shares.iter().map(|share| share.len() * quads(packed(rank)))));
        pool.map(shares.iter().cloned().zip(outputs), |(share, (q, outer))| {
            specialised(
                rank,
                #[inline(always)]
                |blocks, _| {
                    let rank = blocks.rank;
                    let width = quads(rank);
                    let mut sample = 0;
                    for (place, line) in share.enumerate() {
                        let (v, whitener, indices, weights) = self.line(rank, line);
                        for (&index, &weight) in indices.iter().zip(weights) {
                            let u = row(basis, index as usize, width);
                            let q = row_mut(q, sample, width);
                            for a in 0..rank {
                                q.as_flattened_mut()[a] = weight * blocks.dot(row(whitener, a, width), u);
                            }
                            sample += 1;
                        }
                        let outer = row_mut(outer, place, quads(packed(rank))).as_flattened_mut();
                        for a in 0..rank {
                            for b in 0..=a {
                                outer[packed(a) + b] = v.as_flattened()[a] * v.as_flattened()[b];
                            }
                        }
                    }
                },
            );
        });
        (q, outer)
    }

    /// Writes the lower triangle of the matrix. Its blocks are symmetric, and so are summed packed.
    pub fn assemble(&self, pool: &Pool, crossing: &Crossing, matrix: &mut BlockMatrix) {
        let lines = self.lines();
        let rank = self.rank();
        let (q, outer) = self.kronecker_factors(pool);
        let q = &q[..];
        let outer = &outer[..];
        let indices = &lines.indices[..];
        // Early columns are the longest, so the threads take them in turns.
        let tasks = lines.shares(pool, rank * rank).len();
        let mut shares: Vec<_> = (0..tasks).map(|_| Vec::new()).collect();
        matrix.columns().enumerate().for_each(|(index, column)| shares[index % tasks].push((index, column)));
        pool.map(shares, |share| {
            let mut sums = Buffer::<Quad>::zeros(lines.width * quads(packed(rank)));
            let sums = &mut sums[..];
            specialised(
                rank,
                #[inline(always)]
                |blocks, _| {
                    let rank = blocks.rank;
                    let width = quads(rank);
                    let block = quads(packed(rank));
                    for (index, column) in share {
                        for (line, tail) in crossing.tails(lines, index) {
                            let own = row(q, tail.start, width);
                            let outer = row(outer, line, block);
                            blocks.add_scaled(row_mut(sums, index, block), self.squares.weights[tail.start], outer);
                            let others = q[tail.start * width..tail.end * width].chunks_exact(width);
                            add_pairs(blocks, sums, own, outer, indices[tail].iter().zip(others));
                        }
                        for (place, &other) in column.rows.iter().enumerate() {
                            let sum = row_mut(sums, other as usize, block).as_flattened_mut();
                            for a in 0..rank {
                                let out = &mut column.values[a * column.stride + place * rank..][..rank];
                                for b in 0..rank {
                                    out[b] = sum[packed(a.max(b)) + a.min(b)];
                                }
                            }
                            sum.fill(0.0);
                        }
                    }
                },
            );
        });
    }
}

/// A function of its own, which tells the compiler that `sums` overlaps nothing else.
#[inline(always)]
fn add_pairs<'a>(
    blocks: Blocks,
    sums: &mut [Quad],
    own: &[Quad],
    outer: &[Quad],
    others: impl Iterator<Item = (&'a u32, &'a [Quad])>,
) {
    for (&index, other) in others {
        blocks.add_scaled(row_mut(sums, index as usize, outer.len()), -blocks.dot(own, other), outer);
    }
}

/// The entries in the lower triangle of a block.
#[inline(always)]
pub const fn packed(rank: usize) -> usize {
    rank * (rank + 1) / 2
}
