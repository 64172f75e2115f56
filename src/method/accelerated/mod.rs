//! `auto`: cycles of quasi-Newton steps, each judged on the caller's objective, with the CRFDR map
//! as the safeguard. `docs/methods.md` says why this keeps the paper's guarantee.

mod cycle;
mod detour;
mod growth;
mod lbfgs;
mod spikes;

use super::line_search::best_step;
use super::{Advance, Candidate, Descent, Goal, Method, Step};
use crate::error::{Error, Flow};
use crate::geometry::{Iterate, Line};
use crate::linalg::{Context, Random, Svd};
use crate::objective::Problem;
use cycle::{Cycle, Ending, Tuning};
use detour::Detour;
use growth::Growth;

/// A cycle must gain this share of what one ideal gradient step would.
const SUFFICIENT_SHARE: f64 = 1e-10;
/// A gradient this far below its scale is rounding, and offers no direction.
const ROUNDING_LEVEL: f64 = 1e-14;

pub struct Accelerated<'user> {
    safeguard: Descent<'user>,
    growth: Growth,
    cycle: Option<Cycle>,
    /// The mean second derivative of f along an entry of X, once it has been measured.
    curvature: Option<f64>,
    /// Fixed by the first measured curvature.
    theta: Option<f64>,
    /// The strength of the prior, or `None` before the first cycle.
    prior: Option<f64>,
    /// Whether the latest cycle has done all that its rank allows.
    exhausted: bool,
    /// Whether the open cycle began with an attempt to raise the rank.
    tried_growth: bool,
    /// Whether the latest cycle was long, or ended for want of progress.
    laboured: bool,
    detour: Option<Detour>,
    /// Those that lost, or led back to a spike.
    failed_detours: usize,
}

impl<'user> Accelerated<'user> {
    pub fn new(safeguard: Descent<'user>, seed: u64) -> Self {
        Self {
            safeguard,
            growth: Growth::new(Random::new(seed)),
            cycle: None,
            curvature: None,
            theta: None,
            prior: None,
            exhausted: false,
            tried_growth: false,
            laboured: false,
            detour: None,
            failed_detours: 0,
        }
    }

    /// Starts a cycle at `at`, or at a point of higher rank if that is where the gain lies. A
    /// new rank starts with this `prior`.
    fn open(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        goal: &Goal,
        prior: f64,
    ) -> Flow<Option<Cycle>> {
        let share = problem.tangent_share(at.tangent_norm.powi(2), at.gradient_norm.powi(2));
        let wanted = self.exhausted
            || at.excess.is_some()
            || (problem.penalties.nuclear == 0.0 && share <= cycle::STALLED_SHARE);
        self.tried_growth = (wanted || at.rank() == 0) && can_grow(at, goal);
        let mut grown = None;
        if self.tried_growth {
            grown = self.growth.grow(problem, at, goal, &mut self.curvature)?;
        }
        if self.curvature.is_none() {
            let step = best_step(problem, at, &mut Line::restricted(at), None)?;
            self.curvature = step.map(|(step, _)| 1.0 / step);
        }
        let Some(curvature) = self.curvature else {
            return Ok(None);
        };
        self.theta.get_or_insert(SUFFICIENT_SHARE / curvature);
        // The prior would only pull a start that is nearly stationary away from its solution.
        if grown.is_some() || (self.prior.is_none() && share > 0.05) {
            self.prior = Some(prior * f64::from(cycle::has_prior(problem)));
        }
        let tuning = Tuning {
            curvature,
            prior: *self.prior.get_or_insert(0.0),
        };
        Cycle::open(problem, at, grown.as_ref().unwrap_or(&at.point), tuning)
    }

    fn best_of_cycle(&self, context: &Context) -> Result<Option<Candidate>, Error> {
        self.cycle
            .as_ref()
            .map_or(Ok(None), |cycle| cycle.best(context))
    }

