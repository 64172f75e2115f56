//! A symmetric matrix of square blocks, and its dense or sparse Cholesky factorisation through faer.

use faer::dyn_stack::{MemStack, StackReq};
use faer::linalg::cholesky::llt;
use faer::perm::PermRef;
use faer::sparse::linalg::amd;
use faer::sparse::linalg::cholesky::{LltRef, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, MatRef, Par, Side};

use super::envelope;
use crate::runtime::{Buffer, Pool, split_by};

/// A sparse factorisation runs at about this share of the speed of a dense one,
const SPARSE_SPEED: f64 = 0.6;
/// and spends this many operations on moving each entry of its factor.
const SPARSE_OVERHEAD: f64 = 300.0;
/// A dense one spends this many on each entry of its lower triangle, zero or not.
const DENSE_OVERHEAD: f64 = 20.0;
/// Its bytes for each entry of the factor: the matrix, faer's permuted copy, their indices, and the
/// factor with its padding.
const SPARSE_BYTES: f64 = 40.0;

/// Which blocks of the lower triangle may be non-zero, by ascending rows within each column.
pub struct Graph {
    pub starts: Buffer<u32>,
    pub rows: Buffer<u32>,
}

/// The cheaper way to factor matrices of one graph and block size.
pub struct Analysis {
    graph: Graph,
    block: usize,
    /// The order of elimination, unless the matrix is to be dense.
    order: Option<Vec<u32>>,
    /// Of one factorisation, at the speed of a dense one.
    pub flops: f64,
    pub bytes: f64,
}

impl Analysis {
    /// `None` if neither way fits in `bytes`.
    pub fn new(graph: Graph, block: usize, bytes: f64) -> Option<Self> {
        let count = graph.starts.len() - 1;
        let size = block as f64;
        let mut order = vec![0u32; count];
        let mut inverse = vec![0u32; count];
        let pattern = SymbolicSparseColMatRef::new_checked(count, count, &graph.starts, None, &graph.rows);
        let mut scratch = Scratch::new(amd::order_scratch::<u32>(count, graph.rows.len()));
        let work = amd::order(&mut order, &mut inverse, pattern, amd::Control::default(), scratch.stack()).ok()?;
        let entries = (work.n_div + count as f64) * size * size;
        let sparse = 2.0 * work.n_mult_subs_ldl * size.powi(3) / SPARSE_SPEED + SPARSE_OVERHEAD * entries;
        let side = count as f64 * size;
        let heights = graph.ends().zip(0..).map(|(end, index)| (f64::from(end - index) - 0.5) * size);
        let dense = heights.map(|height| size * height * height).sum::<f64>() + DENSE_OVERHEAD * side * side / 2.0;
        let ways =
            [(None, dense, 2.0 * side * side * size_of::<f64>() as f64), (Some(order), sparse, SPARSE_BYTES * entries)];
        let fitting = ways.into_iter().filter(|way| way.2 <= bytes);
        let (order, flops, bytes) = fitting.min_by(|a, b| a.1.total_cmp(&b.1))?;
        Some(Self { graph, block, order, flops, bytes })
    }

    /// The same, with the way forced.
    #[cfg(test)]
    pub fn forced(self, sparse: bool) -> Self {
        let order = (0..self.graph.starts.len() as u32 - 1).rev().collect();
        Self { order: sparse.then_some(order), ..self }
    }

