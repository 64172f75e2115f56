//! One cycle of general steps: L-BFGS on the factors, with a long memory and a metric.

mod direction;
mod learning;

use super::evenness::Evenness;
use super::experience::{Experience, WINDOW};
use super::factor_iterate::{FactorIterate, Move};
use super::memory::{Memory, Secant, Vector};
use super::metric::SHARED;
use super::parameter_steps::ParameterSteps;
use super::plateau::Plateau;
use super::probes::Probes;
use super::slack_guide::SlackGuide;
use crate::error::{Error, Flow};
use crate::geometry::{FreeFactors, Point};
use crate::linalg::{Pair, Side, Tall};
use crate::method::auto::steps::backtracking::{Backtracking, FLATTENED, STRETCH};
use crate::method::auto::steps::contract::{NUCLEAR_STALL, Steps};

use crate::method::auto::steps::pace::Pace;
use crate::method::auto::steps::plan::CycleEnd;
use crate::method::contract::{Candidate, Snapshot};
use crate::method::goal::Goal;
use crate::objective::{Penalty, Problem, new_identity};
use crate::runtime::Context;

/// The steps have settled once one promises this share of X's squared norm in the metric.
const SETTLED_PROMISE: f64 = 1e-10;
/// An f that needs a learned metric has soft directions, which that metric may still understate.
const LEARNED_PROMISE: f64 = 1e-12;

/// This share of the noise in f is about its last digit.
const LAST_DIGIT: f64 = 0.01;
/// The most steps of a cycle whose end costs many calls.
const DEAR_STEPS: usize = 300;

/// Parameters get this many steps at X = 0, and more while f is quadratic along each to the next share.
const LONE_STEPS: usize = 2;
const QUADRATIC: f64 = 1e-3;

/// The first guess at the Hessian.
#[derive(Clone, Copy, PartialEq)]
pub enum FirstGuess {
    /// The caller's preconditioner.
    Callers,
    /// The library's metric, for an f of this curvature. It is not refined while the caller's is only on trial.
    Own { curvature: f64, may_learn: bool },
}

/// That guess, as the steps apply it.
enum Guide {
    Callers,
    Slack(SlackGuide),
    /// The Gram matrices, in the variables of any learned metric.
    Gram,
}

/// What a finished cycle has found out.
pub enum Lesson {
    Experience(Box<Experience>),
    /// Under the caller's preconditioner, what the last quarter of the steps gained.
    RecentGain(f64),
}

/// The latest step times its change in the gradient.
#[derive(Clone, Copy)]
struct Curvature {
    whole: f64,
    of_parameters: f64,
}

pub struct GeneralCycle {
    known: Experience,
    guide: Guide,
    may_learn: bool,
    penalty: Penalty,
    /// What the nuclear penalty adds to the curvature of the weakest column.
    ridge: f64,
    now: FactorIterate,
    /// The point of the line search. After a step, its gradient holds the change over that step.
    trial: FactorIterate,
    /// Of the points that f cannot tell from `now`, the one nearest to stationary. Steps that get stuck end there.
    calmest: Option<FactorIterate>,
    direction: Pair,
    /// Room for the solve in the middle of the recursion.
    solved: Pair,
    scratch: Pair,
    parameters: ParameterSteps,
    memory: Memory,
    /// Until the scales have been fitted to it.
    curvature: Option<Curvature>,
    sides: &'static [Side],
    /// The multiple of the metric that the recursion starts from.
    scale: f64,
    pace: Pace,
    /// While a metric is being learned.
    probes: Option<Probes>,
    /// While the former metric is on trial: what the learned one gained in a second.
    contest: Option<f64>,
    has_metric_failed: bool,
    may_grow: bool,
    /// Below full rank, under a smooth penalty.
    plateau: Option<Plateau>,
    evenness: Evenness,
    /// The objective at the start and after each step.
    values: Vec<f64>,
    /// The tangent norm at the start.
    first_tangent: f64,
    step: f64,
}

