//! What a solve moves.

use std::ops::Deref;

use crate::linalg::{Scalar, Svd};

/// All the unknowns of f: so far the matrix X alone, which it reads as. Starts, iterates, offers and
/// results are points, while a direction or a projection is a plain [`Svd`].
#[derive(Clone)]
pub struct Point {
    matrix: Svd,
}

impl Point {
    pub fn new(matrix: Svd) -> Self {
        Self { matrix }
    }

    /// The point that differs from this one only in its matrix.
    pub fn moved_to(&self, matrix: Svd) -> Self {
        Self { matrix }
    }

    /// With the best approximation of X of rank at most `rank`.
    pub fn truncated(&self, rank: usize) -> Self {
        self.moved_to(self.matrix.truncated(rank))
    }

    pub fn promote(&mut self, scalar: Scalar) {
        self.matrix.promote(scalar);
    }

    #[cfg(test)]
    pub fn matrix_mut(&mut self) -> &mut Svd {
        &mut self.matrix
    }
}

impl Deref for Point {
    type Target = Svd;

    fn deref(&self) -> &Svd {
        &self.matrix
    }
}