    /// The best point of the cycle, without directions that the nuclear penalty is driving to zero.
    fn close(&mut self, problem: &mut Problem) -> Flow<Option<Step>> {
        let Some(Candidate { point, step, .. }) = self.best_of_cycle(problem.context)? else {
            return Ok(None);
        };
        let Some(mut next) = Iterate::at(problem, point)? else {
            return Ok(None);
        };
        if let (Some(curvature), true) = (self.curvature, problem.penalties.nuclear > 0.0) {
            let pulls = next.products.left.column_dots(&next.point.basis.left);
            let dying = |&j: &usize| pulls[j] >= curvature * next.point.sigma[j];
            let kept = next.rank() - (0..next.rank()).rev().take_while(dying).count();
            if kept < next.rank()
                && let Some(pruned) = Iterate::at(problem, next.point.truncated(kept))?
                && pruned.value <= next.value
            {
                next = pruned;
            }
        }
        Ok(Some(Step(next, step)))
    }

    /// Whether `next` is enough of a gain over `at` to go without the safeguard.
    fn suffices(&self, problem: &Problem, at: &Iterate, next: &Iterate, goal: &Goal) -> bool {
        let measure = at.stationarity(goal.bound);
        let exposed = goal.is_near_lower_rank(&at.point) && problem.penalties.nuclear == 0.0;
        let mu = if exposed { at.gradient_norm } else { measure };
        let gain = at.value - next.value;
        gain > 0.0 && gain >= self.theta.unwrap_or(0.0) * mu * mu
    }

    /// The CRFDR map. The nuclear norm is smooth only at a fixed rank, so there it is the map at
    /// the point's own rank, and growth is left to the sketch.
    fn safeguard(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        goal: &Goal,
    ) -> Flow<Option<Step>> {
        let mut goal = *goal;
        if problem.penalties.nuclear > 0.0 {
            (goal.bound, goal.rank_threshold) = (at.rank(), 0.0);
        }
        if goal.bound == 0 || at.gradient_norm <= ROUNDING_LEVEL * goal.gradient_scale {
            return Ok(None);
        }
        if self.is_futile(problem, at, &goal) {
            return Ok(None);
        }
        self.safeguard.step(problem, at, &goal)
    }

    /// Whether the CRFDR map would sweep a vast gradient for a gain that f is too coarse to show.
    fn is_futile(&self, problem: &Problem, at: &Iterate, goal: &Goal) -> bool {
        let sweeps = at.rank() < goal.bound || goal.is_near_lower_rank(&at.point);
        let unseen = |curvature| at.gradient_norm.powi(2) / curvature <= goal.noise(at.value);
        sweeps && problem.norm_is_out_of_reach() && self.curvature.is_some_and(unseen)
    }

    /// A costly proof of convergence is put off in the hope of reaching full rank, where it is free.
    /// This far below the tolerance, that hope is given up.
    fn has_overshot(&self, problem: &Problem, at: &Iterate, goal: &Goal) -> bool {
        let waiting = problem.norm_is_costly() && (1..goal.bound).contains(&at.rank());
        waiting
            && problem.penalties.nuclear == 0.0
            && at.gradient_norm <= 1e-3 * goal.tolerance
            && (!problem.norm_is_out_of_reach() || self.is_futile(problem, at, goal))
    }

    /// Runs a whole cycle from `start`, and returns its end if that is better than `at`.
    fn try_from(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        start: Svd,
        goal: &Goal,
    ) -> Flow<Option<Step>> {
        let Some(start) = Iterate::at(problem, start)? else {
            return Ok(None);
        };
        if start.value <= at.value {
            return Ok(Some(Step(start, 0.0)));
        }
        let Some(curvature) = self.curvature else {
            return Ok(None);
        };
        let goal = Goal {
            tolerance: at.stationarity(goal.bound) / 10.0,
            ..*goal
        };
        self.cycle = Cycle::open(
            problem,
            at,
            &start.point,
            Tuning {
                curvature,
                prior: 0.0,
            },
        )?;
        while let Some(cycle) = &mut self.cycle
            && cycle.step(problem, &goal)?.is_none()
        {}
        let next = self.close(problem)?;
        self.cycle = None;
        Ok(next.filter(|next| next.0.value < at.value))
    }
}

fn can_grow(at: &Iterate, goal: &Goal) -> bool {
    at.rank() < goal.bound && at.gradient_norm > ROUNDING_LEVEL * goal.gradient_scale
}