impl GeneralCycle {
    pub fn open(
        problem: &mut Problem,
        start: &Point,
        may_grow: bool,
        known: &Experience,
        guess: FirstGuess,
        pace: Pace,
    ) -> Flow<Option<Self>> {
        // A dual slack stays large, and so tells nothing of the rank. The test of convergence looks at its eigenvalues.
        let may_grow = may_grow && (!problem.traits.has_dual_slack() || start.rank() == 0);
        // At X = 0 the gradient stays as it is once the parameters have taken up what they can, under any penalty.
        let watches_rank = (problem.penalty.is_smooth() || start.rank() == 0) && may_grow;
        // A gradient that was Hermitian at zero need not be so here, which the look at it tells.
        let may_spare_products =
            problem.variety().free_factors() == FreeFactors::One && problem.traits.pays_for_each_product();
        let hold = (watches_rank || may_spare_products).then(new_identity);
        let Some(mut now) = FactorIterate::of(problem, &known.metric, start, hold)? else {
            return Ok(None);
        };
        let (guide, scale) = match guess {
            FirstGuess::Callers => (Guide::Callers, SHARED),
            FirstGuess::Own { curvature, .. } if SlackGuide::applies(problem) => {
                let guide = SlackGuide::new(problem, &now)?;
                let scale = match guide {
                    SlackGuide::Factored { .. } => 1.0,
                    SlackGuide::Diagonal => known.scale.unwrap_or(1.0 / (curvature * start.top())),
                };
                (Guide::Slack(guide), scale)
            }
            FirstGuess::Own { curvature, .. } => (Guide::Gram, known.scale.unwrap_or(1.0 / curvature)),
        };
        let residual = hold.map(|identity| now.residual(problem, identity)).transpose()?;
        now.measure_parameters(problem)?;
        let parameters = ParameterSteps::new(problem, &now, scale);
        let sides = problem.traits.structure.sides();
        let doubles = now.parameters.len() + sides.iter().map(|&side| now.x[side].data().len()).sum::<usize>();
        let pairs = Memory::capacity(doubles, problem.costs.call(now.rank()));
        let room = |is_needed: bool| {
            Pair::from_fn(|side| {
                let columns = if is_needed && sides.contains(&side) { now.rank() } else { 0 };
                Tall::zeros_of(problem.traits.structure.scalar(), problem.shape[side], columns)
            })
        };
        Ok(Some(Self {
            may_learn: matches!(guess, FirstGuess::Own { may_learn: true, .. })
                && !problem.traits.is_linear
                && now.rank() > 0,
            penalty: problem.penalty,
            ridge: problem.penalty.slope(start.sigma.last().copied().unwrap_or(0.0)),
            calmest: None,
            trial: now.clone(),
            direction: room(true),
            solved: room(true),
            scratch: room(!problem.penalty.is_smooth()),
            memory: Memory::new(Vector { factors: &now.x, parameters: &parameters.direction }, sides, pairs),
            parameters,
            curvature: None,
            sides,
            scale,
            pace,
            probes: None,
            contest: None,
            has_metric_failed: false,
            may_grow,
            evenness: Evenness::default(),
            plateau: residual.filter(|_| watches_rank).map(|residual| Plateau {
                gain: 0.0,
                residual,
                tangent: now.tangent,
            }),
            values: vec![now.value],
            first_tangent: now.tangent,
            step: 0.0,
            now,
            guide,
            known: known.clone().starting_at(start),
        }))
    }

    /// How many steps it has taken.
    pub fn steps(&self) -> usize {
        self.values.len() - 1
    }

    fn is_callers(&self) -> bool {
        matches!(self.guide, Guide::Callers)
    }

    pub fn finish(mut self) -> Lesson {
        if self.is_callers() {
            return Lesson::RecentGain(self.values[3 * self.values.len() / 4] - self.now.value);
        }
        self.known.scale = Some(self.scale).filter(|scale| scale.is_normal() && self.now.rank() > 0);
        // A trial that was cut short has shown nothing.
        if self.contest.is_some() {
            self.known.exchange();
        } else if self.has_metric_failed && self.known.learned().is_some() {
            self.known.exchange();
            self.known.give_up_learning();
        }
        Lesson::Experience(Box::new(self.known))
    }

