//! Passes over a dense matrix, which both dense forms share.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::contract::{Call, Totals};
use crate::linalg::{Pair, Products, Side, Spare, Tall, multiply};
use crate::runtime::{Pool, even_ranges, split_by};

/// Entries that pay for one more thread.
pub const TASK_ENTRIES: usize = 1 << 15;
/// Entries in a panel of whole columns, which stays in cache from one product to the next.
const PANEL_ENTRIES: usize = 1 << 15;
const MIN_PANEL_COLUMNS: usize = 24;

/// Walks through an m-by-n column-major matrix by panels, on several threads.
pub struct Panels {
    pub shape: Pair<usize>,
    spare: Spare,
    scratch: Spare,
}

impl Panels {
    pub fn new(shape: Pair<usize>) -> Self {
        Self { shape, spare: Spare::default(), scratch: Spare::default() }
    }

    /// Calls `fill` with the first column and the entries of each panel of `matrix`, or of a
    /// scratch panel if that is empty. Then multiplies the panel into `factors`.
    pub fn pass(
        &mut self,
        pool: &Pool,
        factors: Pair<Option<&Tall>>,
        products: Products,
        matrix: &mut [f64],
        fill: impl Fn(usize, &mut [f64]) -> Totals + Sync,
    ) -> Totals {
        let m = self.shape.left;
        let n = self.shape.right;
        let width = (PANEL_ENTRIES / m).max(MIN_PANEL_COLUMNS).min(n);
        let count = pool.tasks((m * n / TASK_ENTRIES).min(n / width));
        let (rank, stride) = factors.left.or(factors.right).map_or((0, 1), |f| (f.columns(), f.stride()));
        let products = products.map(|product| product.map_or(&mut [][..], Tall::data_mut));

        let ranges = even_ranges(n, count);
        let scratch = self.scratch.prepare(count, if matrix.is_empty() { m * width } else { 0 });
        let stored = split_by(matrix, ranges.clone().map(|range| range.len() * m));
        let rights = split_by(products.right, ranges.clone().map(|range| range.len() * stride));
        let copies = self.spare.prepare(count - 1, products.left.len());
        let lefts = std::iter::once(&mut *products.left).chain(copies);
        let tasks = ranges.zip(stored.zip(scratch)).zip(lefts.zip(rights));
        let totals = pool.map(tasks, |((range, (stored, scratch)), (left, right))| {
            left.fill(0.0);
            right.fill(0.0);
            let mut totals = [0.0; 2];
            for first in range.clone().step_by(width) {
                let offset = first - range.start;
                let len = width.min(range.end - first);
                let entries = stored.get_mut(offset * m..(offset + len) * m);
                let entries = entries.unwrap_or_else(|| &mut scratch[..len * m]);
                let sums = fill(first, entries);
                totals = [totals[0] + sums[0], totals[1] + sums[1]];
                let panel = MatRef::from_column_major_slice(entries, m, len);
                if let (false, Some(factor)) = (left.is_empty(), factors.right) {
                    let out = Tall::view_of(&mut left[..m * stride], rank);
                    multiply(out, panel, factor.view().subrows(first, len), 1.0);
                }
                if let (false, Some(factor)) = (right.is_empty(), factors.left) {
                    let out = Tall::view_of(&mut right[offset * stride..][..len * stride], rank);
                    multiply(out, panel.transpose(), factor.view(), 1.0);
                }
            }
            totals
        });
        self.spare.add_to(pool, count - 1, products.left);
        [0, 1].map(|which| totals.iter().fold(0.0, |sum, part| sum + part[which]))
    }

    pub fn product(&mut self, pool: &Pool, matrix: &mut [f64], side: Side, block: &Tall, out: &mut Tall) -> Call<()> {
        let factors = Pair::with(side, None, Some(block));
        let products = Pair::with(side, Some(out), None);
        self.pass(pool, factors, products, matrix, |_, _| [0.0; 2]);
        Ok(())
    }

    /// The place and the position of each entry in every so many lines of the longer side.
    pub fn places(&self, every: usize) -> impl Iterator<Item = (usize, Pair<usize>)> {
        let shape = self.shape;
        let steps = Pair::with(self.shape.shorter(), 1, every);
        (0..shape.right)
            .step_by(steps.right)
            .flat_map(move |j| (0..shape.left).step_by(steps.left).map(move |i| (i + j * shape.left, Pair::new(i, j))))
    }

    pub fn entries(&self, matrix: &[f64], visit: &mut dyn FnMut(Pair<usize>, f64)) {
        for (j, column) in matrix.chunks(self.shape.left).enumerate() {
            for (i, &entry) in column.iter().enumerate() {
                visit(Pair::new(i, j), entry);
            }
        }
    }
}

/// Writes the columns of `left * right'` from `first` on.
pub fn expand(x: &Pair, first: usize, panel: &mut [f64]) {
    let m = x.left.rows();
    let len = panel.len() / x.left.rows();
    let out = MatMut::from_column_major_slice_mut(panel, m, len);
    let right = x.right.view().subrows(first, len);
    matmul(out, Accum::Replace, x.left.view(), right.transpose(), 1.0, Par::Seq);
}

/// Partial sums in separate lanes, which lets the compiler use vectors.
pub const LANES: usize = 16;
