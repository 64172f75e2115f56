//! How a task ends.

use crate::error::{Error, Halt, short};
use crate::objective::Watch;

/// How a solve ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// No solve has run since the objective or the start was set.
    #[default]
    NotSolved = 0,
    /// Stationarity is within the tolerance.
    Converged = 1,
    /// The objective is at most `target_value`.
    TargetReached = 2,
    /// No step lowers f, and yet convergence is not shown. The message says why.
    PrecisionLimit = 3,
    /// `max_iterations` or `max_evaluations` ran out.
    IterationLimit = 4,
    /// `max_seconds` ran out.
    TimeLimit = 5,
    /// The progress callback or a cancel ended it.
    Stopped = 6,
    /// An error ended it. The best point so far is readable.
    Failed = 7,
}

/// With the message that says why.
pub type Ending = (Status, String);

/// The figures of a point, each NaN where it is not known.
#[derive(Clone, Copy)]
pub struct Figures {
    pub value: f64,
    pub stationarity: f64,
    pub gradient_scale: f64,
    /// The norm of the gradient, at the latest point where it was measured.
    pub gradient_norm: f64,
    pub undetermined: f64,
    /// Whether the point meets the conditions for a minimum at any rank.
    pub is_certified: bool,
    /// No feasible X of any rank has a lower value, if f is convex.
    pub lower_bound: f64,
    /// The largest distance of X from a linear constraint, over the norm of X.
    pub violation: f64,
    pub rank_bound: usize,
    pub restarts: u64,
}

impl Figures {
    pub fn unknown(rank_bound: usize) -> Self {
        Self {
            value: f64::NAN,
            stationarity: f64::NAN,
            gradient_scale: f64::NAN,
            gradient_norm: f64::NAN,
            undetermined: f64::NAN,
            is_certified: false,
            lower_bound: f64::NAN,
            violation: f64::NAN,
            rank_bound,
            restarts: 0,
        }
    }
}

/// Whether a task came to an end by itself, and was not cut short.
pub fn is_finished(ending: &Result<Ending, Error>) -> bool {
    matches!(ending, Ok((Status::Converged | Status::PrecisionLimit, _)))
}

/// The ending of a task that could not go on.
pub fn halted(halt: Halt, watch: &Watch) -> Result<Ending, Error> {
    match halt {
        Halt::Failed(error) => Err(error),
        Halt::Stopped(by) => Ok((Status::Stopped, format!("stopped by {by}"))),
        Halt::OutOfEvaluations => Ok((
            Status::IterationLimit,
            format!("reached the evaluation limit max_evaluations = {}", short(watch.max_evaluations)),
        )),
        Halt::OutOfTime => {
            let limit = short(watch.max_seconds);
            Ok((Status::TimeLimit, format!("reached the time limit max_seconds = {limit}")))
        }
    }
}
