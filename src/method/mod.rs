//! The maps from one point to the next.

mod accelerated;
mod descent;
mod erfd;
mod line_search;
mod projected;

pub use accelerated::Accelerated;
pub use descent::{Descent, Map};
pub use erfd::{Direction, Erfd, Restricted, Sparse};
pub use line_search::LineSearch;
pub use projected::{Pgd, ProjectedTangent};

use crate::error::{Error, Flow};
use crate::geometry::Iterate;
use crate::linalg::{Context, Svd};
use crate::objective::Problem;

/// What a method is asked to reach, and the scales of the problem.
#[derive(Clone, Copy)]
pub struct Goal {
    /// The paper's r.
    pub bound: usize,
    /// On stationarity, absolute.
    pub tolerance: f64,
    pub target_value: f64,
    /// The paper's Delta.
    pub rank_threshold: f64,
    /// Whether Delta is the library's choice, which it may raise for one iteration.
    pub threshold_is_free: bool,
    /// The size of the gradient that the relative tolerance refers to.
    pub gradient_scale: f64,
    /// The magnitude of f at the start. f may be computed with errors in proportion to it.
    pub value_scale: f64,
}

impl Goal {
    /// A change in f that rounding can explain.
    fn noise(&self, value: f64) -> f64 {
        1e-13 * value.abs().max(self.value_scale)
    }

    /// Whether the point has full rank and a smallest singular value of at most Delta.
    fn is_near_lower_rank(&self, point: &Svd) -> bool {
        point.rank() == self.bound && point.sigma[self.bound - 1] <= self.rank_threshold
    }
}

/// A point that a map proposes.
pub struct Candidate {
    pub point: Svd,
    pub value: f64,
    pub step: f64,
}

/// A new iterate and the step length that led to it.
pub struct Step(pub Iterate, pub f64);

/// The state of a method between two of its exact iterates.
#[derive(Clone, Copy)]
pub struct Glimpse {
    pub value: f64,
    pub rank: usize,
    pub stationarity: f64,
    pub step: f64,
}

pub enum Advance {
    Moved(Box<Step>),
    Within(Glimpse),
    /// No step lowers f.
    Stuck,
}

pub trait Method {
    /// One iteration from `at`, the latest exact iterate.
    fn advance(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Advance>;

    /// Looks for a better point near one whose stationarity is within the tolerance.
    fn challenge(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal)
    -> Flow<Option<Step>>;

    /// The best point since the latest exact iterate, if the method holds a better one.
    fn unsettled(&self, _context: &Context) -> Result<Option<Candidate>, Error> {
        Ok(None)
    }
}