    /// The derivative of the objective along `self.direction`, where the gradient is that of `at`.
    fn slope_at(&self, at: &FactorIterate) -> f64 {
        self.factor_slope_at(at) + self.parameters.slope_at(at)
    }

    fn factor_slope_at(&self, at: &FactorIterate) -> f64 {
        let moved_factors = 2.0 / self.sides.len() as f64;
        moved_factors * self.sides.iter().map(|&side| at.gradient[side].dot(&self.direction[side])).sum::<f64>()
    }

    /// Moves the trial along the direction until it is acceptable. Returns whether it became so.
    fn search(&mut self, problem: &mut Problem, slope: f64, goal: &Goal, hold: Option<u64>) -> Flow<bool> {
        let mut search = Backtracking::new(slope, goal.noise(self.now.value));
        let is_trusted = goal.trusts(self.now.tangent);
        while search.goes_on() {
            let is_inside = match self.parameters.moved(problem, &self.now, search.step) {
                Some(parameters) => {
                    let next = Move { step: search.step, direction: &self.direction, parameters };
                    self.trial.move_to(problem, &self.known.metric, &self.now, next, hold)?
                }
                None => false,
            };
            let change = is_inside.then_some(self.trial.value - self.now.value);
            let has_flattened = || {
                // A step that is merely short counts only once f has borne the gradient out.
                let far = self.slope_at(&self.trial);
                far <= -FLATTENED * slope && (is_trusted || far >= FLATTENED * slope)
            };
            if change.is_some_and(|change| search.accepts(change, has_flattened)) {
                self.step = search.step;
                return Ok(true);
            }
            search.shorten(problem.context, change);
        }
        Ok(false)
    }

    /// Moves to the trial that the search has accepted.
    fn arrive(&mut self, problem: &Problem, slope: f64, noise: f64) {
        let pool = &problem.context.pool;
        self.pace.note(self.trial.tangent, self.now.value - self.trial.value > noise);
        let rounding = LAST_DIGIT * noise;
        self.calmest.take_if(|calmest| calmest.value - self.trial.value > rounding);
        let least = self.calmest.as_ref().map_or(f64::INFINITY, |calmest| calmest.tangent);
        if self.now.value - self.trial.value <= rounding && self.now.tangent < least.min(self.trial.tangent) {
            self.calmest = Some(self.now.clone());
        }
        self.values.push(self.trial.value);
        self.known.steps += 1;
        let parameter_bend = self.parameters.arrive(problem, &self.now, &self.trial, self.step);
        std::mem::swap(&mut self.now, &mut self.trial);
        for &side in self.sides {
            self.solved[side].set_sum(&self.now.gradient[side], -1.0, &self.trial.gradient[side]);
            std::mem::swap(&mut self.solved[side], &mut self.trial.gradient[side]);
        }
        let change = &self.trial.gradient;
        let bend = self.factor_slope_at(&self.trial) + parameter_bend;
        let best_length = -self.step * slope / bend;
        let mut secant = None;
        if best_length.is_normal() && best_length > 0.0 {
            let curvature = self.step * bend * self.sides.len() as f64 / 2.0;
            if self.memory.is_empty() {
                self.scale *= best_length;
                self.parameters.rescale(best_length);
            }
            if problem.variety().free_factors() == FreeFactors::One
                && matches!(self.guide, Guide::Gram)
                && self.now.rank() > 1
            {
                let steps = self.direction.left.gram(pool, &self.direction.left).scaled(self.step.powi(2));
                self.evenness.note(steps, change.left.gram(pool, &change.left), curvature);
            }
            self.curvature = Some(Curvature { whole: curvature, of_parameters: curvature * parameter_bend / bend });
            let direction = Vector { factors: &self.direction, parameters: &self.parameters.direction };
            let change = Vector { factors: change, parameters: &self.parameters.change };
            secant = Some(Secant { direction, length: self.step, change, curvature });
        } else {
            self.scale *= STRETCH;
            self.parameters.rescale(STRETCH);
        }
        self.memory.absorb(pool, secant, Vector { factors: &self.now.gradient, parameters: &self.parameters.gradient });
    }

