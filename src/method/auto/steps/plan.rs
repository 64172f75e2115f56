//! How a cycle starts and ends, and which plan follows from its end.

use crate::geometry::Iterate;
use crate::method::auto::completion::prior;
use crate::method::goal::Goal;
use crate::objective::Flaw;

/// Only a direction below this share of the strongest may be spare.
pub const WEAK_SHARE: f64 = 1e-3;
/// A weak direction is fading once it has shrunk to this share.
pub const FADING: f64 = 0.03;

/// The kind of a cycle's steps.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StepKind {
    /// L-BFGS, entrywise or general.
    Cheap,
    /// Variable projection, if f has an expansion.
    Varpro,
}

/// What a cycle does about the rank before its first step.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rank {
    Hold,
    /// Raise it if the gradient shows that this rank has given what it can.
    Review,
    Raise,
}

/// How a cycle starts.
#[derive(Clone, Copy)]
pub struct Plan {
    pub steps: StepKind,
    pub rank: Rank,
    /// The strength of the prior, or `None` to choose it by the start.
    pub prior: Option<f64>,
}

impl Plan {
    pub fn cheap(rank: Rank, prior: f64) -> Self {
        Self {
            steps: StepKind::Cheap,
            rank,
            prior: Some(prior),
        }
    }

    pub fn varpro(prior: f64) -> Self {
        Self {
            steps: StepKind::Varpro,
            rank: Rank::Hold,
            prior: Some(prior),
        }
    }
}

/// Why a cycle ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CycleEnd {
    /// The goal is met, as far as the cycle can tell.
    Reached,
    /// Its steps gain too slowly, and curvature steps should go on.
    Slow,
    /// It took all its steps, and more would help. With the condition number that they showed.
    Long(f64),
    /// A new cycle at this rank would help.
    Unfinished,
    /// This rank has given what it can.
    Exhausted,
    /// Its weakest direction is vanishing, which slows all steps.
    Fading,
    /// The steps cost more than they gain.
    Wasteful,
    /// The caller's preconditioner has this flaw.
    Flawed(Flaw),
    /// No step was found.
    Stuck,
}

/// How a cycle went.
#[derive(Clone, Copy)]
pub struct CycleResult {
    pub ending: CycleEnd,
    /// Whether it was long, or ended for want of progress.
    pub laboured: bool,

    /// What it did, with the prior as it was at the end.
    pub done: Plan,
}

impl CycleResult {
    /// The plan that carries on from this cycle's end.
    pub fn sequel(&self) -> Plan {
        let rank = match (self.ending, self.done.steps) {
            (CycleEnd::Slow, StepKind::Cheap) => return Plan::varpro(prior::FULL),
            (CycleEnd::Slow, StepKind::Varpro) => return self.done,
            (
                CycleEnd::Reached
                | CycleEnd::Long(_)
                | CycleEnd::Unfinished
                | CycleEnd::Fading
                | CycleEnd::Wasteful
                | CycleEnd::Flawed(_),
                _,
            ) => Rank::Review,
            (CycleEnd::Exhausted | CycleEnd::Stuck, _) => Rank::Raise,
        };
        Plan {
            steps: StepKind::Cheap,
            rank,
            ..self.done
        }
    }

    /// What is left to try from the same point, if this cycle gained nothing: first to go without
    /// the prior, and then to raise the rank.
    pub fn retry(&self, at: &Iterate, goal: &Goal) -> Option<Plan> {
        let had_prior = self.done.prior.is_some_and(|prior| prior > 0.0);
        let rank = match (had_prior, self.done.rank) {
            _ if matches!(self.ending, CycleEnd::Flawed(_)) => Rank::Review,
            (false, _) if self.done.steps == StepKind::Varpro && can_grow(at, goal) => Rank::Raise,
            (true, Rank::Review) => Rank::Review,
            (true, Rank::Hold | Rank::Raise) => Rank::Hold,
            (false, Rank::Review) if can_grow(at, goal) => Rank::Raise,
            (false, _) => return None,
        };
        Some(Plan::cheap(rank, 0.0))
    }
}

pub fn can_grow(at: &Iterate, goal: &Goal) -> bool {
    at.rank() < goal.bound && !goal.is_rounding(at)
}
