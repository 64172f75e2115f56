//! Matrices with many rows and few columns: factors, bases and sketches.

use std::ops::{Index, IndexMut};

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};

use crate::runtime::{Buffer, Pool, padded};

/// Storage is rounded up to this many rows, so that flat loops need no remainder.
pub const TILE_ROWS: usize = 16;

/// `out += scale * a * b` on the calling thread.
pub fn multiply(out: MatMut<f64>, a: MatRef<f64>, b: MatRef<f64>, scale: f64) {
    matmul(out, Accum::Add, a, b, scale, Par::Seq);
}

/// A row-major matrix whose rows are padded to whole vectors. All padding is zero.
#[derive(Clone)]
pub struct Tall {
    rows: usize,
    columns: usize,
    data: Buffer<f64>,
}

impl Tall {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        let len = rows.next_multiple_of(TILE_ROWS);
        Self {
            rows,
            columns,
            data: Buffer::zeros(len.saturating_mul(padded(columns))),
        }
    }

    pub fn from_fn(
        rows: usize,
        columns: usize,
        mut entry: impl FnMut(usize, usize) -> f64,
    ) -> Self {
        let mut tall = Self::zeros(rows, columns);
        tall.update(|i, j, _| entry(i, j));
        tall
    }

    pub fn from_view(view: MatRef<f64>) -> Self {
        Self::from_fn(view.nrows(), view.ncols(), |i, j| view[(i, j)])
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

    pub fn stride(&self) -> usize {
        padded(self.columns)
    }

    /// All storage, padding included.
    pub fn data(&self) -> &[f64] {
        &self.data
    }

    pub fn data_mut(&mut self) -> &mut [f64] {
        &mut self.data
    }

    pub fn row(&self, i: usize) -> &[f64] {
        &self.data[i * self.stride()..][..self.columns]
    }

    pub fn row_mut(&mut self, i: usize) -> &mut [f64] {
        let start = i * self.stride();
        &mut self.data[start..][..self.columns]
    }

    pub fn each_row(&self) -> impl Iterator<Item = &[f64]> {
        let rows = self.data.chunks_exact(self.stride()).take(self.rows);
        rows.map(|row| &row[..self.columns])
    }

    pub fn each_row_mut(&mut self) -> impl Iterator<Item = &mut [f64]> {
        let (stride, columns) = (self.stride(), self.columns);
        let rows = self.data.chunks_exact_mut(stride).take(self.rows);
        rows.map(move |row| &mut row[..columns])
    }

    pub fn view(&self) -> MatRef<'_, f64> {
        MatRef::from_row_major_slice_with_stride(&self.data, self.rows, self.columns, self.stride())
    }

    /// Whole padded rows, cut from a matrix with `columns` columns, as a view.
    pub fn view_of(rows: &mut [f64], columns: usize) -> MatMut<'_, f64> {
        let (stride, len) = (padded(columns), rows.len());
        // Transposed, because faer 0.24's mutable row-major constructor swaps the strides.
        MatMut::from_column_major_slice_with_stride_mut(rows, columns, len / stride, stride)
            .transpose_mut()
    }

    /// Replaces each entry with `entry(row, column, old)`.
    pub fn update(&mut self, mut entry: impl FnMut(usize, usize, f64) -> f64) {
        for (i, row) in self.each_row_mut().enumerate() {
            for (j, x) in row.iter_mut().enumerate() {
                *x = entry(i, j, *x);
            }
        }
    }

    pub fn read_column_major(&mut self, packed: &[f64]) {
        let rows = self.rows;
        self.update(|i, j, _| packed[i + j * rows]);
    }

    pub fn write_column_major(&self, packed: &mut [f64]) {
        for (i, row) in self.each_row().enumerate() {
            for (j, &x) in row.iter().enumerate() {
                packed[i + j * self.rows] = x;
            }
        }
    }

    /// The first `columns` columns, filled up with zero columns if there are fewer.
    pub fn resized(&self, columns: usize) -> Self {
        let mut out = Self::zeros(self.rows, columns);
        let kept = columns.min(self.columns);
        for (to, from) in out.each_row_mut().zip(self.each_row()) {
            to[..kept].copy_from_slice(&from[..kept]);
        }
        out
    }

    /// `[self, other]`.
    pub fn beside(&self, other: &Self) -> Self {
        let mut out = self.resized(self.columns + other.columns);
        for (to, from) in out.each_row_mut().zip(other.each_row()) {
            to[self.columns..].copy_from_slice(from);
        }
        out
    }

    pub fn scaled(mut self, factor: f64) -> Self {
        self.data.iter_mut().for_each(|x| *x *= factor);
        self
    }

    pub fn scaled_columns(mut self, factor: impl Fn(usize) -> f64) -> Self {
        let factors: Vec<f64> = (0..self.columns).map(factor).collect();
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

    /// `self += scale * other`.
    pub fn add(&mut self, scale: f64, other: &Self) {
        let pairs = self.data.iter_mut().zip(other.data());
        pairs.for_each(|(x, y)| *x += scale * y);
    }

    /// The inner product of each column with the same column of `other`.
    pub fn column_dots(&self, other: &Self) -> Vec<f64> {
        let tile = TILE_ROWS * self.stride();
        let mut sums = vec![0.0; tile];
        for (a, b) in self.data.chunks(tile).zip(other.data.chunks(tile)) {
            for ((sum, x), y) in sums.iter_mut().zip(a).zip(b) {
                *sum += x * y;
            }
        }
        let column = |j| sums[j..].iter().step_by(self.stride()).sum();
        (0..self.columns).map(column).collect()
    }

    pub fn column_norms(&self) -> Vec<f64> {
        self.column_dots(self).into_iter().map(f64::sqrt).collect()
    }

    pub fn dot(&self, other: &Self) -> f64 {
        self.column_dots(other).iter().fold(0.0, |sum, x| sum + x)
    }

    pub fn squares(&self) -> f64 {
        self.dot(self)
    }

    pub fn largest(&self) -> f64 {
        // One running maximum would make each entry wait for the last.
        let mut maxima = [0.0; TILE_ROWS];
        for group in self.data.as_chunks::<TILE_ROWS>().0 {
            for (max, x) in maxima.iter_mut().zip(group) {
                *max = if x.abs() > *max { x.abs() } else { *max };
            }
        }
        maxima.into_iter().fold(0.0, f64::max)
    }

    /// Rows in one unit of parallel work. It depends on the shape alone, so that sums come out the
    /// same on any number of threads, as processes that share a solve require.
    pub fn chunk_rows(&self) -> usize {
        (12_288 / self.stride())
            .max(256)
            .next_multiple_of(TILE_ROWS)
    }

    /// `self' * other`.
    pub fn gram(&self, pool: &Pool, other: &Self) -> Mat<f64> {
        let (a, b, step) = (self.view(), other.view(), self.chunk_rows());
        let zeros = || Mat::zeros(a.ncols(), b.ncols());
        let parts = pool.map((0..self.rows).step_by(step), |first| {
            let (len, mut part) = (step.min(a.nrows() - first), zeros());
            let (a, b) = (a.subrows(first, len), b.subrows(first, len));
            multiply(part.as_mut(), a.transpose(), b, 1.0);
            part
        });
        parts.into_iter().fold(zeros(), |sum, part| sum + part)
    }

    /// `self += scale * other * small`.
    pub fn add_product(&mut self, pool: &Pool, scale: f64, other: &Self, small: MatRef<f64>) {
        let (step, stride, columns) = (self.chunk_rows(), self.stride(), self.columns);
        let chunks = self.data[..self.rows * stride].chunks_mut(step * stride);
        pool.map(chunks.enumerate(), |(index, chunk)| {
            let out = Self::view_of(chunk, columns);
            let rows = other.view().subrows(index * step, out.nrows());
            multiply(out, rows, small, scale);
        });
    }

    /// `self * small`.
    pub fn times(&self, pool: &Pool, small: MatRef<f64>) -> Self {
        let mut out = Self::zeros(self.rows, small.ncols());
        out.add_product(pool, 1.0, self, small);
        out
    }

    /// Removes the part of each column that lies in the span of the orthonormal `basis`.
    pub fn project_out(&mut self, pool: &Pool, basis: &Self) {
        if basis.columns > 0 {
            let overlap = basis.gram(pool, self);
            self.add_product(pool, -1.0, basis, overlap.as_ref());
        }
    }
}

