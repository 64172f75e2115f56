//! Solves the damped Gauss-Newton equations of a [`Reduced`] sum of squares, by conjugate gradients
//! on the row blocks while that is cheaper, and by Cholesky from then on.

#[cfg(test)]
mod tests;

use super::reduced::{Crossing, Reduced, packed};
use crate::error::Flow;
use crate::linalg::{Analysis, BlockMatrix, Blocks, Graph, Lines, Quad, Tall, quads, row, row_mut, specialised};
use crate::runtime::{Buffer, Pool, has_room};

/// The most memory for a factored matrix, with all that assembling it takes.
const FACTOR_BYTES: f64 = 512e6;
/// The most iterations of conjugate gradients for one step, where no factorisation is cheaper.
const MAX_ITERATIONS: f64 = 1000.0;
/// With room for fewer iterations than this, conjugate gradients are not tried.
const FEW_ITERATIONS: f64 = 20.0;
/// They end once the preconditioned residual has fallen to this share.
const FORCING: f64 = 0.1;

// Work is counted in processor cycles, as profiles show them. It is never timed, so bits repeat.
const FLOPS_A_CYCLE: f64 = 8.0;

/// The cycles of one product with the matrix.
pub fn product_work(samples: f64, lines: f64, rank: usize) -> f64 {
    let width = quads(rank) as f64;
    samples * (8.0 + 4.0 * width) + lines * (40.0 + rank as f64 * (4.0 + 2.0 * width))
}

fn assembly_work(lines: &Lines, rank: usize) -> f64 {
    lines.pairs() * (3.0 + quads(packed(rank)) as f64) + lines.indices.len() as f64 * 40.0
}

enum Way {
    /// Conjugate gradients, and the factorisation that takes over once they need more iterations.
    Iterative(usize, Option<(Crossing, Analysis)>),
    Direct(Crossing, BlockMatrix),
}

/// What lasts from one step to the next at one rank.
pub struct NormalEquations {
    rank: usize,
    way: Way,
}

/// The equations at one point.
pub struct System<'a> {
    pool: &'a Pool,
    way: &'a mut Way,

    reduced: &'a Reduced<'a>,
    /// The row blocks, for conjugate gradients.
    blocks: Buffer<Quad>,
    /// The matrix's own diagonal, once it is assembled.
    diagonal: Buffer<f64>,
}

impl NormalEquations {
    pub fn new(lines: &Lines, rank: usize) -> Self {
        let product = product_work(lines.indices.len() as f64, lines.count() as f64, rank);
        let assembly = assembly_work(lines, rank);
        let bytes = FACTOR_BYTES - Reduced::scratch_bytes(lines, rank);
        let direct = (assembly < MAX_ITERATIONS * product && bytes > 0.0).then(|| {
            let crossing = Crossing::new(lines);
            let most = bytes / (rank * rank * size_of::<f64>()) as f64;
            let analysis = Analysis::new(graph(lines, &crossing, most)?, rank, bytes)?;
            Some(((assembly + analysis.flops / FLOPS_A_CYCLE) / product, crossing, analysis))
        });
        let direct = direct.flatten().filter(|direct| direct.0 < MAX_ITERATIONS);

        let way = match direct {
            Some((iterations, crossing, analysis)) => {
                let iterations = if iterations < FEW_ITERATIONS { 0 } else { iterations as usize };
                Way::Iterative(iterations, Some((crossing, analysis)))
            }
            None => Way::Iterative(MAX_ITERATIONS as usize, None),
        };
        let mut equations = Self { rank, way };
        if matches!(equations.way, Way::Iterative(0, _)) {
            equations.way.give_up_iterating();
        }
        equations
    }

    /// Starts afresh if the rank has changed.
    pub fn fit_rank(&mut self, lines: &Lines, rank: usize) {
        if rank != self.rank {
            *self = Self::new(lines, rank);
        }
    }

    pub fn at<'a>(&'a mut self, pool: &'a Pool, reduced: &'a Reduced<'a>) -> System<'a> {
        let mut system =
            System { pool, way: &mut self.way, reduced, blocks: Buffer::default(), diagonal: Buffer::default() };
        system.prepare();
        system
    }
}

impl Way {
    /// Returns whether a factorisation has taken over.
    fn give_up_iterating(&mut self) -> bool {
        if let Self::Iterative(_, direct) = self {
            let direct = direct.take().filter(|direct| has_room(direct.1.bytes as usize));
            let direct = direct.and_then(|(crossing, analysis)| Some(Self::Direct(crossing, analysis.allocate()?)));
            *self = direct.unwrap_or(Self::Iterative(MAX_ITERATIONS as usize, None));
        }
        matches!(self, Self::Direct(..))
    }
}

/// Which indices share a line. `None` if there are more than `most` such pairs.
fn graph(lines: &Lines, crossing: &Crossing, most: f64) -> Option<Graph> {
    let mut seen_by = vec![0; lines.width];
    let mut found = Vec::new();
    let mut column = |index: usize, mark: usize, found: &mut Vec<u32>| {
        found.clear();
        let others = crossing.tails(lines, index).flat_map(|(_, tail)| &lines.indices[tail]);
        std::iter::once(&(index as u32)).chain(others).for_each(|&other| {
            if std::mem::replace(&mut seen_by[other as usize], mark) != mark {
                found.push(other);
            }
        });
    };
    let mut starts = Buffer::<u32>::zeros(lines.width + 1);
    for index in 0..lines.width {
        column(index, 1 + index, &mut found);
        starts[index + 1] = starts[index] + found.len() as u32;
        if f64::from(starts[index + 1]) > most {
            return None;
        }
    }
    let mut rows = Buffer::zeros(starts[lines.width] as usize);
    for index in 0..lines.width {
        column(index, 1 + lines.width + index, &mut found);
        found.sort_unstable();
        rows[starts[index] as usize..][..found.len()].copy_from_slice(&found);
    }
    Some(Graph { starts, rows })
}

