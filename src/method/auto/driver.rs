//! Runs cycles one after another, and decides the steps, the rank and the prior of each.

use crate::error::{Error, Flow};
use crate::geometry::{Iterate, Line};
use crate::linalg::{Random, Svd};
use crate::method::auto::completion::prior;
use crate::method::auto::rank::growth::Growth;
use crate::method::auto::steps::cheap::{CheapCycle, STALLED_SHARE, Settings};
use crate::method::auto::steps::plan::{CycleEnd, CycleResult, Plan, Rank, StepKind, can_grow};
use crate::method::auto::steps::preconditioned::{PreconditionedCycle, Standing};
use crate::method::auto::varpro::cycle::VarproCycle;
use crate::method::auto::varpro::handover;
use crate::method::auto::varpro::handover::Handover;
use crate::method::auto::varpro::step::VariableProjection;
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

enum Phase {
    Planned(Plan),
    /// With what was done about the rank: held, reviewed and kept, or raised.
    Cheap(Box<CheapCycle>, Rank),
    /// Cheap steps under the caller's preconditioner.
    Preconditioned(Box<PreconditionedCycle>, Rank),
    /// It holds the projection while it runs.
    Varpro(Box<VarproCycle>, Box<VariableProjection>),
}

/// The means for curvature steps, which are built when they are first wanted.
enum Means {
    Unbuilt,
    Ready(Box<VariableProjection>),
    Lacking,
}

pub enum Turn {
    Stepped(Snapshot),
    Ended(Box<CycleResult>),
}

pub struct Driver {
    phase: Phase,
    means: Means,
    handover: Handover,
    /// How the latest cycle ended.
    pub ending: CycleEnd,
    pub guide: Standing,
    /// The objective where the open cycle set out.
    anchor_value: f64,
    pub growth: Growth,
    /// The mean second derivative of f along an entry of X, once it has been measured.
    pub curvature: Option<f64>,
}

impl Driver {
    pub fn new(seed: u64, is_steep: bool) -> Self {
        Self {
            phase: Phase::Planned(Plan {
                steps: StepKind::Cheap,
                rank: Rank::Review,
                prior: None,
            }),
            means: Means::Unbuilt,
            handover: Handover::new(is_steep),
            ending: CycleEnd::Reached,
            guide: Standing::Trusted,
            anchor_value: 0.0,
            growth: Growth::new(Random::new(seed)),
            curvature: None,
        }
    }

    /// Takes a preconditioner that has been set aside out of the problem.
    pub fn review_guide(&self, problem: &mut Problem) {
        if matches!(self.guide, Standing::SetAside(_)) {
            problem.preconditioner = None;
        }
    }

    fn is_preconditioned(&self, problem: &Problem) -> bool {
        problem.preconditioner.is_some() && matches!(self.guide, Standing::Trusted)
    }

    /// Replaces the plan, or the open cycle.
    pub fn plan(&mut self, plan: Plan) {
        if let Phase::Varpro(_, projection) =
            std::mem::replace(&mut self.phase, Phase::Planned(plan))
        {
            self.means = Means::Ready(projection);
        }
    }

    /// The kind of steps that come next.
    pub fn next_steps(&self) -> StepKind {
        match (&self.phase, &self.means) {
            (Phase::Planned(_), Means::Lacking)
            | (Phase::Cheap(..) | Phase::Preconditioned(..), _) => StepKind::Cheap,
            (Phase::Planned(plan), _) => plan.steps,
            (Phase::Varpro(..), _) => StepKind::Varpro,
        }
    }

    /// The projection between cycles, once curvature steps have been taken.
    pub fn projection(&self) -> Option<&VariableProjection> {
        match &self.means {
            Means::Ready(projection) => Some(projection),
            Means::Unbuilt | Means::Lacking => None,
        }
    }