    /// `None` if faer finds no memory.
    pub fn allocate(self) -> Option<BlockMatrix> {
        let Self { graph, block, order, .. } = self;
        let side = (graph.starts.len() - 1) * block;
        let Some(order) = order else {
            let mut all = Buffer::zeros(side / block);
            all.iter_mut().zip(0..).for_each(|(to, index)| *to = index);
            return Some(BlockMatrix {
                block,
                side,
                values: Buffer::zeros(side * side),
                factor: Buffer::zeros(side * side),
                scratch: Scratch::new(envelope::scratch()),
                layout: Layout::Dense { all, ends: Buffer::collect(graph.ends()) },
            });
        };
        let expand = |&index: &u32| index * block as u32..(index + 1) * block as u32;
        let mut entries =
            Graph { starts: Buffer::zeros(side + 1), rows: Buffer::zeros(graph.rows.len() * block * block) };
        for column in 0..side {
            let blocks = graph.column(column / block);
            let start = entries.starts[column];
            entries.starts[column + 1] = start + (blocks.len() * block) as u32;
            let rows = entries.rows[start as usize..].iter_mut();
            rows.zip(blocks.iter().flat_map(expand)).for_each(|(to, row)| *to = row);
        }
        let (order, mut inverse): (Vec<u32>, _) = (order.iter().flat_map(expand).collect(), vec![0; side]);
        order.iter().zip(0..).for_each(|(&from, to)| inverse[from as usize] = to);
        let ordering = SymmetricOrdering::Custom(PermRef::new_checked(&order, &inverse, side));
        let symbolic = factorize_symbolic_cholesky(
            SymbolicSparseColMatRef::new_checked(side, side, &entries.starts, None, &entries.rows),
            Side::Lower,
            ordering,
            Default::default(),
        )
        .ok()?;
        let to_factor = symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default());
        Some(BlockMatrix {
            block,
            side,
            values: Buffer::zeros(entries.rows.len()),
            factor: Buffer::zeros(symbolic.len_val()),
            scratch: Scratch::new(to_factor),
            layout: Layout::Sparse(Box::new(Sparse { blocks: graph, entries, symbolic })),
        })
    }
}

impl Graph {
    pub(super) fn column(&self, index: usize) -> &[u32] {
        &self.rows[self.starts[index] as usize..self.starts[index + 1] as usize]
    }

    /// For each column, the row from which it and its factor are zero.
    fn ends(&self) -> impl Iterator<Item = u32> + Clone {
        (0..self.starts.len() - 1).scan(0, |end, index| {
            *end = self.column(index).last().map_or(*end, |&last| (last + 1).max(*end));
            Some(*end)
        })
    }

    /// For the entries of a [`Sparse`] only.
    fn pattern(&self) -> SymbolicSparseColMatRef<'_, u32> {
        let side = self.starts.len() - 1;
        // SAFETY: faer checked this graph when it was analysed, and it has not changed since.
        unsafe { SymbolicSparseColMatRef::new_unchecked(side, side, &self.starts, None, &self.rows) }
    }
}

/// faer's workspace, in storage whose allocation cannot abort.
struct Scratch(Buffer<u8>);

impl Scratch {
    fn new(needs: StackReq) -> Self {
        Self(Buffer::zeros(needs.unaligned_bytes_required()))
    }

    fn reserve(&mut self, needs: StackReq) {
        if self.0.len() < needs.unaligned_bytes_required() {
            *self = Self::new(needs);
        }
    }

    fn stack(&mut self) -> &mut MemStack {
        let bytes: &mut [u8] = &mut self.0;
        // SAFETY: the stack may leave these bytes uninitialised, and they are read only through it.
        MemStack::new(unsafe { std::slice::from_raw_parts_mut(bytes.as_mut_ptr().cast(), bytes.len()) })
    }
}

struct Sparse {
    blocks: Graph,
    entries: Graph,
    symbolic: SymbolicCholesky<u32>,
}

enum Layout {
    /// With the indices of all blocks of a column, and [`Graph::ends`].
    Dense {
        all: Buffer<u32>,
        ends: Buffer<u32>,
    },
    Sparse(Box<Sparse>),
}

pub struct BlockMatrix {
    block: usize,
    side: usize,
    layout: Layout,
    values: Buffer<f64>,
    factor: Buffer<f64>,
    scratch: Scratch,
}