impl Method for Accelerated<'_> {
    fn advance(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Advance> {
        if self.has_overshot(problem, at, goal) {
            return Ok(Advance::Stuck);
        }
        if std::mem::take(&mut self.laboured) {
            self.begin_detour(problem, at)?;
        }
        if let Some(advance) = self.follow_detour(problem, at, goal)? {
            return Ok(advance);
        }
        loop {
            if self.cycle.is_none() {
                self.cycle = self.open(problem, at, goal, cycle::FULL_PRIOR)?;
            }
            let mut ending = Ending::Stuck;
            if let Some(cycle) = &mut self.cycle {
                let Some(end) = cycle.step(problem, goal)? else {
                    return Ok(Advance::Within(cycle.glimpse(problem, goal)));
                };
                (ending, self.prior) = (end, Some(cycle.prior()));
            }
            let had_prior = self.prior.is_some_and(|prior| prior > 0.0);
            let mut best = self
                .close(problem)?
                .filter(|next| next.0.value < at.value || cycle::is_polished(at, &next.0, goal));
            self.exhausted = ending != Ending::Unfinished;
            let enough = best.as_ref().is_some_and(|next| {
                self.suffices(problem, at, &next.0, goal)
                    || (cycle::is_polished(at, &next.0, goal)
                        && !goal.is_near_lower_rank(&at.point))
            });
            if !enough {
                // Before the safeguard, which adds rank crudely, the fast steps get their other tries.
                let untried_growth =
                    !self.tried_growth && !self.growth.paused && can_grow(at, goal);
                if best.is_none() && (untried_growth || had_prior) {
                    (self.cycle, self.exhausted) = (None, untried_growth && !had_prior);
                    self.prior = Some(0.0);
                    self.growth.paused = self.tried_growth;
                    continue;
                }
                let safe = self.safeguard(problem, at, goal)?;
                if safe.as_ref().is_some_and(|safe| {
                    best.as_ref().is_none_or(|fast| safe.0.value < fast.0.value)
                }) {
                    best = safe;
                }
            }
            self.laboured = self.exhausted || self.cycle.as_ref().is_some_and(Cycle::is_long);
            (self.cycle, self.growth.paused) = (None, false);
            return Ok(best.map_or(Advance::Stuck, |step| Advance::Moved(Box::new(step))));
        }
    }

    fn challenge(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        goal: &Goal,
    ) -> Flow<Option<Step>> {
        // Directions too faint for the tolerance to vouch for may not be needed at all.
        let natural = at.point.top() / goal.gradient_scale;
        let reach = self
            .curvature
            .map_or(natural, |curvature| natural.max(1.0 / curvature));
        let faint = (100.0 * reach * at.stationarity(goal.bound)).max(1e-13 * at.point.top());
        let kept = at
            .point
            .sigma
            .partition_point(|&sigma| sigma > faint.min(1e-3 * at.point.top()));
        if kept < at.rank()
            && let Some(step) = self.try_from(problem, at, at.point.truncated(kept), goal)?
        {
            problem.context.counts.rank_reductions.tick();
            return Ok(Some(step));
        }
        if at.rank() < goal.bound {
            return Ok(None);
        }
        let suspect = at.gradient_norm > 1e-3 * goal.gradient_scale
            || at.point.sigma[goal.bound - 1] <= 1e-3 * at.point.top();
        let nuclear = problem.penalties.nuclear > 0.0;
        if (nuclear && goal.is_near_lower_rank(&at.point)) || (problem.norm_is_costly() && suspect)
        {
            // Where the cone cannot serve, the sketch proposes the direction to swap in.
            if let Some(step) = self.growth.exchange(problem, at, goal)? {
                return Ok(Some(step));
            }
        }
        if nuclear || self.is_futile(problem, at, goal) {
            return Ok(None);
        }
        self.safeguard.challenge(problem, at, goal)
    }

    fn unsettled(&self, context: &Context) -> Result<Option<Candidate>, Error> {
        let to_beat = self
            .detour
            .as_ref()
            .map_or(f64::INFINITY, |detour| detour.to_beat);
        Ok(self
            .best_of_cycle(context)?
            .filter(|best| best.value < to_beat))
    }
}
