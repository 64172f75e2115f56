//! One cycle of general steps: L-BFGS on the factors, with a long memory and a metric.

use super::evenness::Evenness;
use super::experience::{Experience, WINDOW};
use super::factor_iterate::FactorIterate;
use super::metric::{GramSolve, SHARED, callers_solve};
use super::plateau::Plateau;
use super::probes::{Finding, Probes};
use super::unknowns::Unknowns;
use crate::error::{Error, Flow};
use crate::geometry::{FreeFactors, Point};
use crate::linalg::Svd;
use crate::method::auto::steps::backtracking::{Backtracking, FLATTENED, STRETCH};
use crate::method::auto::steps::contract::{NUCLEAR_STALL, Steps};
use crate::method::auto::steps::history::{History, Vector};
use crate::method::auto::steps::pace::Pace;
use crate::method::auto::steps::plan::CycleEnd;
use crate::method::contract::{Candidate, Snapshot};
use crate::method::goal::Goal;
use crate::objective::{Penalty, Problem, new_identity};
use crate::runtime::Context;

/// The steps that are remembered: as many as fit in so many doubles, within this range.
const LEAST_MEMORY: usize = 5;
const MOST_MEMORY: usize = 20;
const MEMORY_DOUBLES: usize = 1 << 23;
/// The damping of the Gram matrices, over the length of a gradient step.
const DAMPING: f64 = 0.4;
/// The steps have settled once one promises this share of X's squared norm in the metric.
const SETTLED_PROMISE: f64 = 1e-10;

/// The first guess at the Hessian.
#[derive(Clone, Copy, PartialEq)]
pub enum FirstGuess {
    /// The caller's preconditioner.
    Callers,
    /// The library's metric, for an f of this curvature. It is not refined while the caller's is only on trial.
    Own { curvature: f64, may_learn: bool },
}

/// What a finished cycle has found out.
pub enum Lesson {
    Experience(Box<Experience>),
    /// Under the caller's preconditioner, what the last quarter of the steps gained.
    RecentGain(f64),
}

