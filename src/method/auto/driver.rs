//! Runs cycles one after another, and decides the steps, the rank and the prior of each.

use crate::error::{Error, Flow};
use crate::geometry::{Iterate, Line};
use crate::linalg::{Random, Svd};
use crate::method::auto::completion::prior;
use crate::method::auto::general::cycle::GeneralCycle;
use crate::method::auto::general::experience::Experience;
use crate::method::auto::rank::growth::Growth;
use crate::method::auto::steps::cheap::{CheapCycle, STALLED_SHARE, Settings};
use crate::method::auto::steps::contract::{Leftovers, Steps};
use crate::method::auto::steps::pace::Pace;
use crate::method::auto::steps::plan::{CycleEnd, CycleResult, Plan, Rank, StepKind, can_grow};
use crate::method::auto::varpro::cycle::VarproCycle;
use crate::method::auto::varpro::expansion::{Expansion, Selection};
use crate::method::auto::varpro::handover;
use crate::method::auto::varpro::handover::Handover;
use crate::method::auto::varpro::step::VariableProjection;
use crate::method::contract::{Candidate, Step};
use crate::method::goal::Goal;
use crate::method::line_search::best_step;
use crate::objective::Problem;
use crate::runtime::Context;

/// A start whose tangent share is below this is nearly stationary, and a prior would only pull it
/// away from its solution.
const WARM_SHARE: f64 = 0.05;
/// A gain below this share of f may be rounding, where f is badly conditioned.
const VISIBLE_GAIN: f64 = 1e-8;

pub struct Driver {
    /// What the next cycle is to do, or the open one is doing.
    pub plan: Plan,
    cycle: Option<Box<dyn Steps>>,
    /// The objective where the open cycle set out.
    anchor_value: f64,
    /// The lowest end of a cycle, until an iterate is as low. f may fail, or the solve be stopped, before it becomes one.
    pub record: Option<Candidate>,
    /// How the latest cycle went.
    pub last: CycleResult,
    /// What the latest cycle's steps are called.
    pub step_name: &'static str,
    /// Between cycles, once variable projection has run.
    pub projection: Option<Box<VariableProjection>>,
    /// False once f has turned out to have none, or one that is too large.
    has_expansion: bool,
    /// True once it has turned out not to be a sum over its entries.
    is_coupled: bool,
    handover: Handover,
    /// After a preconditioned cycle that ended badly: its recent gain, which other steps get one
    /// try to beat.
    contested: Option<f64>,
    pub growth: Growth,
    pub experience: Experience,
    /// The mean second derivative of f along an entry of X, once it has been measured.
    pub curvature: Option<f64>,
    /// The processor cycles of all steps so far, as estimated from the sizes.
    pub work: f64,
}

impl Driver {
    pub fn new(seed: u64) -> Self {
        let plan = Plan {
            prior: None,
            ..Plan::cheap(Rank::Review, 0.0)
        };
        Self {
            plan,
            cycle: None,
            anchor_value: 0.0,
            record: None,
            last: CycleResult {
                ending: CycleEnd::Reached,
                laboured: false,

                done: plan,
            },
            step_name: "",
            projection: None,
            has_expansion: true,
            is_coupled: false,
            handover: Handover::default(),
            contested: None,
            growth: Growth::new(Random::new(seed)),
            experience: Experience::new(Random::new(seed)),
            curvature: None,
            work: 0.0,
        }
    }

    fn is_preconditioned(&self, problem: &Problem) -> bool {
        problem.has_preconditioner() && self.contested.is_none()
    }

    /// Whether a cycle under this `prior` takes general steps. A callback gets the entrywise ones
    /// only if it depends on some entries and is not known to couple them, or for their prior.
    fn is_general(&self, problem: &Problem, prior: f64) -> bool {
        let is_opaque = problem.has_preconditioner() || prior::sees_all(problem) || self.is_coupled;
        !problem.traits.is_general()
            || (problem.traits.is_callback()
                && is_opaque
                && !(prior > 0.0 && self.is_scarce(problem)))
    }

    /// Whether probes have shown f to rest on hardly more measurements than X has unknowns.
    pub fn is_scarce(&self, problem: &Problem) -> bool {
        self.experience.is_scarce && !problem.penalty.is_any() && problem.traits.is_general()
    }

    /// Plans variable projection after cheap cycles that crept, each too short to tell that by itself.
    pub fn note_creep(&mut self) {
        if self.last.ending == CycleEnd::Unfinished && !self.handover.is_barred() {
            self.plan = Plan::varpro(prior::FULL);
        }
    }

    pub fn plans_varpro(&self) -> bool {
        self.plan.steps == StepKind::Varpro && self.has_expansion
    }

    /// Prepares variable projection, unless that has been tried before.
    pub fn expand(&mut self, problem: &mut Problem, at: &Iterate) -> Flow<()> {
        if self.has_expansion && self.projection.is_none() {
            self.projection = VariableProjection::new(problem, at)?.map(Box::new);
            self.has_expansion = self.projection.is_some();
            if !self.has_expansion
                && !self.is_general(problem, 0.0)
                && problem.traits.is_callback()
                && !problem.is_shared()
            {
                let few = Selection::few(problem.shape, true);
                self.is_coupled = Expansion::new(problem, &at.point, at.identity(), few)?.is_none();
            }
        }
        Ok(())
    }

