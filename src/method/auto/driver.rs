//! Carries out the order for one cycle: raises the rank, opens the cycle, steps and closes it.

use super::completion::prior;
use super::entrywise::cycle::STALLED_SHARE;
use super::kinds::{Cycle, Opening};
use super::knowledge::{Knowledge, Standing};
use super::rank::growth::Growth;
use super::rank::policy::{self, RankFacts};
use super::steps::plan::{CycleEnd, CycleResult, Family, Plan, Rank, can_grow};
use super::varpro::handover::{self, Handover};
use crate::error::{Error, Flow};
use crate::geometry::{Iterate, NewDirections, Point, SearchPath};
use crate::linalg::Random;
use crate::method::contract::{Candidate, Snapshot, Step};
use crate::method::goal::Goal;
use crate::method::line_search::best_step;
use crate::objective::Problem;
use crate::runtime::Context;

/// A start whose tangent share is below this is nearly stationary, and a prior would only pull it
/// away from its solution.
const WARM_SHARE: f64 = 0.05;
/// A gain below this share of f may be rounding, where f is badly conditioned.
const VISIBLE_GAIN: f64 = 1e-8;

/// A cycle that has been opened.
pub struct Running {
    /// `None` if no step could be taken from its start.
    cycle: Option<Cycle>,
    /// What it is doing.
    plan: Plan,
    /// The objective where it set out.
    anchor_value: f64,
}

impl Running {
    pub fn name(&self) -> Option<&'static str> {
        self.cycle.as_ref().map(|cycle| cycle.steps().name())
    }

    pub fn snapshot(&self, problem: &Problem, goal: &Goal) -> Option<Snapshot> {
        self.cycle.as_ref().map(|cycle| cycle.steps().snapshot(problem, goal))
    }

    /// Its best point so far, unless that is where it set out.
    pub fn best(&self, context: &Context) -> Result<Option<Candidate>, Error> {
        self.cycle.as_ref().map_or(Ok(None), |cycle| cycle.steps().best(context))
    }
}

/// A cycle that has ended, before f is known at its end.
pub struct Closed {
    result: CycleResult,
    anchor_value: f64,
    /// If the caller's preconditioner has guided it.
    recent_gain: Option<f64>,
}

pub struct Driver {
    pub knowledge: Knowledge,
    growth: Growth,
    handover: Handover,
    /// The condition number that the latest cycle has shown.
    condition: f64,
    /// The processor cycles of all steps so far, as estimated from the sizes.
    work: f64,
}

impl Driver {
    pub fn new(seed: u64) -> Self {
        Self {
            knowledge: Knowledge::new(seed),
            growth: Growth::new(Random::new(seed)),
            handover: Handover::default(),
            condition: 1.0,
            work: 0.0,
        }
    }

    pub fn work(&self) -> f64 {
        self.work
    }

    /// Whether variable projection has lately failed to pay.
    pub fn is_projection_barred(&self) -> bool {
        self.handover.is_barred()
    }

    /// A cycle from `at`. If the rank rises first, its prior is `new_rank_prior`. An f that names no
    /// entries has a prior only in a fresh start.
    pub fn open(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        goal: &Goal,
        plan: Plan,
        new_rank_prior: f64,
        is_afresh: bool,
    ) -> Flow<Running> {
        let new_directions = problem.variety().new_directions();
        let share = problem.tangent_share(at.tangent_norm.powi(2), at.gradient_norm.powi(2));
        let mut rank = policy::decide(RankFacts {
            asked: plan.rank,
            new_directions,
            is_zero: at.rank() == 0,
            has_loose_parameters: at.parameter_norm > goal.tolerance,
            can_grow: can_grow(at, goal),
            has_way_out: at
                .excess
                .as_ref()
                .is_some_and(|excess| new_directions == NewDirections::Any || excess.top() > at.tangent_norm),
            is_nearly_stationary: goal.trusts(at.tangent_norm),
            is_residual_normal: problem.penalty.is_smooth()
                && share <= STALLED_SHARE
                && self.knowledge.is_entrywise(problem),
        });
        let grown = match rank {
            Rank::Raise => self.grow(problem, at, goal)?,
            _ => None,
        };
        // A gradient that stays large, but offers no direction, is no reason to stop the steps again.
        let may_stay_large = new_directions == NewDirections::Positive || (at.rank() == 0 && problem.has_parameters());
        if rank == Rank::Raise && grown.is_none() && may_stay_large {
            rank = Rank::Hold;
        }
        self.measure_curvature(problem, at, goal, grown.is_some())?;

        let is_cold = grown.is_some() || (plan.prior.is_none() && share > WARM_SHARE);
        let has_prior = prior::applies(problem) || is_afresh;
        let prior = if is_cold { Some(new_rank_prior) } else { plan.prior }.filter(|_| has_prior).unwrap_or(0.0);
        let start = grown.as_ref().unwrap_or(&at.point);
        let mut cycle = None;
        // At X = 0 only parameters can move, and they have a curvature of their own.
        let curvature =
            if start.rank() > 0 { self.knowledge.curvature } else { problem.has_parameters().then_some(1.0) };
        if let Some(curvature) = curvature {
            let may_grow = start.rank() < goal.bound && !(rank == Rank::Hold && may_stay_large);
            let opening = Opening {
                anchor: at,
                start,
                family: plan.family,
                curvature,
                prior,
                may_grow,
                condition: self.condition,
            };
            cycle = Cycle::open(problem, opening, &mut self.knowledge, &self.handover)?;
        }
        let plan = match cycle.as_ref().map(Cycle::family) {
            Some(Family::Projection) => Plan::projection(prior),
            _ => Plan::lbfgs(rank, prior),
        };
        Ok(Running { cycle, plan, anchor_value: at.value })
    }