impl System<'_> {
    fn prepare(&mut self) {
        let rank = self.reduced.rank();
        let count = self.reduced.lines().width;
        let diagonal = self.diagonal.make(count * rank).iter_mut();
        match self.way {
            Way::Iterative(..) => {
                self.blocks = self.reduced.blocks(self.pool);
                let rows = self.blocks.chunks_exact(quads(rank)).zip((0..rank).cycle());
                diagonal.zip(rows).for_each(|(to, (row, a))| *to = row.as_flattened()[a]);
            }
            Way::Direct(crossing, matrix) => {
                self.reduced.assemble(self.pool, crossing, matrix);
                diagonal.zip(matrix.diagonal()).for_each(|(to, entry)| *to = *entry);
            }
        }
    }

    pub fn mean_diagonal(&self) -> f64 {
        self.diagonal.iter().sum::<f64>() / self.diagonal.len() as f64
    }

    /// The inverse times `gradient`, with `shift` added to the diagonal for each column. `None` if
    /// rounding has left the matrix indefinite. `watch` may end a long iteration.
    pub fn solve(&mut self, gradient: &Tall, shift: &[f64], watch: &dyn Fn() -> Flow<()>) -> Flow<Option<Tall>> {
        let mut step = gradient.clone();
        if let Way::Iterative(limit, _) = *self.way {
            let (solution, has_converged) = self.iterate(gradient, shift, limit, watch)?;

            if has_converged || !self.way.give_up_iterating() {
                quads::scatter(&solution, &mut step, 0..gradient.rows());
                return Ok(Some(step));
            }
            self.prepare();
        }
        let Way::Direct(_, matrix) = self.way else {
            return Ok(None);
        };
        let shifted = self.diagonal.iter().zip(shift.iter().cycle());
        matrix.diagonal().zip(shifted).for_each(|(entry, (own, shift))| *entry = own + shift);
        if !matrix.factorise(self.pool) {
            return Ok(None);
        }
        let mut flat = Buffer::zeros(self.diagonal.len());
        flat.iter_mut().zip(gradient.each_row().flatten()).for_each(|(to, &x)| *to = x);
        matrix.solve(&mut flat);
        step.update(|i, a, _| flat[i * shift.len() + a]);
        Ok(Some(step))
    }

    /// Preconditioned conjugate gradients, whose first iterate is the row-block step. Also returns
    /// whether they converged.
    fn iterate(
        &self,
        gradient: &Tall,
        shift: &[f64],
        limit: usize,
        watch: &dyn Fn() -> Flow<()>,
    ) -> Flow<(Buffer<Quad>, bool)> {
        let rank = shift.len();
        let width = quads(shift.len());
        let blocks = Blocks::portable(shift.len());
        let mut shifted = self.blocks.clone();
        let mut whiteners = Buffer::zeros(self.blocks.len());
        for (block, out) in shifted.chunks_exact_mut(rank * width).zip(whiteners.chunks_exact_mut(rank * width)) {
            (0..rank).for_each(|a| row_mut(block, a, width).as_flattened_mut()[a] += shift[a]);
            blocks.whiten(block, out);
        }
        let precondition = |residual: &[Quad]| {
            let mut result = Buffer::zeros(residual.len());
            let out = &mut result[..];
            let whiteners = &whiteners[..];
            specialised(
                rank,
                #[inline(always)]
                |blocks, _| {
                    let rank = blocks.rank;
                    let width = quads(rank);
                    for i in 0..gradient.rows() {
                        blocks.add_solution(
                            row_mut(out, i, width),
                            1.0,
                            row(whiteners, i, rank * width),
                            row(residual, i, width),
                        );
                    }
                },
            );
            result
        };
        let mut residual = quads::gather(gradient, 0..gradient.rows());
        let mut solution = Buffer::zeros(residual.len());
        let mut direction = precondition(&residual);
        let mut energy = blocks.dot(&residual, &direction);
        let goal = FORCING.powi(2) * energy;
        for _ in 0..limit {
            watch()?;
            let mut image = self.reduced.product(self.pool, &direction);
            for (image, direction) in image.chunks_exact_mut(width).zip(direction.chunks_exact(width)) {
                let terms = image.as_flattened_mut().iter_mut().zip(direction.as_flattened()).zip(shift);
                terms.for_each(|((image, direction), shift)| *image += shift * direction);
            }
            let length = energy / blocks.dot(&direction, &image);
            if !(length > 0.0 && length.is_finite()) {
                return Ok((solution, energy == 0.0));
            }
            blocks.add_scaled(&mut solution, length, &direction);
            blocks.add_scaled(&mut residual, -length, &image);
            let mut next = precondition(&residual);
            let previous = std::mem::replace(&mut energy, blocks.dot(&residual, &next));
            if energy <= goal {
                return Ok((solution, true));
            }
            blocks.add_scaled(&mut next, energy / previous, &direction);
            direction = next;
        }
        Ok((solution, false))
    }
}
