//! The square blocks along the diagonal of a product of two tall matrices.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};

use super::dense::norm;
use super::scalar::{Entry, Scalar, by_scalar};
use super::tall::Tall;
use crate::runtime::{Buffer, Pool, vectorized};

/// Rows are orthonormal once their inner products are right to this.
const ORTHONORMAL: f64 = 1e-13;
/// Each step toward that multiplies a small singular value by 1.5. Rows that need more are all but dependent.
const MOST_STEPS: usize = 45;
/// Beyond this error, the steps start from singular values of at most 1.
const NEARBY: f64 = 0.5;

#[inline(always)]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    let (a_groups, a_rest) = a.as_chunks::<4>();
    let (b_groups, b_rest) = b.as_chunks::<4>();
    let mut sums = [0.0; 4];
    for (a, b) in a_groups.iter().zip(b_groups) {
        (0..4).for_each(|lane| sums[lane] += a[lane] * b[lane]);
    }
    (sums[0] + sums[1]) + (sums[2] + sums[3]) + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

/// Whether each group of `size` rows is orthonormal.
pub fn has_orthonormal_rows(pool: &Pool, tall: &Tall, size: usize) -> bool {
    let stride = tall.stride();
    let is_complex = tall.scalar() == Scalar::Complex;
    let imaginary = |a: &[f64], b: &[f64]| -> f64 {
        a.as_chunks::<2>().0.iter().zip(b.as_chunks::<2>().0).map(|(a, b)| a[1] * b[0] - a[0] * b[1]).sum()
    };
    let is_orthonormal = |group: &[f64]| {
        let mut squares = 0.0;
        for (i, a) in group.chunks_exact(stride).enumerate() {
            squares += (dot(a, a) - 1.0).powi(2);
            for b in group.chunks_exact(stride).take(i) {
                squares += 2.0 * (dot(a, b).powi(2) + if is_complex { imaginary(a, b).powi(2) } else { 0.0 });
            }
        }
        squares <= ORTHONORMAL * ORTHONORMAL
    };
    let chunks = tall.data()[..tall.rows() * stride].chunks(tall.chunk_rows().next_multiple_of(size) * stride);
    pool.map(chunks, |chunk| chunk.chunks_exact(size * stride).all(is_orthonormal)).into_iter().all(|holds| holds)
}

/// Replaces each group of `size` rows with the nearest orthonormal one, and leaves one that is so
/// already as it is. Returns the first row of each group that has none, since its rows are dependent.
pub fn orthonormalise_rows(pool: &Pool, tall: &mut Tall, size: usize) -> Vec<usize> {
    let (scalar, columns, stride) = (tall.scalar(), tall.columns(), tall.stride());
    if columns < size {
        return (0..tall.rows()).step_by(size).collect();
    }
    let chunk_rows = tall.chunk_rows().next_multiple_of(size);
    let len = tall.rows() * stride;
    let chunks = tall.data_mut()[..len].chunks_mut(chunk_rows * stride).enumerate();
    let failures = pool.map(chunks, |(index, chunk)| {
        let groups = match size {
            1 => unit_rows(chunk, stride),
            _ => by_scalar!(scalar, polar_factors(chunk, stride, size, columns)),
        };
        Vec::from_iter(groups.into_iter().map(|group| index * chunk_rows + group * size))
    });
    failures.concat()
}

fn unit_rows(rows: &mut [f64], stride: usize) -> Vec<usize> {
    let mut failures = Vec::new();
    vectorized(
        #[inline(always)]
        || {
            for (index, row) in rows.chunks_exact_mut(stride).enumerate() {
                let squares = dot(row, row);
                if !squares.is_normal() {
                    failures.push(index);
                } else if (squares - 1.0).abs() > ORTHONORMAL {
                    let factor = squares.sqrt().recip();
                    row.iter_mut().for_each(|x| *x *= factor);
                }
            }
        },
    );
    failures
}

/// By the Newton-Schulz iteration, which needs only products.
fn polar_factors<T: Entry>(rows: &mut [f64], stride: usize, size: usize, columns: usize) -> Vec<usize> {
    let mut defect = Mat::<T>::zeros(size, size);
    let mut before = vec![0.0; size * stride];
    let mut converges = |group: &mut [f64]| {
        for step in 0..MOST_STEPS {
            let view = Tall::view_of::<T>(group, columns);
            defect.fill(T::from(0.0));
            defect.diagonal_mut().fill(T::from(-1.0));
            matmul(defect.as_mut(), Accum::Add, view.as_ref(), view.as_ref().adjoint(), T::from(1.0), Par::Seq);
            let entries = defect.col_iter().flat_map(|column| column.iter());
            let error = entries.map(T::abs2_impl).sum::<f64>().sqrt();
            if error <= ORTHONORMAL {
                return true;
            }
            if step == 0 && error > NEARBY {
                let norm = dot(group, group).sqrt();
                if !norm.is_normal() {
                    return false;
                }
                group.iter_mut().for_each(|x| *x /= norm);
                continue;
            }
            before.copy_from_slice(group);
            let before = Tall::view_of::<T>(&mut before, columns);
            let view = Tall::view_of::<T>(group, columns);
            matmul(view, Accum::Add, defect.as_ref(), before.as_ref(), T::from(-0.5), Par::Seq);
        }
        false
    };
    let groups = rows.chunks_exact_mut(size * stride).enumerate();
    groups.filter_map(|(index, group)| (!converges(group)).then_some(index)).collect()
}