    /// A point of higher rank and lower value, if there is one.
    fn grow(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Option<Point>> {
        let knowledge = &mut self.knowledge;
        if knowledge.uses_preconditioner(problem) && problem.penalty.is_smooth() {
            match self.growth.grow_preconditioned(problem, at, goal, &mut knowledge.curvature)? {
                Ok(Some(grown)) => return Ok(Some(at.point.moved_to(grown))),
                Ok(None) => {}
                Err(flaw) => knowledge.preconditioner = Standing::SetAside(flaw),
            }
        }
        Ok(self
            .growth
            .grow(problem, at, goal, &knowledge.experience.metric, &mut knowledge.curvature)?
            .map(|grown| at.point.moved_to(grown)))
    }

    fn measure_curvature(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal, has_grown: bool) -> Flow<()> {
        let curvature = &mut self.knowledge.curvature;
        // A knee competes with f in the typical line, where a step measures the most sampled ones.
        let has_knee = !problem.penalty.is_convex() && !problem.penalty.is_smooth();
        if has_knee && (has_grown || curvature.is_none()) {
            *curvature = at.gradient(problem)?.mean_curvature()?.or(*curvature);
        }
        if curvature.is_none() {
            *curvature = best_step(problem, at, &mut SearchPath::restricted(at), None)?.map(|(step, _)| 1.0 / step);
        }
        // A late round sets out so near its end that f shows no gain. The gradient can still judge its steps.
        if curvature.is_none() && problem.traits.has_multipliers && goal.trusts(at.tangent_norm) {
            *curvature = Some(goal.gradient_scale / at.point.top()).filter(|guess| guess.is_normal());
        }
        Ok(())
    }

    /// One step. Returns how the cycle ends, if it does; it must then be closed.
    pub fn step(&mut self, problem: &mut Problem, running: &mut Running, goal: &Goal) -> Flow<Option<CycleEnd>> {
        let Some(cycle) = &mut running.cycle else {
            return Ok(Some(CycleEnd::Stuck));
        };
        let rank = cycle.steps().snapshot(problem, goal).rank;
        let cost = match cycle.family() {
            Family::Lbfgs => 1.0,
            Family::Projection => handover::expected_cost(problem, rank),
        };
        self.work += cost * handover::step_cycles(problem, rank);
        cycle.steps_mut().step(problem, goal)
    }

    /// A cycle's `best` point as an iterate, unless f fails there.
    pub fn end_at(&self, problem: &mut Problem, best: &Candidate, goal: &Goal) -> Flow<Option<Step>> {
        let end = problem
            .tentatively(|problem| problem.insist(|problem| Iterate::at(problem, best.point.clone())).map(Some))?;
        end.map(|end| Ok(Step { iterate: self.pruned(problem, end, goal)?, length: best.step })).transpose()
    }

    /// Takes in what a cycle has found out, which ended so.
    pub fn close(&mut self, running: Running, ending: CycleEnd) -> Closed {
        let Running { cycle, plan, anchor_value } = running;
        let mut result = CycleResult { ending, is_long: false, done: plan };
        let mut recent_gain = None;
        if let Some(cycle) = cycle {
            result.is_long = cycle.steps().is_long();
            result.done.prior = Some(cycle.steps().prior());
            recent_gain = cycle.finish(&mut self.knowledge, &mut self.handover);
        }
        if ending == CycleEnd::Wasteful || (ending == CycleEnd::Stuck && plan.family == Family::Projection) {
            self.handover.note_hand_back();
        }
        self.condition = match ending {
            CycleEnd::Long(condition) => condition,
            _ => 1.0,
        };
        Closed { result, anchor_value, recent_gain }
    }

    /// Judges the caller's preconditioner by what a cycle has gained at its `end`.
    pub fn assess(&mut self, closed: Closed, end: Option<&Iterate>) -> CycleResult {
        let Closed { result, anchor_value, recent_gain } = closed;
        let gain = end.map_or(0.0, |end| anchor_value - end.value) - VISIBLE_GAIN * anchor_value.abs();
        self.knowledge.preconditioner = self.knowledge.preconditioner.after(result.ending, gain, recent_gain);
        result
    }

    /// `end` without the directions that the gradient is driving to zero, where it need not vanish with them.
    fn pruned(&self, problem: &mut Problem, end: Iterate, goal: &Goal) -> Flow<Iterate> {
        let Some(curvature) = self.knowledge.curvature.filter(|_| end.has_kink()) else {
            return Ok(end);
        };
        let pulls = end.pulls();
        let dying = |&j: &usize| pulls[j] >= curvature * end.point.sigma[j];
        let kept = end.rank() - (0..end.rank()).rev().take_while(dying).count();
        // Under a smooth penalty spare directions fade together, and the trial of a lower rank takes them all at once.
        if kept == end.rank() || (kept > 0 && problem.penalty.is_smooth()) {
            return Ok(end);
        }
        let pruned = Iterate::at(problem, end.point.truncated(kept))?;
        Ok(pruned.filter(|pruned| goal.simplifies(&end, pruned)).unwrap_or(end))
    }
}