pub struct GeneralCycle {
    known: Experience,
    /// Whether the metric is the caller's preconditioner.
    is_callers: bool,
    may_learn: bool,
    penalty: Penalty,
    /// What the nuclear penalty adds to the curvature of the weakest column.
    ridge: f64,
    now: FactorIterate,
    history: History<Unknowns>,
    /// The multiple of the metric that the recursion starts from.
    scale: f64,
    pace: Pace,
    /// While a metric is being learned.
    probes: Option<Probes>,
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
        start: &Svd,
        may_grow: bool,
        known: &Experience,
        guess: FirstGuess,
        pace: Pace,
    ) -> Flow<Option<Self>> {
        let watches_rank = problem.penalty.is_smooth() && may_grow;
        // A gradient that was Hermitian at zero need not be so here, which the look at it tells.
        let hold = (watches_rank || problem.variety().free_factors() == FreeFactors::One).then(new_identity);
        let Some(now) = FactorIterate::of(problem, &known.metric, start, hold)? else {
            return Ok(None);
        };
        let residual = hold.map(|identity| now.residual(problem, identity)).transpose()?;
        let doubles = problem.traits.structure.sides().iter().map(|&side| now.z[side].data().len());
        let pairs = MEMORY_DOUBLES / (2 * doubles.sum::<usize>());
        Ok(Some(Self {
            known: known.clone().starting_at(start),
            is_callers: guess == FirstGuess::Callers,
            may_learn: matches!(guess, FirstGuess::Own { may_learn: true, .. }),
            penalty: problem.penalty,
            ridge: problem.penalty.slope(start.sigma.last().copied().unwrap_or(0.0)),
            history: History::new(pairs.clamp(LEAST_MEMORY, MOST_MEMORY)),
            scale: match guess {
                FirstGuess::Callers => SHARED,
                FirstGuess::Own { curvature, .. } => known.scale.unwrap_or(1.0 / curvature),
            },
            pace,
            probes: None,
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
        }))
    }

    /// How many steps it has taken.
    pub fn steps(&self) -> usize {
        self.values.len() - 1
    }

    pub fn finish(mut self) -> Lesson {
        if self.is_callers {
            return Lesson::RecentGain(self.values[3 * self.values.len() / 4] - self.now.value);
        }
        self.known.scale = Some(self.scale).filter(|scale| scale.is_normal());
        Lesson::Experience(Box::new(self.known))
    }

    /// The quasi-Newton step, or why there is none.
    fn direction(&mut self, problem: &mut Problem) -> Flow<Result<Unknowns, CycleEnd>> {
        let FactorIterate { z, gradient, .. } = &self.now;
        let pool = &problem.context.pool;
        let (rest, shares) = self.history.first_loop(gradient);
        let solved = if self.is_callers {
            callers_solve(problem, z, &rest)?.map_err(CycleEnd::Flawed)
        } else {
            let damping = DAMPING * self.scale * gradient.tangent_norm(z.both());
            let ridge = self.scale * self.ridge;
            let solve = GramSolve::new(pool, z, &self.known.metric, damping, &self.evenness, ridge);
            if let Some((solve, (change, curvature))) = solve.as_ref().zip(self.history.latest()) {
                self.scale = curvature / change.dot(&solve.apply(pool, change.clone()));
            }
            solve.map(|solve| solve.apply(pool, rest)).ok_or(CycleEnd::Stuck)
        };
        Ok(solved.map(|solved| self.history.second_loop(solved.scaled(self.scale), &shares).scaled(-1.0)))
    }

    fn search(
        &mut self,
        problem: &mut Problem,
        direction: &Unknowns,
        slope: f64,
        goal: &Goal,
        hold: Option<u64>,
    ) -> Flow<Option<FactorIterate>> {
        let mut search = Backtracking::new(slope, goal.noise(self.now.value));
        let is_trusted = goal.trusts(self.now.tangent);
        while search.goes_on() {
            let mut z = self.now.z.clone();
            z.add(search.step, direction);
            let next = FactorIterate::at(problem, &self.known.metric, z, hold)?;
            let change = next.as_ref().map(|next| next.value - self.now.value);
            if let Some((next, change)) = next.zip(change)
                && search.accepts(change, || {
                    // A step that is merely short counts only once f has borne the gradient out.
                    let far = next.gradient.dot(direction);
                    far <= -FLATTENED * slope && (is_trusted || far >= FLATTENED * slope)
                })
            {
                self.step = search.step;
                return Ok(Some(next));
            }
            search.shorten(problem.context, change);
        }
        Ok(None)
    }

    /// Moves to `next`, which the search has found along `direction`.
    fn arrive(&mut self, problem: &Problem, next: FactorIterate, direction: Unknowns, slope: f64, noise: f64) {
        let step = direction.scaled(self.step);
        let mut change = next.gradient.clone();
        change.add(-1.0, &self.now.gradient);
        let best_length = -self.step * slope / step.dot(&change) * self.step;
        if best_length.is_normal() && best_length > 0.0 {
            if self.history.is_empty() {
                self.scale *= best_length;
            }
            if problem.variety().free_factors() == FreeFactors::One && !self.is_callers && next.rank() > 1 {
                self.evenness.note(&problem.context.pool, &step, &change, step.dot(&change));
            }
            self.history.push(step, change);
        } else {
            self.scale *= STRETCH;
        }
        self.pace.note(next.tangent, self.now.value - next.value > noise);
        self.values.push(next.value);
        self.now = next;
        self.known.steps += 1;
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
            let squares: f64 = self.now.z.clone().factors().term_norms().iter().map(|x| x * x).sum();
            !goal.settles || self.is_callers || promise * self.scale <= SETTLED_PROMISE * squares
        };
        if (self.stationarity() <= goal.tolerance && has_settled()) || self.now.value <= goal.target_value {
            return Ok(Some(CycleEnd::Reached));
        } else if is_exhausted {
            return Ok(Some(CycleEnd::Exhausted));
        } else if self.pace.is_stuck() {
            return Ok(Some(CycleEnd::Stuck));
        }
        if !self.is_callers
            && self.pace.steps().is_multiple_of(WINDOW)
            && self.known.is_fading(&self.now.point(problem.context)?)
        {
            return Ok(Some(CycleEnd::Fading));
        }
        if self.may_learn
            && self.pace.steps() > WINDOW
            && self.known.needs_probes(problem, rank, self.pace.steps_left(tangent, goal, WINDOW))
        {
            let z = problem.variety().point(problem.context, &self.now.z.clone().factors())?;
            if z.rank() == 0 {
                return Ok(Some(CycleEnd::Fading));
            }
            self.probes = Some(self.known.probes(problem, &z));
            return Ok(None);
        }
        // A step of variable projection takes three evaluations, so these get a whole cycle first.
        Ok(self.pace.is_long().then(|| match self.pace.is_slow(tangent, goal, true) {
            true => CycleEnd::Slow,
            false => CycleEnd::Long(self.pace.condition()),
        }))
    }

    /// One probe. After the last, the steps go on in whichever metric fits better.
    fn probe(&mut self, problem: &mut Problem, goal: &Goal, mut probes: Probes) -> Flow<()> {
        if probes.step(problem, &self.known.metric)? {
            self.probes = Some(probes);
            return Ok(());
        }
        match probes.finish(problem, &self.known.metric, goal.bound)? {
            Finding::Nothing => {}
            Finding::Scarce => self.known.is_scarce = true,
            Finding::Better(metric, scale) => {
                if let Some(now) = FactorIterate::of(problem, &metric, &self.now.point(problem.context)?, None)? {
                    self.known.metric = *metric;
                    self.now = now;
                    self.scale = scale;
                    self.history.clear();
                    self.evenness = Evenness::default();
                    self.pace.restart();
                    self.plateau.iter_mut().for_each(|plateau| plateau.gain = 0.0);
                }
            }
        }
        Ok(())
    }
}