    /// The factors in the variables of the metric.
    fn z(&self, problem: &Problem) -> Pair {
        problem.traits.structure.on_free_sides(|side| self.now.z()[side].clone())
    }

    /// What the latest two steps gained, which varies less than what one did.
    fn gain(&self) -> Option<f64> {
        self.values.last_chunk().map(|[before, _, now]| before - now)
    }

    fn stationarity(&self) -> f64 {
        self.plateau.map_or(self.now.tangent, |plateau| plateau.residual_at(self.now.tangent))
    }

    /// Whether the rank should rise. The whole gradient is looked at if it is `held`.
    fn is_exhausted(&mut self, problem: &mut Problem, held: Option<u64>) -> Flow<bool> {
        let gain = self.gain().unwrap_or(0.0);
        let tangent = self.now.tangent;
        let Some(plateau) = &mut self.plateau else {
            return Ok(self.may_grow && tangent <= NUCLEAR_STALL * self.first_tangent);
        };
        plateau.gain = plateau.gain.max(gain);
        let Some(identity) = held else {
            return Ok(false);
        };
        let next = Plateau { gain, residual: self.now.residual(problem, identity)?, tangent };
        Ok(std::mem::replace(plateau, next).is_reached(&next))
    }

    /// At X = 0, after a step that set out with this `slope`. Parameters in which f is quadratic, such as a mean, are
    /// fitted in full. Others may be variances, which would take up what X should explain, and get only a few steps.
    fn has_fitted_enough(&self, slope: f64) -> bool {
        if self.now.rank() > 0 || !self.may_grow || self.steps() < LONE_STEPS {
            return false;
        }
        let change = self.now.value - self.trial.value;
        let if_quadratic = self.step * (slope + self.slope_at(&self.now)) / 2.0;
        (change - if_quadratic).abs() > QUADRATIC * change.abs()
    }

    fn stuck(&mut self, goal: &Goal) -> CycleEnd {
        // A learned metric that yields next to no step, far from a solution, is wrong.
        self.has_metric_failed = self.pace.steps() < WINDOW && !goal.trusts(self.now.tangent) && self.may_learn;
        if let Some(calmest) = self.calmest.take().filter(|calmest| calmest.tangent < self.now.tangent) {
            self.now = calmest;
        }
        CycleEnd::Stuck
    }

    /// How the cycle ends after a step that made this `promise`, if it does.
    fn ending(
        &mut self,
        problem: &mut Problem,
        goal: &Goal,
        promise: f64,
        held: Option<u64>,
    ) -> Flow<Option<CycleEnd>> {
        let is_exhausted = self.is_exhausted(problem, held)?;
        let tangent = self.now.tangent;
        let rank = self.now.rank();
        let has_settled = || {
            let settled = if self.known.learned().is_some() { LEARNED_PROMISE } else { SETTLED_PROMISE };
            let squares: f64 = self.z(problem).term_norms().iter().map(|x| x * x).sum();
            !goal.settles || self.is_callers() || rank == 0 || promise * self.scale <= settled * squares
        };
        if (self.stationarity() <= goal.tolerance && has_settled()) || self.now.value <= goal.target_value {
            return Ok(Some(CycleEnd::Reached));
        } else if is_exhausted {
            return Ok(Some(CycleEnd::Exhausted));
        } else if self.pace.is_stuck() {
            return Ok(Some(self.stuck(goal)));
        }
        if !self.is_callers()
            && rank > 0
            && self.pace.steps().is_multiple_of(WINDOW)
            && self.known.is_fading(&*self.now.point(problem.context)?)
        {
            return Ok(Some(CycleEnd::Fading));
        }
        if self.contest.is_some() || self.is_contest_due(goal) {
            return self.hold_contest(problem, goal).map(|()| None);
        }
        if self.may_learn
            && self.pace.steps() > WINDOW
            && let Some(depth) = self.known.due_probes(problem, rank, self.pace.steps_left(tangent, goal, WINDOW))
        {
            let z = problem.variety().point(problem.context, &self.z(problem))?;
            if z.rank() == 0 {
                return Ok(Some(CycleEnd::Fading));
            }
            self.probes = Some(self.known.probes(problem, z, depth));
            return Ok(None);
        }
        // A step of variable projection takes three evaluations, so these get a whole cycle first.
        Ok(self.is_over(problem).then(|| match self.pace.is_slow(tangent, goal, true) {
            true => CycleEnd::Slow,
            false => CycleEnd::Long(self.pace.condition()),
        }))
    }