/// A column of blocks from its diagonal block down, column-major.
pub struct BlockColumn<'a> {
    /// The index of each block.
    pub rows: &'a [u32],
    pub values: &'a mut [f64],
    pub stride: usize,
}

impl BlockMatrix {
    pub fn columns(&mut self) -> impl Iterator<Item = BlockColumn<'_>> {
        let block = self.block;
        let side = self.side;
        let layout = &self.layout;
        let shapes = (0..side / block).map(move |index| match layout {
            Layout::Dense { all, ends } => (&all[index..ends[index] as usize], side, index * block),
            Layout::Sparse(sparse) => (sparse.blocks.column(index), sparse.blocks.column(index).len() * block, 0),
        });
        let values = split_by(&mut self.values, shapes.clone().map(move |shape| shape.1 * block));
        shapes.zip(values).map(|((rows, stride, above), values)| BlockColumn {
            rows,
            values: &mut values[above..],
            stride,
        })
    }

    pub(super) fn clear(&mut self) {
        self.values.fill(0.0);
    }

    /// An entry of the lower triangle that the graph has, where the blocks have size 1.
    pub(super) fn entry(&mut self, row: usize, column: usize) -> &mut f64 {
        let place = match &self.layout {
            Layout::Dense { .. } => column * self.side + row,
            Layout::Sparse(sparse) => {
                sparse.entries.starts[column] as usize
                    + sparse.entries.column(column).partition_point(|&above| (above as usize) < row)
            }
        };
        &mut self.values[place]
    }

    /// The doubles that the factor takes.
    pub(super) fn fill(&self) -> usize {
        self.factor.len()
    }

    /// Each entry of the diagonal in turn.
    pub fn diagonal(&mut self) -> impl Iterator<Item = &mut f64> {
        let block = self.block;
        self.columns().flat_map(move |column| column.values.iter_mut().step_by(column.stride + 1).take(block))
    }

    /// Factors the matrix, which stays as it is. Returns whether it is positive definite.
    pub fn factorise(&mut self, pool: &Pool) -> bool {
        let side = self.side;
        let stack = self.scratch.stack();
        match &self.layout {
            Layout::Dense { ends, .. } => {
                let end = |column: usize| ends[column / self.block] as usize * self.block;
                let columns = self.factor.chunks_mut(side).zip(self.values.chunks(side));
                for (column, (to, from)) in columns.enumerate() {
                    to[column..].copy_from_slice(&from[column..]);
                }
                let factor = MatMut::from_column_major_slice_mut(&mut self.factor, side, side);
                envelope::factorise(pool, factor, end, stack)
            }
            Layout::Sparse(sparse) => {
                let matrix = SparseColMatRef::new(sparse.entries.pattern(), &self.values);
                let exact = Default::default();
                let tuning = Default::default();
                let factored = sparse.symbolic.factorize_numeric_llt(
                    &mut self.factor,
                    matrix,
                    Side::Lower,
                    exact,
                    Par::Seq,
                    stack,
                    tuning,
                );
                factored.is_ok()
            }
        }
    }

    /// Multiplies each of the packed `vectors` by the inverse of the matrix as it was last factored.
    pub fn solve(&mut self, vectors: &mut [f64]) {
        let side = self.side;
        let count = vectors.len() / side;
        if let Layout::Sparse(sparse) = &self.layout {
            self.scratch.reserve(sparse.symbolic.solve_in_place_scratch::<f64>(count, Par::Seq));
        }
        let stack = self.scratch.stack();
        let vector = MatMut::from_column_major_slice_mut(vectors, side, count);
        match &self.layout {
            Layout::Dense { .. } => {
                llt::solve::solve_in_place(
                    MatRef::from_column_major_slice(&self.factor, side, side),
                    vector,
                    Par::Seq,
                    stack,
                );
            }
            Layout::Sparse(sparse) => {
                LltRef::new(&sparse.symbolic, &self.factor).solve_in_place_with_conj(Conj::No, vector, Par::Seq, stack);
            }
        }
    }
}
