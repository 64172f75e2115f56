//! The guarantee of `auto`: a proposer's point stands alone only if it gains enough, and otherwise
//! competes with the CRFDR map. `docs/methods.md` has the proof. It holds for any proposer.

#[cfg(test)]
mod tests;

use super::contract::{Advance, Candidate, Method, Snapshot, Step};
use super::goal::Goal;
use super::sweeps;
use crate::error::{Error, Flow};
use crate::geometry::Iterate;
use crate::method::published::descent::Descent;
use crate::objective::Problem;

/// An offer must gain this share of what one ideal gradient step would.
const SUFFICIENT_SHARE: f64 = 1e-10;
/// The iterations that a proposer may spend on one offer. A detour takes less than half as many.
const PATIENCE: usize = 2000;

#[allow(clippy::large_enum_variant)] // Only one exists at a time.
pub enum Proposal {
    /// The proposer has spent an iteration, and needs more.
    Pending(Snapshot),
    Ready(Option<Step>),
}

/// A source of points, of which nothing is assumed.
pub trait Proposer {
    /// Spends an iteration on finding a successor to `at`.
    fn propose(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Proposal>;

    /// Ends a pending search, with what it has found.
    fn withdraw(&mut self, _problem: &mut Problem) -> Flow<Option<Step>> {
        Ok(None)
    }

    /// As [`Method::is_busy`].
    fn is_busy(&self, _goal: &Goal) -> bool {
        false
    }

    /// As [`Method::remark`].
    fn remark(&self) -> Option<String> {
        None
    }

    /// As [`Method::challenge`].
    fn challenge(&mut self, _: &mut Problem, _at: &Iterate, _: &Goal) -> Flow<Option<Step>> {
        Ok(None)
    }

    /// The second derivative of f along an entry of X, once it is known. It gives theta its units.
    fn curvature(&self) -> Option<f64>;

    /// As [`Method::unsettled`].
    fn unsettled(&self, _problem: &Problem) -> Result<Option<Candidate>, Error> {
        Ok(None)
    }
}

pub struct Guard<'user, P> {
    proposer: P,
    safeguard: Descent<'user>,
    /// Positive, and fixed for the solve by the first curvature.
    theta: Option<f64>,
    /// The iterations spent on the pending offer.
    waited: usize,
}

impl<'user, P: Proposer> Guard<'user, P> {
    pub fn new(proposer: P, safeguard: Descent<'user>) -> Self {
        Self {
            proposer,
            safeguard,
            theta: None,
            waited: 0,
        }
    }

    /// The sufficient-descent map of the proof: the successor of `at`, given the proposer's `offer`
    /// and the CRFDR map as `fallback`.
    fn judge(
        &mut self,
        problem: &mut Problem,
        (at, goal): (&Iterate, &Goal),
        offer: Option<Step>,
        fallback: fn(&mut Self, &mut Problem, &Iterate, &Goal) -> Flow<Option<Step>>,
    ) -> Flow<Option<Step>> {
        let offer =
            offer.filter(|Step(next, _)| next.rank() <= goal.bound && goal.improves(at, next));
        // Near a lower rank s(X) can vanish on the way to a trap, and the gradient cannot.
        let exposed = goal.is_near_lower_rank(&at.point) && problem.penalties.nuclear == 0.0;
        let mu = if exposed {
            at.gradient_norm
        } else {
            at.stationarity(goal.bound)
        };
        if let Some(Step(next, _)) = &offer {
            let gain = at.value - next.value;
            let sufficient = self
                .theta()
                .is_some_and(|theta| gain > 0.0 && gain >= theta * mu * mu);
            if sufficient || (!goal.is_near_lower_rank(&at.point) && goal.polishes(at, next)) {
                return Ok(offer);
            }
        }
        let safe = fallback(self, problem, at, goal)?;
        Ok(offer
            .into_iter()
            .chain(safe)
            .min_by(|a, b| a.0.value.total_cmp(&b.0.value)))
    }

    fn theta(&mut self) -> Option<f64> {
        let first = self
            .proposer
            .curvature()
            .map(|curvature| SUFFICIENT_SHARE / curvature);
        self.theta = self.theta.or(first.filter(|&theta| theta > 0.0));
        self.theta
    }

    /// The CRFDR map. The nuclear norm is smooth only at a fixed rank, so there it is the map at
    /// the point's own rank.
    fn safe_step(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        goal: &Goal,
    ) -> Flow<Option<Step>> {
        let mut goal = *goal;
        if problem.penalties.nuclear > 0.0 {
            (goal.bound, goal.rank_threshold) = (at.rank(), 0.0);
        }
        let futile = sweeps::is_futile(problem, at, &goal, self.proposer.curvature());
        if goal.bound == 0 || goal.is_rounding(at) || futile {
            return Ok(None);
        }
        self.safeguard.step(problem, at, &goal)
    }

    /// The CRFDR map's rank reduction, where it shows `at` to be a trap.
    fn safe_escape(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        goal: &Goal,
    ) -> Flow<Option<Step>> {
        let futile = sweeps::is_futile(problem, at, goal, self.proposer.curvature());
        if at.rank() < goal.bound || problem.penalties.nuclear > 0.0 || futile {
            return Ok(None);
        }
        self.safeguard.challenge(problem, at, goal)
    }
}

impl<P: Proposer> Method for Guard<'_, P> {
    fn advance(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Advance> {
        if sweeps::has_overshot(problem, at, goal, self.proposer.curvature()) {
            return Ok(Advance::Stuck);
        }
        let offer = match self.proposer.propose(problem, at, goal)? {
            Proposal::Pending(snapshot) if self.waited < PATIENCE => {
                self.waited += 1;
                return Ok(Advance::Within(snapshot));
            }
            Proposal::Pending(_) => self.proposer.withdraw(problem)?,
            Proposal::Ready(offer) => offer,
        };
        self.waited = 0;
        Ok(self
            .judge(problem, (at, goal), offer, Self::safe_step)?
            .into())
    }

    fn challenge(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        goal: &Goal,
    ) -> Flow<Option<Step>> {
        let offer = self.proposer.challenge(problem, at, goal)?;
        self.judge(problem, (at, goal), offer, Self::safe_escape)
    }

    fn is_busy(&self, goal: &Goal) -> bool {
        self.proposer.is_busy(goal)
    }

    fn remark(&self) -> Option<String> {
        self.proposer.remark()
    }

    fn unsettled(&self, problem: &Problem) -> Result<Option<Candidate>, Error> {
        self.proposer.unsettled(problem)
    }
}