/// The two sides of an m-by-n matrix: what is on the left has m rows, on the right n.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Left,
    Right,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Left, Self::Right];

    pub fn other(self) -> Self {
        match self {
            Self::Left => Self::Right,
            Self::Right => Self::Left,
        }
    }
}

/// One thing for each side. A plain `Pair` holds the factors of `left * right'`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Pair<T = Tall> {
    pub left: T,
    pub right: T,
}

impl<T> Pair<T> {
    pub fn new(left: T, right: T) -> Self {
        Self { left, right }
    }

    pub fn from_fn(mut make: impl FnMut(Side) -> T) -> Self {
        Self::new(make(Side::Left), make(Side::Right))
    }

    /// `this` on `side`, and `other` opposite.
    pub fn with(side: Side, this: T, other: T) -> Self {
        match side {
            Side::Left => Self::new(this, other),
            Side::Right => Self::new(other, this),
        }
    }

    /// What is on `side`, and what is opposite.
    pub fn starting_at(self, side: Side) -> (T, T) {
        let ordered = Self::with(side, self.left, self.right);
        (ordered.left, ordered.right)
    }

    pub fn as_ref(&self) -> Pair<&T> {
        Pair::from_fn(|side| &self[side])
    }

    pub fn as_mut(&mut self) -> Pair<&mut T> {
        Pair::new(&mut self.left, &mut self.right)
    }