impl Steps for GeneralCycle {
    fn name(&self) -> &'static str {
        match (self.is_callers, &self.probes, self.known.metric.is_learned()) {
            (true, ..) => "preconditioned L-BFGS",
            (_, Some(_), _) => "probe",
            (_, _, true) => "L-BFGS, learned metric",
            _ => "L-BFGS, Gram metric",
        }
    }

    fn step(&mut self, problem: &mut Problem, goal: &Goal) -> Flow<Option<CycleEnd>> {
        if let Some(probes) = self.probes.take() {
            return self.probe(problem, goal, probes).map(|()| None);
        }
        let direction = match self.direction(problem)? {
            Ok(direction) => direction,
            Err(ending) => return Ok(Some(ending)),
        };
        let slope = direction.dot(&self.now.gradient);
        let noise = goal.noise(self.now.value);
        let needs_a_look = |plateau: &Plateau| {
            self.gain().is_some_and(|gain| plateau.is_due(gain)) || self.stationarity() <= goal.tolerance
        };
        let hold = self.plateau.filter(needs_a_look).map(|_| new_identity());
        let Some(next) = self.search(problem, &direction, slope, goal, hold)? else {
            return Ok(Some(CycleEnd::Stuck));
        };
        self.arrive(problem, next, direction, slope, noise);
        self.ending(problem, goal, -slope, hold)
    }

    fn snapshot(&self, problem: &Problem, _: &Goal) -> Snapshot {
        Snapshot {
            value: self.now.smooth + problem.penalty.on_spectrum(&self.now.x.term_norms()),
            lowest: self.now.value,
            rank: self.now.rank(),
            stationarity: self.stationarity(),
            step: self.step,
        }
    }

    fn best(&self, context: &Context) -> Result<Option<Candidate>, Error> {
        let point = self.now.point(context)?;
        let value = self.now.smooth + self.penalty.on_spectrum(&point.sigma);
        Ok(Some(Candidate { point: Point::new(point), value, step: self.step }))
    }

    fn is_long(&self) -> bool {
        self.pace.is_long()
    }
}
