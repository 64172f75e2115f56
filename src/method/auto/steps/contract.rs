//! What the driver needs of a kind of step.

use super::plan::CycleEnd;
use crate::error::{Error, Flow};

use crate::method::contract::{Candidate, Snapshot};
use crate::method::goal::Goal;
use crate::objective::Problem;
use crate::runtime::Context;

/// The most steps in a cycle.
pub const MAX_STEPS: usize = 100;
/// Under a nuclear penalty, a rank is exhausted once a cycle has cut the tangent norm to this share.
pub const NUCLEAR_STALL: f64 = 0.1;

/// A cycle: steps of one kind at one rank. Its result is its best point on the objective itself.
pub trait Steps {
    /// What the log calls them.
    fn name(&self) -> &'static str;

    /// One step. Returns how the cycle ends, if it does.
    fn step(&mut self, problem: &mut Problem, goal: &Goal) -> Flow<Option<CycleEnd>>;

    /// Its value is under the penalty of `problem`, which need not be the cycle's.
    fn snapshot(&self, problem: &Problem, goal: &Goal) -> Snapshot;

    /// The best point so far, unless that is the one that the cycle had to beat.
    fn best(&self, context: &Context) -> Result<Option<Candidate>, Error>;

    /// Whether it has taken all its steps.
    fn is_long(&self) -> bool;

    /// The strength that its prior has fallen to.
    fn prior(&self) -> f64 {
        0.0
    }
}