    /// One step of the open cycle, or of a new one from `at`. A new rank starts with `new_prior`.
    pub fn turn(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        goal: &Goal,
        new_prior: f64,
    ) -> Flow<Turn> {
        if let Phase::Planned(mut plan) = self.phase {
            let grown = self.prepare(problem, at, goal, &mut plan, new_prior)?;
            self.open(problem, at, grown.as_ref().unwrap_or(&at.point), plan)?;
        }
        let (ending, snapshot) = match &mut self.phase {
            Phase::Planned(_) => {
                return Ok(Turn::Ended(Box::new(self.close(problem, CycleEnd::Stuck)?)));
            }
            Phase::Cheap(cycle, _) => {
                self.handover.note_cheap_step();
                (cycle.step(problem, goal)?, cycle.snapshot(problem, goal))
            }
            Phase::Preconditioned(cycle, _) => (cycle.step(problem, goal)?, cycle.snapshot()),
            Phase::Varpro(cycle, projection) => {
                (cycle.step(projection, problem, goal)?, cycle.snapshot(goal))
            }
        };
        Ok(match ending {
            None => Turn::Stepped(snapshot),
            Some(ending) => Turn::Ended(Box::new(self.close(problem, ending)?)),
        })
    }

    /// Runs a whole cycle of these `steps` from `start`, and returns its best point below the
    /// `anchor`. The plan stays as it was.
    pub fn try_from(
        &mut self,
        problem: &mut Problem,
        anchor: &Iterate,
        start: &Svd,
        goal: &Goal,
        trial: Plan,
    ) -> Flow<Option<Step>> {
        let Phase::Planned(plan) = self.phase else {
            return Ok(None);
        };
        self.open(problem, anchor, start, trial)?;
        let mut next = None;
        while !matches!(self.phase, Phase::Planned(_)) {
            if let Turn::Ended(outcome) = self.turn(problem, anchor, goal, 0.0)? {
                next = outcome.next;
            }
        }
        self.plan(plan);
        Ok(next)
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
        let stalled = at.rank() == 0
            || at.excess.is_some()
            || (problem.penalties.nuclear == 0.0 && share <= STALLED_SHARE);
        plan.rank = match plan.rank {
            Rank::Hold => Rank::Hold,
            Rank::Review if !stalled => Rank::Review,
            _ if can_grow(at, goal) => Rank::Raise,
            _ => Rank::Review,
        };
        let mut grown = None;
        if plan.rank == Rank::Raise
            && self.is_preconditioned(problem)
            && problem.penalties.nuclear == 0.0
        {
            match self
                .growth
                .grow_preconditioned(problem, at, goal, &mut self.curvature)?
            {
                Ok(point) => grown = point,
                Err(flaw) => self.guide = Standing::SetAside(flaw),
            }
        }
        if plan.rank == Rank::Raise && grown.is_none() {
            grown = self.growth.grow(problem, at, goal, &mut self.curvature)?;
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

    /// Starts a cycle at `start` that has to beat `anchor`. If none can start, `plan` stays.
    fn open(
        &mut self,
        problem: &mut Problem,
        anchor: &Iterate,
        start: &Svd,
        plan: Plan,
    ) -> Flow<()> {
        let prior = plan
            .prior
            .filter(|_| prior::applies(problem))
            .unwrap_or(0.0);
        self.plan(Plan::cheap(plan.rank, prior));
        self.anchor_value = anchor.value;
        let Some(curvature) = self.curvature.filter(|_| start.rank() > 0) else {
            return Ok(());
        };
        let may_curve = handover::has_room_at(problem, start.rank());
        if plan.steps == StepKind::Varpro
            && may_curve
            && let Some(lead) = Iterate::at(problem, start.clone())?
        {
            if matches!(self.means, Means::Unbuilt) {
                let projection = VariableProjection::new(problem, &lead)?;
                self.means = projection.map_or(Means::Lacking, |projection| {
                    Means::Ready(Box::new(projection))
                });
            }
            if let Means::Ready(mut projection) = std::mem::replace(&mut self.means, Means::Lacking)
            {
                projection.reset();
                let allowance = projection.work() + self.handover.allowance(problem, lead.rank());
                self.phase = Phase::Varpro(
                    Box::new(VarproCycle::open(
                        anchor,
                        lead,
                        (curvature, prior),
                        allowance,
                    )),
                    projection,
                );
                return Ok(());
            }
        }
        if self.is_preconditioned(problem) {
            if let Some(cycle) = PreconditionedCycle::open(problem, anchor, start)? {
                self.phase = Phase::Preconditioned(Box::new(cycle), plan.rank);
            }
            return Ok(());
        }
        let condition = if let CycleEnd::Long(condition) = self.ending {
            condition
        } else {
            1.0
        };
        let may_take_over = may_curve && !matches!(self.means, Means::Lacking);
        let takeover = may_take_over.then(|| self.handover.takeover(problem, start.rank()));
        if let Some(cycle) = CheapCycle::open(
            problem,
            anchor,
            start,
            Settings {
                curvature,
                prior,
                takeover,
                condition,
            },
        )? {
            self.phase = Phase::Cheap(Box::new(cycle), plan.rank);
        }
        Ok(())
    }

    /// Ends the open cycle, and plans to carry on from its end.
    pub fn close(&mut self, problem: &mut Problem, ending: CycleEnd) -> Flow<CycleResult> {
        let (done, is_long) = match &self.phase {
            Phase::Planned(plan) => (*plan, false),
            Phase::Cheap(cycle, rank) => (Plan::cheap(*rank, cycle.prior()), cycle.is_long()),
            Phase::Preconditioned(_, rank) => (Plan::cheap(*rank, 0.0), false),
            Phase::Varpro(cycle, _) => (Plan::varpro(cycle.prior), cycle.is_long()),
        };
        let mut next = None;
        if let Some(Candidate { point, step, .. }) = self.best(problem.context)?
            && let Some(end) = Iterate::at(problem, point)?
        {
            next = Some(Step(self.pruned(problem, end)?, step));
        }
        let gain = next
            .as_ref()
            .map_or(0.0, |next| self.anchor_value - next.0.value);
        self.guide = match &self.phase {
            Phase::Preconditioned(cycle, _) => Standing::after(ending, cycle.recent_gain()),
            _ => self
                .guide
                .after_other(ending, gain - VISIBLE_GAIN * self.anchor_value.abs()),
        };
        self.review_guide(problem);
        if ending == CycleEnd::Wasteful {
            self.handover.note_hand_back();
        }
        let laboured = is_long
            || matches!(
                ending,
                CycleEnd::Exhausted | CycleEnd::Stuck | CycleEnd::Wasteful
            );
        let outcome = CycleResult {
            next,
            ending,
            laboured,
            done,
        };
        self.plan(outcome.sequel());
        self.ending = ending;
        Ok(outcome)
    }

    /// The best point of the open cycle.
    pub fn best(&self, context: &Context) -> Result<Option<Candidate>, Error> {
        match &self.phase {
            Phase::Planned(_) => Ok(None),
            Phase::Cheap(cycle, _) => cycle.best(context),
            Phase::Preconditioned(cycle, _) => cycle.best(context).map(Some),
            Phase::Varpro(cycle, _) => Ok(cycle.best()),
        }
    }

    /// `end` without the directions that the nuclear penalty is driving to zero.
    fn pruned(&self, problem: &mut Problem, end: Iterate) -> Flow<Iterate> {
        let Some(curvature) = self.curvature.filter(|_| problem.penalties.nuclear > 0.0) else {
            return Ok(end);
        };
        let pulls = end.products.left.column_dots(&end.point.basis.left);
        let dying = |&j: &usize| pulls[j] >= curvature * end.point.sigma[j];
        let kept = end.rank() - (0..end.rank()).rev().take_while(dying).count();
        if kept == end.rank() {
            return Ok(end);
        }
        let pruned = Iterate::at(problem, end.point.truncated(kept))?;
        Ok(pruned
            .filter(|pruned| pruned.value <= end.value)
            .unwrap_or(end))
    }
}
