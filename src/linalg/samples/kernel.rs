//! The inner loop over samples. One pass can form each sampled entry of `left * right'`, turn it
//! into an entry of the gradient, and multiply the gradient into both factors.

use std::ops::Range;

use pulp::{Arch, Simd, WithSimd};

use crate::runtime::prefetch;

/// How many samples ahead the rows of the column factor are fetched.
pub const LOOKAHEAD: usize = 12;

/// What a pass does at each sample.
pub trait Term: Send {
    /// Whether it needs the entries of X.
    const READS_ENTRY: bool;

    /// The function that takes an index within `samples` and that entry of X to its share of f and
    /// its entry of the gradient. Arrays that are cut to `samples` here need no checks in the loop.
    fn over(&mut self, samples: Range<usize>) -> impl FnMut(usize, f64) -> (f64, f64);
}

/// The samples of one row within one block of columns end at `end`.
pub type Segment = [u32; 2];

/// Consecutive segments, and the matrices that their samples index. "Row" and "column" are those
/// of the pattern's own orientation.
pub struct Run<'a, T, const ROWS: bool, const COLUMNS: bool> {
    /// Pairs of a row and the position after its last sample.
    pub segments: &'a [Segment],
    /// The position of the first sample.
    pub start: usize,
    /// The column of each sample, from `start` on, and then any `LOOKAHEAD` numbers.
    pub columns: &'a [u32],
    pub stride: usize,
    pub row_factor: &'a [f64],
    pub column_factor: &'a [f64],
    /// If `ROWS`, gets gradient * column_factor added. Its first row is `first_row`.
    pub row_product: &'a mut [f64],
    pub first_row: usize,
    /// If `COLUMNS`, gets gradient' * row_factor added.
    pub column_product: &'a mut [f64],
    pub term: T,
}

impl<T: Term, const ROWS: bool, const COLUMNS: bool> Run<'_, T, ROWS, COLUMNS> {
    /// Returns the sum of the terms and the sum of the squared gradient entries.
    pub fn run(self, arch: Arch) -> [f64; 2] {
        arch.dispatch(self)
    }

    /// For rows of exactly `N` vectors, which then stay in registers.
    #[inline(always)]
    fn fixed<S: Simd, const N: usize>(mut self, simd: S) -> [f64; 2] {
        let row_factor = S::as_simd_f64s(self.row_factor).0.as_chunks::<N>().0;
        let column_factor = S::as_simd_f64s(self.column_factor).0.as_chunks::<N>().0;
        let row_product = S::as_mut_simd_f64s(self.row_product).0.as_chunks_mut::<N>().0;
        let column_product = S::as_mut_simd_f64s(self.column_product).0.as_chunks_mut::<N>().0;
        // One length lets one check serve both.
        let column_factor = match ROWS && COLUMNS {
            true => &column_factor[..column_product.len()],
            false => column_factor,
        };
        let zero = [simd.splat_f64s(0.0); N];
        let mut totals = [0.0; 2];
        let mut first = 0;
        for &[row, end] in self.segments {
            let row = row as usize;
            let end = end as usize - self.start;
            let own = if T::READS_ENTRY || COLUMNS { row_factor[row] } else { zero };
            let mut sum = zero;
            let mut value = 0.0;
            let mut squares = 0.0;
            let columns = &self.columns[first..end];
            let ahead = &self.columns[LOOKAHEAD..];
            let ahead = &ahead[first..end];
            let mut visit = self.term.over(first..end);
            for index in 0..columns.len() {
                let column = columns[index] as usize;
                let coming = ahead[index] as usize;
                if T::READS_ENTRY || ROWS {
                    prefetch(column_factor.as_ptr().wrapping_add(coming));
                }
                if COLUMNS {
                    prefetch(column_product.as_ptr().wrapping_add(coming));
                }
                let other = if T::READS_ENTRY || ROWS { column_factor[column] } else { zero };
                let entry = if T::READS_ENTRY { dot(simd, &own, &other) } else { 0.0 };
                let (term, slope) = visit(index, entry);
                value += term;
                squares += slope * slope;
                if ROWS {
                    add_scaled(simd, &mut sum, slope, &other);
                }
                if COLUMNS {
                    add_scaled(simd, &mut column_product[column], slope, &own);
                }
            }
            if ROWS {
                add_scaled(simd, &mut row_product[row - self.first_row], 1.0, &sum);
            }
            totals = [totals[0] + value, totals[1] + squares];
            first = end;
        }
        totals
    }

    /// For rows of any length.
    #[inline(always)]
    fn general<S: Simd>(mut self, simd: S) -> [f64; 2] {
        let width = self.stride / S::F64_LANES;
        let at = |row: usize| row * width..(row + 1) * width;
        let row_factor = S::as_simd_f64s(self.row_factor).0;
        let column_factor = S::as_simd_f64s(self.column_factor).0;
        let row_product = S::as_mut_simd_f64s(self.row_product).0;
        let column_product = S::as_mut_simd_f64s(self.column_product).0;
        let mut totals = [0.0; 2];
        let mut first = 0;
        for &[row, end] in self.segments {
            let row = row as usize;
            let end = end as usize - self.start;
            let own = row_factor.get(at(row)).unwrap_or_default();
            let mut value = 0.0;
            let mut squares = 0.0;
            let mut visit = self.term.over(first..end);
            for (index, &column) in self.columns[first..end].iter().enumerate() {
                let other = column_factor.get(at(column as usize)).unwrap_or_default();
                let entry = if T::READS_ENTRY { dot(simd, own, other) } else { 0.0 };
                let (term, slope) = visit(index, entry);
                value += term;
                squares += slope * slope;
                if ROWS {
                    add_scaled(simd, &mut row_product[at(row - self.first_row)], slope, other);
                }
                if COLUMNS {
                    add_scaled(simd, &mut column_product[at(column as usize)], slope, own);
                }
            }
            totals = [totals[0] + value, totals[1] + squares];
            first = end;
        }
        totals
    }
}

