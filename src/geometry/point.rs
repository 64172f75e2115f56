//! What a solve moves.

use std::ops::Deref;
use std::rc::Rc;

use crate::linalg::{Scalar, Svd, norm};
use crate::objective::{Duals, Parameters};

/// All the unknowns of f: the matrix X, which it reads as, and any further parameters. Starts, iterates, offers and
/// results are points, while a direction or a projection is a plain [`Svd`].
#[derive(Clone)]
pub struct Point {
    matrix: Svd,
    pub parameters: Parameters,
    /// Under linear constraints, where a solve has left them. No step moves them.
    pub duals: Option<Rc<Duals>>,
}

impl Point {
    pub fn new(matrix: Svd) -> Self {
        Self { matrix, parameters: Parameters::NONE, duals: None }
    }

    /// The point that differs from this one only in its matrix.
    pub fn moved_to(&self, matrix: Svd) -> Self {
        Self { matrix, parameters: self.parameters.clone(), duals: self.duals.clone() }
    }

    /// The point that differs from this one only in its parameters.
    pub fn with_parameters(&self, parameters: Parameters) -> Self {
        Self { parameters, ..self.clone() }
    }

    /// With the best approximation of X of rank at most `rank`.
    pub fn truncated(&self, rank: usize) -> Self {
        self.moved_to(self.matrix.truncated(rank))
    }

    /// A bound on the terms y <A, X> of the Lagrangian, whose value has their rounding errors.
    pub fn size_of_multiplier_terms(&self) -> f64 {
        self.duals.as_ref().map_or(0.0, |duals| norm(duals.multipliers.iter().copied()) * self.squares().sqrt())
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
