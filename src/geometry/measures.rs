//! The paper's stationarity measure, and the size of a point's surroundings.

use super::iterate::Iterate;
use crate::error::Flow;
use crate::linalg::{FULL_ACCURACY, Side, Svd, leading_triplets};
use crate::objective::Problem;

/// A constant in f distorts f over its gradient as a measure of size. Within this range that ratio
/// is therefore capped at the next number, and only extreme units are believed.
const ORDINARY_SIZES: std::ops::Range<f64> = 1e-4..1e20;
const ORDINARY_CAP: f64 = 1e3;

/// The best approximation of the normal part with rank `bound` - rank X: the second term of the
/// projections onto the tangent cone and the restricted tangent cone, and the paper's large SVD.
pub fn normal_projection(problem: &mut Problem, at: &Iterate, bound: usize) -> Flow<Svd> {
    if at.rank() >= bound {
        return Ok(Svd::zero(problem.shape));
    }
    let context = problem.context;
    context.counts.large_svd.tick();
    let cancelled = at.tangent_norm.max(problem.penalty.threshold());
    let mut svd = leading_triplets(
        context,
        &mut at.normal(problem)?,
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
    let normal = normal_projection(problem, at, bound)?.shrunk(problem.penalty.threshold());
    Ok(at.tangent_norm.hypot(normal.squares().sqrt()))
}

/// A distance over which f changes markedly near `point`.
pub fn natural_size(problem: &mut Problem, point: &Svd) -> Flow<f64> {
    if point.rank() > 0 {
        return Ok(point.top());
    }
    let ratio = Iterate::at(problem, point.clone())?.map(|at| at.value.abs() / at.gradient_norm);
    Ok(match ratio.filter(|ratio| ratio.is_normal()) {
        Some(ratio) if ORDINARY_SIZES.contains(&ratio) => ratio.min(ORDINARY_CAP),
        ratio => ratio.unwrap_or(1.0),
    })
}
