//! The part of the negative gradient that is normal to the matrices of the point's rank.

use crate::error::Flow;
use crate::linalg::{Operator, Pair, Side, Tall};
use crate::objective::{Gradient, Slack};

/// The operator -(I - U U') G (I - V V').
pub struct Normal<'g, 'a, 'user> {
    pub(super) gradient: Gradient<'g, 'a, 'user>,
    pub(super) basis: &'g Pair,
    /// A factor of the gradient, shifted to be positive definite.
    pub(super) slack: Option<Slack>,
}

impl Operator for Normal<'_, '_, '_> {
    fn shape(&self) -> Pair<usize> {
        self.gradient.shape()
    }

    fn precondition(&mut self, residuals: &mut Tall) {
        self.slack.iter_mut().for_each(|slack| slack.solve(residuals));
    }

    fn kernel(&self) -> Option<&Tall> {
        Some(&self.basis.left)
    }

    fn apply(&mut self, side: Side, block: &Tall) -> Flow<Tall> {
        let pool = &self.gradient.context().pool;
        let mut block = block.clone().scaled(-1.0);
        block.project_out(pool, &self.basis[side.other()]);
        let mut product = self.gradient.apply(side, &block)?;
        product.project_out(pool, &self.basis[side]);
        Ok(product)
    }
}
