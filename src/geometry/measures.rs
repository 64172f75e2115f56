//! The paper's stationarity measure, and the size of a point's surroundings.

use super::iterate::Iterate;
use super::point::Point;
use super::search_path::SearchPath;
use crate::error::Flow;
use crate::linalg::{Random, Side, Svd};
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
    let mut svd = problem.variety().project(context, &mut at.normal(problem)?, bound - at.rank(), cancelled)?;
    for side in Side::BOTH {
        svd.basis[side].project_out(&context.pool, &at.point.basis[side]);
    }
    Ok(svd)
}

/// The paper's s(X) for matrices of rank at most `bound`.
pub fn exact_stationarity(problem: &mut Problem, at: &Iterate, bound: usize) -> Flow<f64> {
    let normal = normal_projection(problem, at, bound)?.shrunk(problem.penalty.threshold());
    Ok(at.tangent_norm.hypot(normal.squares().sqrt()).hypot(at.parameter_norm))
}

/// The steeper of a line at the point's rank and, if it `may_grow`, one along a new direction.
pub fn steepest_path(problem: &mut Problem, at: &Iterate, may_grow: bool) -> Flow<Option<SearchPath>> {
    let context = problem.context;
    let mut paths = vec![SearchPath::restricted(at)];
    if may_grow {
        let top = match &at.excess {
            Some(excess) if problem.is_psd() => excess.clone(),
            _ => problem.variety().sketch(context, &mut at.normal(problem)?, &mut Random::new(0), 1, 2)?,
        };
        paths.push(SearchPath::still(at).plus(&top, top.squares()));
    }
    Ok(paths.into_iter().max_by(|a, b| a.slope.total_cmp(&b.slope)).filter(|path| path.slope > 0.0))
}

/// A distance over which f changes markedly near `point`.
pub fn natural_size(problem: &mut Problem, point: &Point) -> Flow<f64> {
    if point.rank() > 0 {
        return Ok(point.top());
    }
    let ratio = Iterate::at(problem, point.clone())?.map(|at| at.value.abs() / at.gradient_norm);
    Ok(match ratio.filter(|ratio| ratio.is_normal()) {
        Some(ratio) if ORDINARY_SIZES.contains(&ratio) => ratio.min(ORDINARY_CAP),
        ratio => ratio.unwrap_or(1.0),
    })
}
