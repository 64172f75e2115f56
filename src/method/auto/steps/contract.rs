//! What the driver needs of a kind of step.

use super::plan::CycleEnd;
use crate::error::{Error, Flow};
use crate::method::auto::general::experience::Experience;
use crate::method::auto::varpro::step::VariableProjection;
use crate::method::contract::{Candidate, Snapshot};
use crate::method::goal::Goal;
use crate::objective::Problem;
use crate::runtime::Context;

/// The guard sees a point at least this often.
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

    fn finish(self: Box<Self>) -> Leftovers;
}

/// What a finished cycle passes on to the next.
#[derive(Default)]
pub struct Leftovers {
    /// The strength that the prior has fallen to.
    pub prior: f64,
    /// Whether it took all its steps.
    pub is_long: bool,
    /// The unit in which the work of variable projection is judged.
    pub cheap_steps: usize,
    /// Under the caller's preconditioner, what the last quarter of the steps gained.
    pub recent_gain: Option<f64>,
    /// From general steps in a metric of their own.
    pub experience: Option<Experience>,
    pub projection: Option<Box<VariableProjection>>,
}