    /// Whether it has taken all its steps. They are more where the look at the gradient that follows is dear.
    fn is_over(&self, problem: &Problem) -> bool {
        let is_closing_dear = problem.costs.is_width_dear() && !self.may_grow;
        self.pace.is_long() && (!is_closing_dear || self.pace.steps() >= DEAR_STEPS)
    }
}

impl Steps for GeneralCycle {
    fn name(&self) -> &'static str {
        match (&self.guide, &self.probes, self.known.metric.is_learned()) {
            (Guide::Callers | Guide::Slack(_), ..) => "preconditioned L-BFGS",
            (_, Some(_), _) => "probe",
            (_, _, true) => "L-BFGS, learned metric",
            _ => "L-BFGS, Gram metric",
        }
    }

    fn step(&mut self, problem: &mut Problem, goal: &Goal) -> Flow<Option<CycleEnd>> {
        if let Some(probes) = self.probes.take() {
            return self.probe(problem, goal, probes).map(|()| None);
        }
        if let Some(ending) = self.find_direction(problem)? {
            return Ok(Some(ending));
        }
        let slope = self.slope_at(&self.now);
        let noise = goal.noise(self.now.value);
        let needs_a_look = |plateau: &Plateau| {
            self.gain().is_some_and(|gain| plateau.is_due(gain)) || self.stationarity() <= goal.tolerance
        };
        let hold = self.plateau.filter(needs_a_look).map(|_| new_identity());
        if !self.search(problem, slope, goal, hold)? {
            return Ok(Some(self.stuck(goal)));
        }
        self.arrive(problem, slope, noise);
        if let Guide::Slack(guide) = &mut self.guide
            && !guide.follow(problem, &self.now)?
        {
            return Ok(Some(CycleEnd::Stuck));
        }
        if self.has_fitted_enough(slope) {
            return Ok(Some(CycleEnd::Exhausted));
        }
        let ending = self.ending(problem, goal, -slope, hold)?;
        if ending.is_none() && self.now.measure_parameters(problem)? {
            self.parameters.renew(problem, &self.now);
            self.memory.absorb(
                &problem.context.pool,
                None,
                Vector { factors: &self.now.gradient, parameters: &self.parameters.gradient },
            );
        }
        Ok(ending)
    }

    fn snapshot(&self, problem: &Problem, _: &Goal) -> Snapshot {
        Snapshot {
            value: self.now.smooth + problem.penalty.on_spectrum(&self.now.term_norms()),
            lowest: self.now.value,
            rank: self.now.rank(),
            stationarity: self.stationarity(),
            step: self.step,
        }
    }

    fn best(&self, context: &Context) -> Result<Option<Candidate>, Error> {
        let point = self.now.point(context)?;
        let value = self.now.smooth + self.penalty.on_spectrum(&point.sigma);
        Ok(Some(Candidate { point, value, step: self.step }))
    }

    fn is_long(&self) -> bool {
        self.pace.is_long()
    }
}
