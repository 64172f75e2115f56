//! A sparse Hermitian matrix S, and the Cholesky factorisation of S + t I. That exists exactly where
//! no eigenvalue of S is at or below -t.

use super::cholesky::{Analysis, BlockMatrix, Graph};
use super::pair::Pair;
use super::scalar::Scalar;
use super::tall::Tall;
use crate::runtime::{Buffer, Pool, has_room};

/// Up to this size, an order of elimination is found quickly for any pattern.
const SMALL: usize = 4000;
/// A factorisation has to fit in this many bytes for each entry of S, beside the next many.
const ENTRY_BYTES: f64 = 2000.0;
const FREE_BYTES: f64 = 1e8;

/// Takes a position, and the real and the imaginary part there. Entries at one position add up.
pub type EntryVisitor<'a> = dyn FnMut(Pair<usize>, [f64; 2]) + 'a;

/// Visits the entries of a square matrix, whose Hermitian part is S. Their positions never change.
pub type SparseEntries<'a> = dyn Fn(&mut EntryVisitor) + 'a;

/// A complex S is held as the real matrix of twice its size that acts on the parts of a vector.
pub struct ShiftedCholesky {
    scalar: Scalar,
    matrix: BlockMatrix,
    /// That of S itself.
    diagonal: Buffer<f64>,
    /// The entries of the factor.
    pub fill: f64,
}

/// Visits the row, the column and a share of each entry in the lower triangle of that real matrix.
fn lower_triangle(scalar: Scalar, entries: &SparseEntries, mut visit: impl FnMut(usize, usize, f64)) {
    let mut fold = |i: usize, j: usize, x: f64| visit(i.max(j), i.min(j), if i == j { x } else { 0.5 * x });
    entries(&mut |Pair { left: i, right: j }, [re, im]| match scalar {
        Scalar::Real => fold(i, j, re),
        Scalar::Complex => {
            fold(2 * i, 2 * j, re);
            fold(2 * i + 1, 2 * j + 1, re);
            fold(2 * i + 1, 2 * j, im);
            fold(2 * i, 2 * j + 1, -im);
        }
    });
}

/// With the diagonal. `None` if it is too large to index.
fn graph(side: usize, scalar: Scalar, entries: &SparseEntries) -> Option<Graph> {
    let mut ends = Buffer::<usize>::zeros(side + 1);
    lower_triangle(scalar, entries, |_, column, _| ends[column + 1] += 1);
    (0..side).for_each(|column| ends[column + 1] += ends[column] + 1);
    let mut rows = Buffer::<u32>::zeros(i32::try_from(ends[side]).ok()? as usize);
    let mut add = |row: usize, column: usize| {
        rows[ends[column]] = row as u32;
        ends[column] += 1;
    };
    (0..side).for_each(|index| add(index, index));
    lower_triangle(scalar, entries, |row, column, _| add(row, column));

    let mut starts = Buffer::<u32>::zeros(side + 1);
    let mut first = 0;
    let mut kept = 0;
    for column in 0..side {
        rows[first..ends[column]].sort_unstable();
        for at in first..ends[column] {
            if at == first || rows[at] != rows[kept - 1] {
                rows[kept] = rows[at];
                kept += 1;
            }
        }
        first = ends[column];
        starts[column + 1] = kept as u32;
    }
    Some(Graph { starts, rows: Buffer::collect(rows[..kept].iter().copied()) })
}

/// The most indices at one distance from a root. They part the others, and a factorisation holds
/// about so many in one dense block.
fn widest_level(graph: &Graph) -> usize {
    let side = graph.starts.len() - 1;
    let edges = || (0..side).flat_map(|column| graph.column(column).iter().map(move |&row| (row as usize, column)));
    let mut starts = Buffer::<u32>::zeros(side + 2);
    edges().for_each(|(row, _)| starts[row + 2] += 1);
    (1..=side).for_each(|row| starts[row + 1] += starts[row]);
    let mut columns = Buffer::<u32>::zeros(graph.rows.len());
    for (row, column) in edges() {
        columns[starts[row + 1] as usize] = column as u32;
        starts[row + 1] += 1;
    }

    let mut is_seen = Buffer::<u8>::zeros(side);
    let mut queue = Buffer::<u32>::zeros(side);
    let mut len = 0;
    let mut widest = 0;
    for root in 0..side {
        if std::mem::replace(&mut is_seen[root], 1) == 1 {
            continue;
        }
        queue[len] = root as u32;
        let mut level = len..len + 1;
        len += 1;
        while !level.is_empty() {
            widest = widest.max(level.len());
            for at in level.clone() {
                let index = queue[at] as usize;
                for &next in
                    graph.column(index).iter().chain(&columns[starts[index] as usize..starts[index + 1] as usize])
                {
                    if std::mem::replace(&mut is_seen[next as usize], 1) == 0 {
                        queue[len] = next;
                        len += 1;
                    }
                }
            }
            level = level.end..len;
        }
    }
    widest
}

impl ShiftedCholesky {
    /// For a matrix of this `size`, whose entries have yet to be loaded. `None` if a factorisation would
    /// take more than so many `flops` for each entry, or too much memory.
    pub fn new(size: usize, scalar: Scalar, entries: &SparseEntries, flops: f64) -> Option<Self> {
        let side = size * scalar.parts();
        let graph = graph(side, scalar, entries)?;
        let count = graph.rows.len() as f64;
        let most_flops = flops * count;
        // On a large graph without small cuts, even the search for an order takes too long.
        if side > SMALL && (widest_level(&graph) as f64).powi(3) / 3.0 > most_flops {
            return None;
        }
        let analysis = Analysis::new(graph, 1, FREE_BYTES + ENTRY_BYTES * count)?;
        if analysis.flops > most_flops || !has_room(analysis.bytes as usize) {
            return None;
        }

        let matrix = analysis.allocate()?;
        Some(Self { scalar, fill: matrix.fill() as f64, matrix, diagonal: Buffer::zeros(side) })
    }

    /// Takes in a new S.
    pub fn load(&mut self, entries: &SparseEntries) {
        self.matrix.clear();
        self.diagonal.fill(0.0);
        lower_triangle(self.scalar, entries, |row, column, x| match row == column {
            true => self.diagonal[row] += x,
            false => *self.matrix.entry(row, column) += x,
        });
    }

    /// Whether S + `shift` I is positive definite. If so, [`Self::solve`] may follow.
    pub fn factorise(&mut self, pool: &Pool, shift: f64) -> bool {
        self.matrix.diagonal().zip(&*self.diagonal).for_each(|(to, own)| *to = own + shift);
        self.matrix.factorise(pool)
    }

    /// Multiplies `block` by the inverse of S + t I.
    pub fn solve(&mut self, block: &mut Tall) {
        block.promote(self.scalar);
        let mut packed = Buffer::zeros(block.rows() * block.width());
        block.write_column_major(&mut packed);
        self.matrix.solve(&mut packed);
        block.read_column_major(&packed);
    }
}
