//! Matrices with few columns: factors, bases and sketches, and the small matrices between them.
//!
//! A real matrix that meets a complex one counts as complex. Inner products are the real parts of
//! the complex ones, and a transpose, written ', is the conjugate one.

use std::borrow::{Borrow, Cow};
use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::scalar::{Entry, Scalar, by_scalar};
use crate::runtime::{Buffer, Pool, padded, vectorized};

/// Storage is rounded up to this many rows, so that flat loops need no remainder.
pub const TILE_ROWS: usize = 16;

/// `out += scale * a * b` on the calling thread.
pub fn multiply(out: MatMut<f64>, a: MatRef<f64>, b: MatRef<f64>, scale: f64) {
    matmul(out, Accum::Add, a, b, scale, Par::Seq);
}

/// It has no early exit, so that the compiler can use vectors. It works on the bits, since Valgrind
/// lets a NaN pass the vector form of `is_finite`.
pub fn all_finite(numbers: &[f64]) -> bool {
    // Only an exponent of all ones carries into the sign.
    let carried = |x: &f64| (x.to_bits() & f64::INFINITY.to_bits()) + f64::MIN_POSITIVE.to_bits();
    vectorized(
        #[inline(always)]
        || numbers.iter().fold(0, |any, x| any | carried(x)) >> 63 == 0,
    )
}

/// The order of the entries in a caller's array.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Layout {
    #[default]
    ColumnMajor,
    RowMajor,
}

/// A row-major matrix whose rows are padded to whole vectors. All padding is zero.
#[derive(Clone)]
pub struct Tall {
    rows: usize,
    columns: usize,
    scalar: Scalar,
    data: Buffer<f64>,
}

/// Copies the first `width` doubles of each row. A call of `memcpy` would cost more than a short row.
fn copy_rows<'a>(to: impl Iterator<Item = &'a mut [f64]>, from: impl Iterator<Item = &'a [f64]>, width: usize) {
    let rows = to.zip(from);
    match width {
        1 => rows.for_each(|(to, from)| to[0] = from[0]),
        2 => rows.for_each(|(to, from)| to[..2].copy_from_slice(&from[..2])),
        3 => rows.for_each(|(to, from)| to[..3].copy_from_slice(&from[..3])),
        _ => rows.for_each(|(to, from)| to[..width].copy_from_slice(&from[..width])),
    }
}

