//! The guarantee of `auto`: a proposer's point stands alone only if it gains enough, and otherwise
//! competes with the safeguard: the CRFDR map, or for positive semidefinite matrices a projected
//! gradient step. `docs/methods.md` has the proof. It holds for any proposer.

#[cfg(test)]
mod tests;

use super::contract::{Activity, Advance, Candidate, Method, Step};
use super::goal::Goal;
use super::parameter_step::parameter_step;

use crate::error::{Error, Flow};
use crate::geometry::Iterate;

use crate::method::published::descent::Descent;
use crate::objective::Problem;

/// An offer must gain this share of what one ideal gradient step would.
const SUFFICIENT_SHARE: f64 = 1e-10;
/// The iterations that a proposer may spend on one offer. A detour takes less than half as many.
const PATIENCE: usize = 2000;

/// A method whose points are only offers, of which nothing is assumed.
pub trait Proposer: Method {
    /// Ends a pending search, with what it has found.
    fn withdraw(&mut self, _: &mut Problem, _: &Goal) -> Flow<Option<Step>> {
        Ok(None)
    }

    /// The second derivative of f along an entry of X, once it is known. It gives theta its units.
    fn curvature(&self) -> Option<f64>;
}

/// The safeguard, or its way out of a trap alone.
type Fallback<G> = fn(&mut G, &mut Problem, &Iterate, &Goal) -> Flow<Option<Step>>;

pub struct Guard<'user, P> {
    proposer: P,
    safeguard: Descent<'user>,
    /// Positive, and fixed for the solve by the first curvature.
    theta: Option<f64>,
    /// The iterations spent on the pending offer.
    waited: usize,
    /// Whether the latest step was the safeguard's.
    has_stepped_in: bool,
}

impl<'user, P: Proposer> Guard<'user, P> {
    pub fn new(proposer: P, safeguard: Descent<'user>) -> Self {
        Self { proposer, safeguard, theta: None, waited: 0, has_stepped_in: false }
    }

    /// The sufficient-descent map of the proof: the successor of `at`, once the proposer's
    /// iterations have led to an offer or used up its patience.
    fn judge(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        goal: &Goal,
        proposal: Advance,
        fallback: Fallback<Self>,
    ) -> Flow<Advance> {
        self.has_stepped_in = false;
        let offer = match proposal {
            Advance::Within(_) if self.waited < PATIENCE => {
                self.waited += 1;
                return Ok(proposal);
            }
            Advance::Within(_) => self.proposer.withdraw(problem, goal)?,
            Advance::Moved(offer) => Some(*offer),
            Advance::Stuck => None,
        };
        self.waited = 0;
        let offer = offer.filter(|Step { iterate: next, .. }| next.rank() <= goal.bound && goal.improves(at, next));
        // Near a lower rank s(X) can vanish on the way to a trap, and the gradient cannot.
        let is_low = at.rank() < goal.bound || goal.is_near_lower_rank(&at.point);
        let exposed = is_low && problem.penalty.is_smooth();
        let mu = if exposed { at.gradient_norm.hypot(at.parameter_norm) } else { at.stationarity(goal.bound) };
        if let Some(Step { iterate: next, .. }) = &offer {
            let gain = at.value - next.value;
            // Parameters are fitted at X = 0 before any curvature is known, and there f at the start gives the units.
            let by_value = SUFFICIENT_SHARE * goal.value_scale / goal.gradient_scale.powi(2);
            let theta = self.theta().or(Some(by_value).filter(|theta| problem.has_parameters() && theta.is_normal()));
            let suffices = |mu: f64| theta.is_some_and(|theta| gain > 0.0 && gain >= theta * mu * mu);
            // To polish the tangent part does nothing about a direction outside X.
            let has_way_out = at.rank() < goal.bound
                && at.excess.as_ref().is_some_and(|excess| excess.top() > goal.tolerance.max(at.tangent_norm));
            let may_polish = !has_way_out && !goal.is_near_lower_rank(&at.point);
            if suffices(mu) || (may_polish && goal.polishes(at, next)) {
                return Ok(offer.into());
            }
            // A dual slack stays large at the answer. Its negative eigenvalues do not, and cannot vanish at a trap.
            if problem.traits.has_dual_slack()
                && suffices(at.tangent_norm.hypot(at.parameter_norm))
                && suffices(at.negativity_bound(problem, goal.tolerance)?)
            {
                return Ok(offer.into());
            }
        }
        let safe = fallback(self, problem, at, goal)?;
        let value = |step: &Option<Step>| step.as_ref().map_or(f64::INFINITY, |step| step.iterate.value);
        self.has_stepped_in = value(&safe) < value(&offer);
        Ok(if self.has_stepped_in { safe } else { offer }.into())
    }

    fn theta(&mut self) -> Option<f64> {
        let first = self.proposer.curvature().map(|curvature| SUFFICIENT_SHARE / curvature);
        self.theta = self.theta.or(first.filter(|&theta| theta > 0.0));
        self.theta
    }

    /// The better of the safeguard's map at fixed parameters, and a step in those at a fixed X.
    fn safe_step(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Option<Step>> {
        let steps = [self.matrix_step(problem, at, goal)?, parameter_step(problem, at, goal)?];
        Ok(steps.into_iter().flatten().min_by(|a, b| a.iterate.value.total_cmp(&b.iterate.value)))
    }

    /// The safeguard's map. The nuclear norm is smooth only at a fixed rank, so there it is the map at
    /// the point's own rank.
    fn matrix_step(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Option<Step>> {
        let mut goal = *goal;
        if !problem.penalty.is_smooth() {
            goal.bound = at.rank();
            goal.rank_threshold = 0.0;
        }
        if goal.bound == 0 || goal.is_rounding(at) {
            return Ok(None);
        }
        self.safeguard.step(problem, at, &goal)
    }

    /// The safeguard's step toward another direction, where that shows `at` to be a trap.
    fn safe_escape(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Option<Step>> {
        if at.rank() < goal.bound || !problem.penalty.is_smooth() {
            return Ok(None);
        }
        // A gain that rounding can explain shows no trap.
        Ok(self
            .safeguard
            .escape(problem, at, goal)?
            .filter(|step| at.value - step.iterate.value > goal.noise(at.value)))
    }
}

impl<P: Proposer> Method for Guard<'_, P> {
    fn begin(&mut self, problem: &Problem, bound: usize) {
        self.proposer.begin(problem, bound);
    }

    fn advance(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Advance> {
        let proposal = self.proposer.advance(problem, at, goal)?;
        self.judge(problem, at, goal, proposal, Self::safe_step)
    }

    fn challenge(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Advance> {
        let proposal = self.proposer.challenge(problem, at, goal)?;
        self.judge(problem, at, goal, proposal, Self::safe_escape)
    }

    fn step_name(&self) -> String {
        match self.has_stepped_in {
            true => "safeguard".into(),
            false => self.proposer.step_name(),
        }
    }

    fn activity(&self) -> Activity {
        self.proposer.activity()
    }

    fn unsettled(&self, problem: &Problem) -> Result<Option<Candidate>, Error> {
        self.proposer.unsettled(problem)
    }
}