    /// Whether the samples are known to form a pattern.
    pub fn has_pattern(&self) -> bool {
        self.projection
            .as_ref()
            .is_some_and(|projection| projection.has_pattern)
    }

    pub fn cycle(&self) -> Option<&dyn Steps> {
        self.cycle.as_deref()
    }

    /// One step of the open cycle, or of a new one from `at`. A new rank starts with `new_prior`.
    /// Returns how the cycle ends, if it does; it must then be closed.
    pub fn step(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        goal: &Goal,
        new_prior: f64,
    ) -> Flow<Option<CycleEnd>> {
        if self.cycle.is_none() {
            let mut plan = self.plan;
            let grown = self.prepare(problem, at, goal, &mut plan, new_prior)?;
            self.cycle = self.open(
                problem,
                at,
                (grown.as_ref().unwrap_or(&at.point), goal),
                plan,
            )?;
        }
        let Some(cycle) = &mut self.cycle else {
            return Ok(Some(CycleEnd::Stuck));
        };
        self.step_name = cycle.name();
        let (rank, is_cheap) = (
            cycle.snapshot(problem, goal).rank,
            self.plan.steps == StepKind::Cheap,
        );
        let cost = if is_cheap {
            1.0
        } else {
            handover::expected_cost(problem, rank)
        };
        self.work += cost * handover::cheap_cycles(problem, rank);
        cycle.step(problem, goal)
    }

    /// Raises the rank if that is where the gain lies, and makes `plan` say what was done and which
    /// prior goes with it.
    fn prepare(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        goal: &Goal,
        plan: &mut Plan,
        new_prior: f64,
    ) -> Flow<Option<Svd>> {
        let share = problem.tangent_share(at.tangent_norm.powi(2), at.gradient_norm.powi(2));
        // On a positive semidefinite set, the error of nearly converged steps looks like a new direction.
        let is_offered = at
            .excess
            .as_ref()
            .map(|excess| !problem.is_psd() || excess.top() > at.tangent_norm);
        let is_doubtful = problem.is_psd()
            && at.rank() > 0
            && goal.trusts(at.tangent_norm)
            && is_offered != Some(true);
        let stalled = at.rank() == 0
            || is_offered == Some(true)
            || (problem.penalty.is_smooth()
                && share <= STALLED_SHARE
                && !self.is_general(problem, 0.0));
        plan.rank = match plan.rank {
            Rank::Hold => Rank::Hold,
            _ if is_doubtful => Rank::Hold,
            Rank::Review if !stalled => Rank::Review,
            _ if can_grow(at, goal) => Rank::Raise,
            _ => Rank::Review,
        };
        let mut grown = None;
        if plan.rank == Rank::Raise
            && self.is_preconditioned(problem)
            && problem.penalty.is_smooth()
        {
            match self
                .growth
                .grow_preconditioned(problem, at, goal, &mut self.curvature)?
            {
                Ok(point) => grown = point,
                Err(flaw) => problem.found.flaw = Some(flaw),
            }
        }
        if plan.rank == Rank::Raise && grown.is_none() {
            grown = self.growth.grow(
                problem,
                at,
                goal,
                &self.experience.metric,
                &mut self.curvature,
            )?;
        }
        // A gradient that stays large, but offers no direction, is no reason to stop the steps again.
        if plan.rank == Rank::Raise && grown.is_none() && problem.is_psd() {
            plan.rank = Rank::Hold;
        }
        // The penalty competes with f in the typical line, where a step measures the most sampled ones.
        if !problem.penalty.is_convex()
            && !problem.penalty.is_smooth()
            && (grown.is_some() || self.curvature.is_none())
        {
            self.curvature = at.gradient(problem)?.mean_curvature()?.or(self.curvature);
        }
        if self.curvature.is_none() {
            let step = best_step(problem, at, &mut Line::restricted(at), None)?;
            self.curvature = step.map(|(step, _)| 1.0 / step);
        }
        if grown.is_some() || (plan.prior.is_none() && share > WARM_SHARE) {
            plan.prior = Some(new_prior);
        }
        Ok(grown)
    }