impl Tall {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        Self::zeros_of(Scalar::Real, rows, columns)
    }

    pub fn zeros_of(scalar: Scalar, rows: usize, columns: usize) -> Self {
        let len = rows.next_multiple_of(TILE_ROWS);
        let data = Buffer::zeros(len.saturating_mul(padded(columns * scalar.parts())));
        Self { rows, columns, scalar, data }
    }

    pub fn from_fn(rows: usize, columns: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Self {
        let mut tall = Self::zeros(rows, columns);
        tall.update(|i, j, _| entry(i, j));
        tall
    }

    pub fn from_view<T: Entry>(view: MatRef<T>) -> Self {
        let mut tall = Self::zeros_of(T::SCALAR, view.nrows(), view.ncols());
        for (i, row) in tall.each_row_mut().enumerate() {
            for (j, to) in bytemuck::cast_slice_mut(row).iter_mut().enumerate() {
                *to = view[(i, j)];
            }
        }
        tall
    }

    /// The `blocks`, which have one scalar and as many rows, from left to right.
    pub fn side_by_side(blocks: &[impl Borrow<Self>]) -> Self {
        let (blocks, first) = (blocks.iter().map(Borrow::borrow), blocks[0].borrow());
        let columns = blocks.clone().map(Self::columns).sum();
        let mut out = Self::zeros_of(first.scalar, first.rows, columns);
        let mut at = 0;
        for block in blocks {
            for (to, from) in out.each_row_mut().zip(block.each_row()) {
                to[at..at + from.len()].copy_from_slice(from);
            }
            at += block.width();
        }
        out
    }

    /// The columns of the identity from `first` on.
    pub fn unit_vectors(rows: usize, first: usize, columns: usize) -> Self {
        let mut tall = Self::zeros(rows, columns);
        (0..columns).for_each(|j| tall.row_mut(first + j)[j] = 1.0);
        tall
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    pub fn scalar(&self) -> Scalar {
        self.scalar
    }

    /// The doubles in a row.
    pub fn width(&self) -> usize {
        self.columns * self.scalar.parts()
    }

    pub fn stride(&self) -> usize {
        padded(self.width())
    }

    /// The same matrix with at least this scalar.
    pub fn promoted(&self, scalar: Scalar) -> Cow<'_, Self> {
        if self.scalar >= scalar {
            return Cow::Borrowed(self);
        }
        let mut out = Self::zeros_of(scalar, self.rows, self.columns);
        for (to, from) in out.each_row_mut().zip(self.each_row()) {
            to.iter_mut().step_by(2).zip(from).for_each(|(to, x)| *to = *x);
        }
        Cow::Owned(out)
    }

    pub fn promote(&mut self, scalar: Scalar) {
        if let Cow::Owned(promoted) = self.promoted(scalar) {
            *self = promoted;
        }
    }

    /// The same doubles, read as entries of this scalar.
    pub fn read_as(self, scalar: Scalar) -> Self {
        Self { columns: self.width() / scalar.parts(), scalar, ..self }
    }

    /// All storage, padding included.
    pub fn data(&self) -> &[f64] {
        &self.data
    }

    pub fn data_mut(&mut self) -> &mut [f64] {
        &mut self.data
    }

    pub fn row(&self, i: usize) -> &[f64] {
        &self.data[i * self.stride()..][..self.width()]
    }

    pub fn row_mut(&mut self, i: usize) -> &mut [f64] {
        let start = i * self.stride();
        let width = self.width();
        &mut self.data[start..][..width]
    }

    pub fn each_row(&self) -> impl Iterator<Item = &[f64]> {
        let rows = self.data.chunks_exact(self.stride()).take(self.rows);
        let width = self.width();
        rows.map(move |row| &row[..width])
    }

    pub fn each_row_mut(&mut self) -> impl Iterator<Item = &mut [f64]> {
        let stride = self.stride();
        let width = self.width();
        let rows = self.data.chunks_exact_mut(stride).take(self.rows);
        rows.map(move |row| &mut row[..width])
    }

    /// Of a real matrix.
    pub fn view(&self) -> MatRef<'_, f64> {
        self.typed()
    }

    pub(super) fn typed<T: Entry>(&self) -> MatRef<'_, T> {
        assert!(T::SCALAR == self.scalar);
        let entries = bytemuck::cast_slice(&self.data);
        let stride = self.stride() / self.scalar.parts();
        MatRef::from_row_major_slice_with_stride(entries, self.rows, self.columns, stride)
    }

    /// Whole padded rows, cut from a matrix with `columns` columns, as a view.
    pub fn view_of<T: Entry>(rows: &mut [f64], columns: usize) -> MatMut<'_, T> {
        let parts = T::SCALAR.parts();
        let entries = bytemuck::cast_slice_mut::<_, T>(rows);
        let stride = padded(columns * parts) / parts;
        let len = entries.len();
        // Transposed, because faer 0.24's mutable row-major constructor swaps the strides.
        MatMut::from_column_major_slice_with_stride_mut(entries, columns, len / stride, stride).transpose_mut()
    }

    /// Replaces each entry, or each of its parts, with `entry(row, column, old)`.
    pub fn update(&mut self, mut entry: impl FnMut(usize, usize, f64) -> f64) {
        let shift = self.scalar.parts() - 1;
        for (i, row) in self.each_row_mut().enumerate() {
            for (at, x) in row.iter_mut().enumerate() {
                *x = entry(i, at >> shift, *x);
            }
        }
    }

    pub fn read_column_major(&mut self, packed: &[f64]) {
        fn read<T: Entry>(tall: &mut Tall, packed: &[f64]) {
            let rows = tall.rows;
            let len = tall.rows * tall.width();
            let packed: &[T] = bytemuck::cast_slice(&packed[..len]);
            for (i, row) in tall.each_row_mut().enumerate() {
                for (j, to) in bytemuck::cast_slice_mut(row).iter_mut().enumerate() {
                    *to = packed[i + j * rows];
                }
            }
        }
        by_scalar!(self.scalar, read(self, packed));
    }

    pub fn write_column_major(&self, packed: &mut [f64]) {
        fn write<T: Entry>(tall: &Tall, packed: &mut [f64]) {
            let packed: &mut [T] = bytemuck::cast_slice_mut(&mut packed[..tall.rows * tall.width()]);
            for (i, row) in tall.each_row().enumerate() {
                for (j, &x) in bytemuck::cast_slice(row).iter().enumerate() {
                    packed[i + j * tall.rows] = x;
                }
            }
        }
        by_scalar!(self.scalar, write(self, packed));
    }

    /// Writes this matrix to the columns from `first` on of a `packed` one with as many rows.
    pub fn write_columns(&self, layout: Layout, packed: &mut [f64], first: usize) {
        let start = first * self.scalar.parts();
        let packed_width = packed.len() / self.rows;
        match layout {
            Layout::ColumnMajor => self.write_column_major(&mut packed[start * self.rows..]),
            _ if self.columns == 0 => {}
            _ if packed_width == self.width() && packed_width == self.stride() => {
                packed.copy_from_slice(&self.data[..packed.len()])
            }
            _ => copy_rows(packed[start..].chunks_mut(packed_width), self.data.chunks(self.stride()), self.width()),
        }
    }

    /// The inverse of [`Self::write_columns`].
    pub fn read_columns(&mut self, layout: Layout, packed: &[f64], first: usize) {
        let start = first * self.scalar.parts();
        let packed_width = packed.len() / self.rows;
        let stride = self.stride();
        let width = self.width();
        match layout {
            Layout::ColumnMajor => self.read_column_major(&packed[start * self.rows..]),
            _ if self.columns == 0 => {}
            _ if packed_width == width && width == stride => self.data[..packed.len()].copy_from_slice(packed),
            _ => copy_rows(self.data.chunks_mut(stride), packed[start..].chunks(packed_width), width),
        }
    }

    /// Becomes a copy of `other`, in its own storage if that has the size.
    pub fn copy_from(&mut self, other: &Self) {
        self.data.make(other.data.len()).copy_from_slice(&other.data);
        self.rows = other.rows;
        self.columns = other.columns;
        self.scalar = other.scalar;
    }

    /// `self = a + scale * b`, where all three have one shape and scalar.
    pub fn set_sum(&mut self, a: &Self, scale: f64, b: &Self) {
        let triples = self.data.iter_mut().zip(a.data().iter().zip(b.data()));
        vectorized(
            #[inline(always)]
            || triples.for_each(|(x, (a, b))| *x = a + scale * b),
        );
    }

    pub fn scale(&mut self, factor: f64) {
        vectorized(
            #[inline(always)]
            || self.data.iter_mut().for_each(|x| *x *= factor),
        );
    }

    /// These columns, with zeros for any that the matrix lacks.
    pub fn part(&self, columns: Range<usize>) -> Self {
        let mut out = Self::zeros_of(self.scalar, self.rows, columns.len());
        let [first, end] = [columns.start, columns.end].map(|j| j.min(self.columns) * self.scalar.parts());
        for (to, from) in out.each_row_mut().zip(self.each_row()) {
            to[..end - first].copy_from_slice(&from[first..end]);
        }
        out
    }

    pub fn resized(&self, columns: usize) -> Self {
        self.part(0..columns)
    }

    pub fn adjoint(&self) -> Self {
        let parts = self.scalar.parts();
        let mut out = Self::zeros_of(self.scalar, self.columns, self.rows);
        for (j, row) in out.each_row_mut().enumerate() {
            for (to, from) in row.chunks_exact_mut(parts).zip(self.each_row()) {
                to[parts - 1] = -from[j * parts + parts - 1];
                to[0] = from[j * parts];
            }
        }
        out
    }

    pub fn conjugated(mut self) -> Self {
        if self.scalar == Scalar::Complex {
            self.data.iter_mut().skip(1).step_by(2).for_each(|x| *x = -*x);
        }
        self
    }

    /// `[self, other]`.
    pub fn beside(&self, other: &Self) -> Self {
        Self::side_by_side(&[self.promoted(other.scalar), other.promoted(self.scalar)])
    }

    pub fn scaled(mut self, factor: f64) -> Self {
        self.scale(factor);
        self
    }

    pub fn scaled_columns(mut self, factor: impl Fn(usize) -> f64) -> Self {
        let factors = Vec::from_iter((0..self.width()).map(|at| factor(at / self.scalar.parts())));
        for row in self.each_row_mut() {
            row.iter_mut().zip(&factors).for_each(|(x, f)| *x *= f);
        }
        self
    }

    pub fn scale_rows(&mut self, factors: &[f64]) {
        for (row, factor) in self.each_row_mut().zip(factors) {
            row.iter_mut().for_each(|x| *x *= factor);
        }
    }

    /// Becomes `other`, which has this shape, with each row times its `factor`.
    pub fn set_scaled_rows(&mut self, pool: &Pool, other: &Self, factor: impl Fn(usize) -> f64 + Sync) {
        let stride = self.stride();
        let step = self.chunk_rows();
        let chunks = self.data[..self.rows * stride].chunks_mut(step * stride).zip(other.data.chunks(step * stride));
        pool.map(chunks.enumerate(), |(index, (to, from))| {
            for (row, (to, from)) in (index * step..).zip(to.chunks_exact_mut(stride).zip(from.chunks_exact(stride))) {
                let factor = factor(row);
                to.iter_mut().zip(from).for_each(|(to, x)| *to = factor * x);
            }
        });
    }

    /// `self += scale * other`.
    pub fn add(&mut self, scale: f64, other: &Self) {
        self.promote(other.scalar);
        let other = other.promoted(self.scalar);
        let pairs = self.data.iter_mut().zip(other.data());
        vectorized(
            #[inline(always)]
            || pairs.for_each(|(x, y)| *x += scale * y),
        );
    }

    /// Becomes the mean of itself and `other`.
    pub fn average(&mut self, other: &Self) {
        self.promote(other.scalar);
        let other = other.promoted(self.scalar);
        let pairs = self.data.iter_mut().zip(other.data());
        vectorized(
            #[inline(always)]
            || pairs.for_each(|(x, y)| *x = (*x + y) * 0.5),
        );
    }

    /// The inner product of each column with the same column of `other`.
    pub fn column_dots(&self, other: &Self) -> Vec<f64> {
        let own = self.promoted(other.scalar);
        let other = other.promoted(self.scalar);
        let tile = TILE_ROWS * own.stride();
        let parts = own.scalar.parts();
        let mut sums = vec![0.0; tile];
        vectorized(
            #[inline(always)]
            || {
                for (a, b) in own.data.chunks(tile).zip(other.data.chunks(tile)) {
                    for ((sum, x), y) in sums.iter_mut().zip(a).zip(b) {
                        *sum += x * y;
                    }
                }
            },
        );
        let part = |at: usize| sums[at..].iter().step_by(own.stride()).sum::<f64>();
        Vec::from_iter((0..self.columns).map(|j| (j * parts..(j + 1) * parts).map(part).sum()))
    }

    pub fn column_norms(&self) -> Vec<f64> {
        self.column_dots(self).into_iter().map(f64::sqrt).collect()
    }

    pub fn dot(&self, other: &Self) -> f64 {
        let own = self.promoted(other.scalar);
        let other = other.promoted(self.scalar);
        let groups = own.data.as_chunks::<TILE_ROWS>().0.iter().zip(other.data.as_chunks::<TILE_ROWS>().0);
        let mut sums = [0.0; TILE_ROWS];
        vectorized(
            #[inline(always)]
            || {
                for (a, b) in groups {
                    (0..TILE_ROWS).for_each(|lane| sums[lane] += a[lane] * b[lane]);
                }
            },
        );
        sums.iter().fold(0.0, |sum, x| sum + x)
    }

    pub fn squares(&self) -> f64 {
        self.dot(self)
    }

    pub fn is_finite(&self) -> bool {
        all_finite(&self.data)
    }

    /// The largest magnitude of a real or imaginary part.
    pub fn largest(&self) -> f64 {
        // One running maximum would make each entry wait for the last.
        let mut maxima = [0.0; TILE_ROWS];
        vectorized(
            #[inline(always)]
            || {
                for group in self.data.as_chunks::<TILE_ROWS>().0 {
                    for (max, x) in maxima.iter_mut().zip(group) {
                        *max = if x.abs() > *max { x.abs() } else { *max };
                    }
                }
            },
        );
        maxima.into_iter().fold(0.0, f64::max)
    }

    /// Rows in one unit of parallel work. It depends on the shape alone, so that sums come out the
    /// same on any number of threads, as processes that share a solve require.
    pub fn chunk_rows(&self) -> usize {
        (12_288 / self.stride()).max(256).next_multiple_of(TILE_ROWS)
    }

    /// `self' * other`.
    pub fn gram(&self, pool: &Pool, other: &Self) -> Self {
        fn over<T: Entry>(a: &Tall, b: &Tall, first: usize, len: usize) -> Tall {
            let mut sum = Tall::zeros_of(T::SCALAR, a.columns, b.columns);
            if b.columns == 0 {
                return sum;
            }
            let out = Tall::view_of(&mut sum.data[..a.columns * b.stride()], b.columns);
            let [a, b] = [a, b].map(|tall| tall.typed::<T>().subrows(first, len));
            matmul(out, Accum::Add, a.adjoint(), b, T::from(1.0), Par::Seq);
            sum
        }
        let a = &*self.promoted(other.scalar);
        let b = &*other.promoted(self.scalar);
        let step = self.chunk_rows();
        let part = |first: usize| by_scalar!(a.scalar, over(a, b, first, step.min(a.rows - first)));
        if self.rows <= step {
            return part(0);
        }
        let mut sum = Self::zeros_of(a.scalar, a.columns, b.columns);
        pool.map((0..self.rows).step_by(step), part).iter().for_each(|part| sum.add(1.0, part));
        sum
    }

    /// `self += scale * other * small`.
    pub fn add_product(&mut self, pool: &Pool, scale: f64, other: &Self, small: &Self) {
        self.accumulate(pool, Accum::Add, scale, other, small);
    }

    /// `self = other * small`, which has this shape already.
    pub fn set_product(&mut self, pool: &Pool, other: &Self, small: &Self) {
        self.accumulate(pool, Accum::Replace, 1.0, other, small);
    }

    fn accumulate(&mut self, pool: &Pool, accum: Accum, scale: f64, other: &Self, small: &Self) {
        fn over<T: Entry>(chunk: &mut [f64], first: usize, accum: Accum, scale: f64, a: &Tall, b: &Tall) {
            let out = Tall::view_of(chunk, b.columns);
            let rows = a.typed::<T>().subrows(first, out.nrows());
            matmul(out, accum, rows, b.typed::<T>(), T::from(scale), Par::Seq);
        }
        self.promote(other.scalar.max(small.scalar));
        let a = &*other.promoted(self.scalar);
        let b = &*small.promoted(self.scalar);
        let step = self.chunk_rows();
        let stride = self.stride();
        let chunks = self.data[..self.rows * stride].chunks_mut(step * stride);
        if a.columns > 0 && b.columns > 0 {
            pool.map(chunks.enumerate(), |(index, chunk)| {
                by_scalar!(a.scalar, over(chunk, index * step, accum, scale, a, b))
            });
        }
    }

    /// `self * small`.
    pub fn times(&self, pool: &Pool, small: &Self) -> Self {
        let mut out = Self::zeros_of(self.scalar.max(small.scalar), self.rows, small.columns);
        out.add_product(pool, 1.0, self, small);
        out
    }

    /// Removes the part of each column that lies in the span of the orthonormal `basis`.
    pub fn project_out(&mut self, pool: &Pool, basis: &Self) {
        if basis.columns > 0 {
            let overlap = basis.gram(pool, self);
            self.add_product(pool, -1.0, basis, &overlap);
        }
    }
}
