//! When a sweep is avoided.
//!
//! Where a large gradient is known only through products, its exact norm takes a sweep through all
//! unit vectors. The CRFDR map needs one below full rank.

use super::goal::Goal;
use crate::geometry::Iterate;
use crate::objective::Problem;

/// The default Delta over the size of X, and the same where each reduction costs a sweep.
const THRESHOLD_SHARE: f64 = 1e-3;
const COSTLY_THRESHOLD_SHARE: f64 = 1e-10;

/// The default Delta, where the largest singular value so far is `size`.
pub fn rank_threshold(problem: &Problem, size: f64) -> f64 {
    if problem.norm_is_costly() { COSTLY_THRESHOLD_SHARE * size } else { THRESHOLD_SHARE * size }
}

/// Whether the CRFDR map would sweep a vast gradient for a gain that f is too coarse to show.
pub fn is_futile(problem: &Problem, at: &Iterate, goal: &Goal, curvature: Option<f64>) -> bool {
    let sweeps = at.rank() < goal.bound || goal.is_near_lower_rank(&at.point);
    let unseen = |curvature| at.gradient_norm.powi(2) / curvature <= goal.noise(at.value);
    sweeps && problem.norm_is_out_of_reach() && curvature.is_some_and(unseen)
}