    pub fn map<U>(self, mut change: impl FnMut(T) -> U) -> Pair<U> {
        Pair::new(change(self.left), change(self.right))
    }
}

impl Pair {
    pub fn zeros(shape: Pair<usize>, columns: usize) -> Self {
        shape.map(|rows| Tall::zeros(rows, columns))
    }

    pub fn shape(&self) -> Pair<usize> {
        self.as_ref().map(Tall::rows)
    }

    pub fn columns(&self) -> usize {
        self.left.columns
    }

    /// The inner product of two pairs, each taken as one vector.
    pub fn dot(&self, other: &Self) -> f64 {
        self.left.dot(&other.left) + self.right.dot(&other.right)
    }

    /// `self += scale * other`.
    pub fn add(&mut self, scale: f64, other: &Self) {
        Side::BOTH
            .iter()
            .for_each(|&side| self[side].add(scale, &other[side]));
    }

    pub fn scaled(self, factor: f64) -> Self {
        self.map(|tall| tall.scaled(factor))
    }

    /// The entry of `left * right'` at `position`.
    #[inline]
    pub fn entry(&self, position: Pair<usize>) -> f64 {
        let pairs = self
            .left
            .row(position.left)
            .iter()
            .zip(self.right.row(position.right));
        pairs.map(|(left, right)| left * right).sum()
    }

    /// The norm of each term `left[:, j] * right[:, j]'`.
    pub fn term_norms(&self) -> Vec<f64> {
        let norms = self.as_ref().map(Tall::column_norms);
        let pairs = norms.left.iter().zip(&norms.right);
        pairs.map(|(left, right)| left * right).collect()
    }
}

impl Pair<usize> {
    /// The side with fewer rows; the right one on a tie.
    pub fn shorter(self) -> Side {
        if self.left < self.right {
            Side::Left
        } else {
            Side::Right
        }
    }

    pub fn min(self) -> usize {
        self.left.min(self.right)
    }

    pub fn total(self) -> usize {
        self.left + self.right
    }

    pub fn area(self) -> f64 {
        self.left as f64 * self.right as f64
    }
}

impl<T> Index<Side> for Pair<T> {
    type Output = T;
    fn index(&self, side: Side) -> &T {
        match side {
            Side::Left => &self.left,
            Side::Right => &self.right,
        }
    }
}

impl<T> IndexMut<Side> for Pair<T> {
    fn index_mut(&mut self, side: Side) -> &mut T {
        self.as_mut().starting_at(side).0
    }
}
