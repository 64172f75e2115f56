//! What a method is to the loop that runs it.

use super::goal::Goal;
use crate::error::{Error, Flow};
use crate::geometry::Iterate;
use crate::linalg::Svd;
use crate::objective::Problem;

/// A point that a map proposes.
#[derive(Clone)]
pub struct Candidate {
    pub point: Svd,
    pub value: f64,
    pub step: f64,
}

/// A new iterate and the step length that led to it.
pub struct Step(pub Iterate, pub f64);

/// The state of a method between two of its exact iterates.
#[derive(Clone, Copy)]
pub struct Snapshot {
    pub value: f64,
    pub rank: usize,
    pub stationarity: f64,
    pub step: f64,
}

pub enum Advance {
    Moved(Box<Step>),
    Within(Snapshot),
    /// No step lowers f.
    Stuck,
}

impl From<Option<Step>> for Advance {
    fn from(step: Option<Step>) -> Self {
        step.map_or(Self::Stuck, |step| Self::Moved(Box::new(step)))
    }
}

pub trait Method {
    /// One iteration from `at`, the latest exact iterate.
    fn advance(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Advance>;

    /// Looks for a better point near one whose stationarity is within the tolerance.
    fn challenge(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal)
    -> Flow<Option<Step>>;

    /// Whether it has work in hand that may lower f even from a stationary point.
    fn is_busy(&self, _goal: &Goal) -> bool {
        false
    }

    /// A sentence for the end of the solve's message.
    fn remark(&self) -> Option<String> {
        None
    }

    /// The best point of the work in hand, which need not be below the latest exact iterate.
    fn unsettled(&self, _problem: &Problem) -> Result<Option<Candidate>, Error> {
        Ok(None)
    }
}
