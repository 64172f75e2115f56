//! The part of the negative gradient that is normal to the matrices of the point's rank.

use super::iterate::Iterate;
use crate::error::Flow;
use crate::linalg::{FULL_ACCURACY, Operator, Pair, Side, Svd, Tall, leading_triplets};
use crate::objective::{Gradient, Problem};

/// The operator -(I - U U') G (I - V V').
pub struct Normal<'g, 'a, 'user> {
    gradient: Gradient<'g, 'a, 'user>,
    basis: &'g Pair,
}

impl<'g, 'a, 'user> Normal<'g, 'a, 'user> {
    pub fn new(problem: &'g mut Problem<'a, 'user>, at: &'g Iterate) -> Flow<Self> {
        Ok(Self {
            gradient: at.gradient(problem)?,
            basis: &at.point.basis,
        })
    }
}

impl Operator for Normal<'_, '_, '_> {
    fn shape(&self) -> Pair<usize> {
        self.gradient.shape()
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

/// The best approximation of the normal part with rank `bound` - rank X: the second term of the
/// projections onto the tangent cone and the restricted tangent cone, and the paper's large SVD.
pub fn normal_projection(problem: &mut Problem, at: &Iterate, bound: usize) -> Flow<Svd> {
    if at.rank() >= bound {
        return Ok(Svd::zero(problem.shape));
    }
    let context = problem.context;
    context.counts.large_svd.tick();
    let cancelled = at.tangent_norm.max(problem.penalties.nuclear);
    let mut svd = leading_triplets(
        context,
        &mut Normal::new(problem, at)?,
        bound - at.rank(),
        FULL_ACCURACY,
        cancelled,
    )?;
    for side in Side::BOTH {
        svd.basis[side].project_out(&context.pool, &at.point.basis[side]);
    }
    Ok(svd)
}

/// The paper's s(X) for matrices of rank at most `bound`.
pub fn exact_stationarity(problem: &mut Problem, at: &Iterate, bound: usize) -> Flow<f64> {
    let normal = normal_projection(problem, at, bound)?.shrunk(problem.penalties.nuclear);
    Ok(at.tangent_norm.hypot(normal.squares().sqrt()))
}
