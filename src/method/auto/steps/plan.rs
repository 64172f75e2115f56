//! How a cycle starts and ends, and which plan follows from its end.

use crate::geometry::Iterate;
use crate::method::auto::completion::prior;
use crate::method::goal::Goal;
use crate::objective::Flaw;

/// Only a direction below this share of the strongest may be spare.
pub const WEAK_SHARE: f64 = 1e-3;
/// A weak direction is fading once it has shrunk to this share.
pub const FADING: f64 = 0.03;

/// The family of steps that a plan asks for. Which kind serves is decided in `kinds.rs`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    Lbfgs,
    Projection,
}

/// What a cycle does about the rank before its first step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rank {
    Hold,
    /// Raise it if the gradient shows that this rank has given what it can.
    Review,
    Raise,
}

/// How a cycle starts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Plan {
    pub family: Family,
    pub rank: Rank,
    /// The strength of the prior, or `None` to choose it by the start.
    pub prior: Option<f64>,
}

impl Plan {
    /// That of a solve's first cycle.
    pub const FIRST: Self = Self { family: Family::Lbfgs, rank: Rank::Review, prior: None };

    pub fn lbfgs(rank: Rank, prior: f64) -> Self {
        Self { family: Family::Lbfgs, rank, prior: Some(prior) }
    }

    pub fn projection(prior: f64) -> Self {
        Self { family: Family::Projection, rank: Rank::Hold, prior: Some(prior) }
    }
}

/// Why a cycle ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CycleEnd {
    /// The goal is met, as far as the cycle can tell.
    Reached,
    /// Its steps gain too slowly, and projection steps should go on.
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
    /// Whether it took all its steps.
    pub is_long: bool,
    /// What it did, with the prior as it was at the end.
    pub done: Plan,
}

impl CycleResult {
    /// Whether it was long, or ended for want of progress.
    pub fn was_slow_or_stalled(&self) -> bool {
        self.is_long || matches!(self.ending, CycleEnd::Exhausted | CycleEnd::Stuck | CycleEnd::Wasteful)
    }

    /// The plan that carries on from this cycle's end.
    pub fn next_plan(&self) -> Plan {
        let lbfgs = |rank| Plan { family: Family::Lbfgs, rank, ..self.done };
        match self.ending {
            CycleEnd::Slow if self.done.family == Family::Projection => self.done,
            CycleEnd::Slow => Plan::projection(prior::FULL),
            CycleEnd::Exhausted | CycleEnd::Stuck => lbfgs(Rank::Raise),
            _ => lbfgs(Rank::Review),
        }
    }

    /// What is left to try from the same point, if this cycle gained nothing: first to go without
    /// the prior, and then to raise the rank.
    pub fn retry(&self, can_grow: bool) -> Option<Plan> {
        let Plan { family, rank, prior } = self.done;
        let rank = if matches!(self.ending, CycleEnd::Flawed(_)) {
            Rank::Review
        } else if prior.is_some_and(|prior| prior > 0.0) {
            if rank == Rank::Review { Rank::Review } else { Rank::Hold }
        } else if can_grow && (rank == Rank::Review || family == Family::Projection) {
            Rank::Raise
        } else {
            return None;
        };
        Some(Plan::lbfgs(rank, 0.0))
    }
}

pub fn can_grow(at: &Iterate, goal: &Goal) -> bool {
    at.rank() < goal.bound && !goal.is_rounding(at)
}

#[cfg(test)]
mod tests {
    use super::CycleEnd::*;
    use super::Rank::*;
    use super::*;

    fn result(done: Plan, ending: CycleEnd) -> CycleResult {
        CycleResult { ending, is_long: false, done }
    }

    #[test]
    fn slow_steps_turn_to_projection_and_a_spent_rank_rises() {
        for (done, ending, next) in [
            (Plan::lbfgs(Review, 0.0), Slow, Plan::projection(prior::FULL)),
            (Plan::projection(0.5), Slow, Plan::projection(0.5)),
            (Plan::projection(0.5), Wasteful, Plan::lbfgs(Review, 0.5)),
            (Plan::projection(0.0), Exhausted, Plan::lbfgs(Raise, 0.0)),
            (Plan::lbfgs(Hold, 1.0), Stuck, Plan::lbfgs(Raise, 1.0)),
            (Plan::lbfgs(Raise, 1.0), Long(9.0), Plan::lbfgs(Review, 1.0)),
        ] {
            assert_eq!(result(done, ending).next_plan(), next, "{done:?} {ending:?}");
        }
    }

    #[test]
    fn a_retry_first_drops_the_prior_then_raises_the_rank_and_then_gives_up() {
        for (done, ending, can_grow, rank) in [
            (Plan::lbfgs(Review, 1.0), Stuck, true, Some(Review)),
            (Plan::lbfgs(Raise, 1.0), Stuck, true, Some(Hold)),
            (Plan::lbfgs(Review, 0.0), Stuck, true, Some(Raise)),
            (Plan::lbfgs(Review, 0.0), Stuck, false, None),
            (Plan::lbfgs(Raise, 0.0), Stuck, true, None),
            (Plan::lbfgs(Hold, 0.0), Stuck, true, None),
            (Plan::projection(0.0), Stuck, true, Some(Raise)),
            (Plan::lbfgs(Raise, 0.0), Flawed(""), false, Some(Review)),
        ] {
            let retry = result(done, ending).retry(can_grow);
            assert_eq!(retry, rank.map(|rank| Plan::lbfgs(rank, 0.0)), "{done:?} {ending:?}");
        }
    }
}