impl<T: Term, const ROWS: bool, const COLUMNS: bool> WithSimd for Run<'_, T, ROWS, COLUMNS> {
    type Output = [f64; 2];

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> [f64; 2] {
        macro_rules! for_widths {
            ($($width:literal)*) => {
                match self.stride / S::F64_LANES {
                    $($width => self.fixed::<S, $width>(simd),)*
                    _ => self.general(simd),
                }
            };
        }
        for_widths!(1 2 3 4 5 6 7 8 10 12 14 16)
    }
}

#[inline(always)]
fn dot<S: Simd>(simd: S, a: &[S::f64s], b: &[S::f64s]) -> f64 {
    let mut sum = simd.mul_f64s(a[0], b[0]);
    for (&x, &y) in a[1..].iter().zip(&b[1..]) {
        sum = simd.mul_add_e_f64s(x, y, sum);
    }
    simd.reduce_sum_f64s(sum)
}

#[inline(always)]
fn add_scaled<S: Simd>(simd: S, sum: &mut [S::f64s], scale: f64, row: &[S::f64s]) {
    let scale = simd.splat_f64s(scale);
    for (sum, &x) in sum.iter_mut().zip(row) {
        *sum = simd.mul_add_e_f64s(scale, x, *sum);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{Random, Tall};
    use crate::runtime::arch_for;

    struct Residual;

    impl Term for Residual {
        const READS_ENTRY: bool = true;
        fn over(&mut self, samples: Range<usize>) -> impl FnMut(usize, f64) -> (f64, f64) {
            move |index, entry| {
                let residual = entry - (samples.start + index) as f64;
                (residual * residual / 2.0, residual)
            }
        }
    }

    fn usable_sets(stride: usize) -> Vec<Arch> {
        let mut sets = vec![Arch::Scalar, arch_for(stride)];
        #[cfg(target_arch = "x86_64")]
        sets.extend(pulp::x86::V3::try_new().filter(|_| stride >= 4).map(Arch::V3));
        sets
    }

    #[test]
    fn every_instruction_set_matches_plain_loops_at_every_rank() {
        let rows = [0, 0, 0, 2, 2];
        let columns = [1, 3, 1, 0, 2];
        for rank in 1..=100 {
            let mut random = Random::new(rank as u64);
            let left = random.block(3, rank);
            let right = random.block(4, rank);
            let mut by_row = Tall::zeros(3, rank);
            let mut by_column = Tall::zeros(4, rank);
            let mut squares = 0.0;
            for (index, (&i, &j)) in rows.iter().zip(&columns).enumerate() {
                let own = left.row(i);
                let other = right.row(j as usize);
                let residual = (0..rank).map(|c| own[c] * other[c]).sum::<f64>() - index as f64;
                squares += residual * residual;
                for c in 0..rank {
                    by_row.row_mut(i)[c] -= residual * other[c];
                    by_column.row_mut(j as usize)[c] -= residual * own[c];
                }
            }
            for arch in usable_sets(left.stride()) {
                let mut row_error = by_row.clone();
                let mut column_error = by_column.clone();
                let run = Run::<_, true, true> {
                    segments: &[[0, 10], [2, 12]],
                    start: 7,
                    columns: &[&columns[..], &[0; LOOKAHEAD]].concat(),
                    stride: left.stride(),
                    row_factor: left.data(),
                    column_factor: right.data(),
                    row_product: row_error.data_mut(),
                    first_row: 0,
                    column_product: column_error.data_mut(),
                    term: Residual,
                };
                let totals = run.run(arch);
                assert!((totals[0] - squares / 2.0).abs() + (totals[1] - squares).abs() < 1e-10);
                assert!(row_error.squares() + column_error.squares() < 1e-22, "{arch:?} {rank}");
            }
        }
    }
}