/// The Hermitian part of the diagonal blocks of a product.
#[derive(Default)]
pub struct DiagonalBlocks {
    size: usize,
    /// The doubles in an entry. Blocks of size 1 are real.
    parts: usize,
    /// Row by row.
    entries: Buffer<f64>,
}

impl DiagonalBlocks {
    /// Those of `product * factor'`. It also subtracts them times `factor` from `product`. Where each
    /// group of rows of `factor` is orthonormal, what is left keeps them so, to first order.
    pub fn remove(&mut self, pool: &Pool, size: usize, product: &mut Tall, factor: &Tall) {
        let (scalar, columns, stride) = (factor.scalar(), factor.columns(), factor.stride());
        self.size = size;
        self.parts = if size == 1 { 1 } else { scalar.parts() };
        let chunk_rows = factor.chunk_rows().next_multiple_of(size);
        let entries = self.entries.make(factor.rows() * size * self.parts).chunks_mut(chunk_rows * size * self.parts);
        let rows = product.data_mut().chunks_mut(chunk_rows * stride).zip(factor.data().chunks(chunk_rows * stride));
        pool.map(entries.zip(rows), |(entries, (product, factor))| match size {
            1 => vectorized(
                #[inline(always)]
                || {
                    let rows = product.chunks_exact_mut(stride).zip(factor.chunks_exact(stride));
                    for (entry, (product, factor)) in entries.iter_mut().zip(rows) {
                        let along = dot(product, factor);
                        product.iter_mut().zip(factor).for_each(|(to, x)| *to -= along * x);
                        *entry = along;
                    }
                },
            ),
            _ => by_scalar!(scalar, remove_blocks(entries, product, factor, size, columns, stride)),
        });
    }

    pub fn norm(&self) -> f64 {
        norm(self.entries.iter().copied())
    }

    /// Visits the position, the real part and the imaginary part of each entry.
    pub fn for_each(&self, mut visit: impl FnMut(usize, usize, [f64; 2])) {
        for (index, entry) in self.entries.chunks_exact(self.parts).enumerate() {
            let row = index / self.size;
            visit(row, row - row % self.size + index % self.size, [entry[0], entry.get(1).copied().unwrap_or(0.0)]);
        }
    }

    /// `out -= self * block`.
    pub fn subtract_product(&self, block: &Tall, out: &mut Tall) {
        self.for_each(|i, j, [re, im]| {
            let (to, from) = (out.row_mut(i), block.row(j));
            to.iter_mut().zip(from).for_each(|(to, x)| *to -= re * x);
            if block.scalar() == Scalar::Complex && im != 0.0 {
                for (to, from) in to.as_chunks_mut::<2>().0.iter_mut().zip(from.as_chunks::<2>().0) {
                    *to = [to[0] + im * from[1], to[1] - im * from[0]];
                }
            }
        });
    }
}

fn remove_blocks<T: Entry>(
    entries: &mut [f64],
    product: &mut [f64],
    factor: &[f64],
    size: usize,
    columns: usize,
    stride: usize,
) {
    let groups = product.chunks_exact_mut(size * stride).zip(factor.chunks_exact(size * stride));
    let blocks = bytemuck::cast_slice_mut::<f64, T>(entries).chunks_exact_mut(size * size);
    for (block, (product, factor)) in blocks.zip(groups) {
        let mut block = faer::MatMut::from_column_major_slice_mut(block, size, size).transpose_mut();
        let product = Tall::view_of::<T>(product, columns);
        let factor = faer::MatRef::<T>::from_row_major_slice_with_stride(
            bytemuck::cast_slice(factor),
            size,
            columns,
            stride / T::SCALAR.parts(),
        );
        matmul(block.as_mut(), Accum::Replace, product.as_ref(), factor.adjoint(), T::from(0.5), Par::Seq);
        matmul(block.as_mut(), Accum::Add, factor, product.as_ref().adjoint(), T::from(0.5), Par::Seq);
        matmul(product, Accum::Add, block.as_ref(), factor, T::from(-1.0), Par::Seq);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::Context;

    #[test]
    fn rows_are_orthonormal_only_if_both_parts_of_each_inner_product_are_right() {
        let pool = &Context::new(1).pool;
        let rows = |second: [f64; 4]| Tall::from_fn(2, 4, |i, j| if i == 0 { f64::from(j == 0) } else { second[j] });
        let holds = |second, scalar, size| has_orthonormal_rows(pool, &rows(second).read_as(scalar), size);
        assert!(holds([0.0, 0.0, 0.6, 0.8], Scalar::Complex, 2));
        assert!(!holds([0.0, 0.0, 0.6, 0.8 + 1e-9], Scalar::Complex, 1));
        assert!(holds([0.6, 0.0, 0.8, 0.0], Scalar::Real, 1));
        assert!(!holds([0.6, 0.0, 0.8, 0.0], Scalar::Real, 2));
        // The second row is i times the first.
        assert!(holds([0.0, 1.0, 0.0, 0.0], Scalar::Real, 2));
        assert!(!holds([0.0, 1.0, 0.0, 0.0], Scalar::Complex, 2));
    }
}
