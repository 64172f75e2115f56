//! When a sweep is put off or given up.
//!
//! Where a large gradient is known only through products, its exact norm takes a sweep through all
//! unit vectors. The test of convergence below full rank needs one, and so does the CRFDR map.

use super::goal::Goal;
use crate::geometry::Iterate;
use crate::objective::Problem;

/// The default Delta over the size of X, and the same where each reduction costs a sweep.
const THRESHOLD_SHARE: f64 = 1e-3;
const COSTLY_THRESHOLD_SHARE: f64 = 1e-10;
/// This far below the tolerance, the rank is not going to rise any more.
const OVERSHOOT: f64 = 1e-3;

/// What the proof of convergence at a point takes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Proof {
    Cheap,
    /// A sweep, which is made only for a point whose estimate passes.
    Costly,
    /// A sweep that waits until the method is stuck: by then the rank may be full, and the proof free.
    PutOff,
    /// A sweep of minutes, which is never made.
    GivenUp,
}

pub fn proof(problem: &Problem, at: &Iterate, bound: usize) -> Proof {
    if !problem.norm_is_costly() || !problem.penalty.is_smooth() {
        Proof::Cheap
    } else if at.rank() < bound && problem.norm_is_out_of_reach() {
        Proof::GivenUp
    } else if (1..bound).contains(&at.rank()) {
        Proof::PutOff
    } else {
        Proof::Costly
    }
}

/// The default Delta, where the largest singular value so far is `size`.
pub fn rank_threshold(problem: &Problem, size: f64) -> f64 {
    if problem.norm_is_costly() {
        COSTLY_THRESHOLD_SHARE * size
    } else {
        THRESHOLD_SHARE * size
    }
}

/// Whether the CRFDR map would sweep a vast gradient for a gain that f is too coarse to show.
pub fn is_futile(problem: &Problem, at: &Iterate, goal: &Goal, curvature: Option<f64>) -> bool {
    let sweeps = at.rank() < goal.bound || goal.is_near_lower_rank(&at.point);
    let unseen = |curvature| at.gradient_norm.powi(2) / curvature <= goal.noise(at.value);
    sweeps && problem.norm_is_out_of_reach() && curvature.is_some_and(unseen)
}

/// Whether to stop stepping toward a full rank that would make the proof free.
pub fn has_overshot(problem: &Problem, at: &Iterate, goal: &Goal, curvature: Option<f64>) -> bool {
    let far_below = at.gradient_norm <= OVERSHOOT * goal.tolerance;
    match proof(problem, at, goal.bound) {
        Proof::Cheap | Proof::Costly => false,
        Proof::PutOff => far_below,
        Proof::GivenUp => far_below && at.rank() > 0 && is_futile(problem, at, goal, curvature),
    }
}