    /// A cycle from `start` that has to beat `anchor`, if one can start.
    fn open(
        &mut self,
        problem: &mut Problem,
        anchor: &Iterate,
        (start, goal): (&Svd, &Goal),
        plan: Plan,
    ) -> Flow<Option<Box<dyn Steps>>> {
        let prior = plan
            .prior
            .filter(|_| prior::applies(problem) || self.is_scarce(problem))
            .unwrap_or(0.0);
        (self.plan, self.anchor_value) = (Plan::cheap(plan.rank, prior), anchor.value);
        let Some(curvature) = self.curvature.filter(|_| start.rank() > 0) else {
            return Ok(None);
        };
        let has_room = handover::has_room_at(problem, start.rank());
        if plan.steps == StepKind::Varpro
            && has_room
            && let Some(lead) = Iterate::at(problem, start.clone())?
        {
            self.expand(problem, &lead)?;
            if let Some(mut projection) = self.projection.take() {
                projection.reset();
                self.plan = Plan::varpro(prior);
                let allowance = self.handover.allowance(problem, lead.rank());
                let cycle = VarproCycle::open(
                    problem,
                    projection,
                    anchor,
                    lead,
                    (curvature, prior),
                    allowance,
                );
                return Ok(Some(Box::new(cycle)));
            }
        }
        let condition = match self.last.ending {
            CycleEnd::Long(condition) => condition,
            _ => 1.0,
        };
        let is_callers = self.is_preconditioned(problem);
        let may_hand_over = has_room && self.has_expansion && !is_callers;
        let pace = Pace::new(
            condition,
            may_hand_over.then(|| self.handover.takeover(problem, start)),
        );
        if self.is_general(problem, prior) {
            let may_grow =
                start.rank() < goal.bound && !(plan.rank == Rank::Hold && problem.is_psd());
            let cycle = GeneralCycle::open(
                problem,
                (start, may_grow),
                &self.experience,
                Some(curvature).filter(|_| !is_callers),
                pace,
            )?;
            return Ok(cycle.map(|cycle| Box::new(cycle) as _));
        }
        let cycle = CheapCycle::open(problem, anchor, start, Settings { curvature, prior }, pace)?;
        Ok(cycle.map(|cycle| Box::new(cycle) as _))
    }

    /// Ends the open cycle, and plans to carry on from its end. Returns its best point, unless that
    /// is where it set out from.
    pub fn close(
        &mut self,
        problem: &mut Problem,
        best: Option<Candidate>,
        ending: CycleEnd,
        goal: &Goal,
    ) -> Flow<Option<Step>> {
        let mut next = None;
        if let Some(Candidate { point, step, .. }) = best
            && let Some(end) = problem.tentatively(|problem| {
                problem
                    .insist(|problem| Iterate::at(problem, point.clone()))
                    .map(Some)
            })?
        {
            next = Some(Step(self.pruned(problem, end, goal)?, step));
        }
        let mut left = Leftovers::default();
        if let Some(cycle) = self.cycle.take() {
            left = cycle.finish();
            self.plan.prior = Some(left.prior);
        }
        self.projection = left.projection.or(self.projection.take());
        if let Some(experience) = left.experience {
            self.experience = experience;
        }
        self.handover.note_cheap_steps(left.cheap_steps);
        if ending == CycleEnd::Wasteful
            || (ending == CycleEnd::Stuck && self.plan.steps == StepKind::Varpro)
        {
            self.handover.note_hand_back();
        }
        let gain = next
            .as_ref()
            .map_or(0.0, |next| self.anchor_value - next.0.value);
        self.review_preconditioner(problem, ending, left.recent_gain, gain);
        let is_spent = matches!(
            ending,
            CycleEnd::Exhausted | CycleEnd::Stuck | CycleEnd::Wasteful
        );
        self.last = CycleResult {
            ending,
            laboured: left.is_long || is_spent,

            done: self.plan,
        };
        self.plan = self.last.sequel();
        Ok(next)
    }

    /// After a cycle that made this `gain`. Only a preconditioned one has a `recent_gain`.
    fn review_preconditioner(
        &mut self,
        problem: &mut Problem,
        ending: CycleEnd,
        recent_gain: Option<f64>,
        gain: f64,
    ) {
        let gain = gain - VISIBLE_GAIN * self.anchor_value.abs();
        match (self.contested.take(), ending) {
            (_, CycleEnd::Flawed(flaw)) => problem.found.flaw = Some(flaw),
            (None, CycleEnd::Long(_) | CycleEnd::Stuck) => self.contested = recent_gain,
            (Some(own), _) if gain > own.max(0.0) => {
                problem.found.flaw = Some("steps without it gained more")
            }
            (Some(own), CycleEnd::Slow) => self.contested = Some(own - gain),
            _ => {}
        }
    }

    /// After a cycle from `at` that gained nothing, plans another way if one is left.
    pub fn retry(&mut self, at: &Iterate, goal: &Goal) -> bool {
        let plan = self.last.retry(at, goal);
        plan.map(|plan| self.plan = plan).is_some()
    }

    /// The best point of the open cycle.
    pub fn best(&self, context: &Context) -> Result<Option<Candidate>, Error> {
        self.cycle().map_or(Ok(None), |cycle| cycle.best(context))
    }

    /// `end` without the directions that the gradient is driving to zero, where it need not vanish with them.
    fn pruned(&self, problem: &mut Problem, end: Iterate, goal: &Goal) -> Flow<Iterate> {
        let Some(curvature) = self.curvature.filter(|_| end.has_kink()) else {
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
        Ok(pruned
            .filter(|pruned| goal.simplifies(&end, pruned))
            .unwrap_or(end))
    }
}
