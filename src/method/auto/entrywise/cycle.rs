//! One cycle of entrywise steps: L-BFGS on balanced factors X = L R'.
//!
//! The steps minimise the smooth part of the objective plus the sum over the columns j of
//! weight_j * (|L_j|^2 + |R_j|^2) / 2. That is the nuclear penalty in factored form, or else a
//! prior that vanishes with the residual. The cycle's result is its best point on the objective
//! itself.

use super::lbfgs::{Lbfgs, Slope};
use crate::error::{Error, Flow};
use crate::geometry::{Iterate, Point};
use crate::linalg::{Pair, Side, Svd};
use crate::method::auto::completion::prior;
use crate::method::auto::steps::backtracking::{Backtracking, FLATTENED};
use crate::method::auto::steps::contract::{NUCLEAR_STALL, Steps};
use crate::method::auto::steps::pace::Pace;
use crate::method::auto::steps::plan::CycleEnd;
use crate::method::contract::{Candidate, Snapshot};
use crate::method::goal::Goal;
use crate::objective::{Parameters, Penalty, Problem};
use crate::runtime::Context;

/// A new record counts as a gain if it is lower by this share.
const RECORD_SHARE: f64 = 1e-12;

/// The preconditioner is rebuilt once a column's squared norm has changed by this factor,
const PRECONDITIONER_DRIFT: f64 = 1.25;
/// and the cycle ends once one has changed by this, as its columns are then no longer orthogonal.
const MAX_DRIFT: f64 = 10.0;
/// The single-precision history serves until the tangent norm has fallen to this share.
const HISTORY_RANGE: f64 = 1e-12;
/// A rank is exhausted once the tangent share is below this.
pub const STALLED_SHARE: f64 = 2e-3;

#[derive(Clone, Copy)]
pub struct Settings {
    pub curvature: f64,
    pub prior: f64,
}

enum Best {
    /// Nothing beats the iterate from which the cycle set out.
    Anchor,
    Current,
    Saved(Pair),
}

/// The squared norms of the columns of both factors.
type Norms = Pair<Vec<f64>>;

fn term_norms(norms: &Norms) -> Vec<f64> {
    let pairs = norms.left.iter().zip(&norms.right);
    pairs.map(|(left, right)| left.sqrt() * right.sqrt()).collect()
}

pub struct EntrywiseCycle {
    x: Pair,
    trial: Pair,
    gradient: Pair,
    lbfgs: Lbfgs,
    settings: Settings,
    penalty: Penalty,
    /// The ridge on each pair of columns.
    weights: Vec<f64>,
    norms: Norms,
    /// The norms at the start, and when the preconditioner was last built.
    first_norms: Norms,
    preconditioned_norms: Norms,
    smooth: f64,
    /// The value of a nuclear penalty with a knee. No ridge stands for that, so `gradient` includes it.
    knee_value: f64,
    /// The squared norm of the gradient of f, or that at the anchor if the form cannot tell.
    squares: f64,
    slope: Slope,
    /// An estimate of the tangent norm for the penalised objective: now and first.
    tangent: f64,
    first_tangent: f64,
    pace: Pace,

    best: Best,
    best_value: f64,
    /// The value of the smooth part at the best point.
    best_smooth: f64,
    step: f64,
}

impl EntrywiseCycle {
    pub fn open(
        problem: &mut Problem,
        anchor: &Iterate,
        start: &Svd,
        settings: Settings,
        pace: Pace,
    ) -> Flow<Option<Self>> {
        if start.rank() == 0 {
            return Ok(None);
        }
        let x = start.balanced();
        let mut gradient = Pair::zeros(problem.shape, start.rank());
        let Some([smooth, knee_value, squares]) = evaluate(problem, &x, &mut gradient)? else {
            return Ok(None);
        };

        let norms = Pair::from_fn(|_| start.sigma.clone());
        let mut cycle = Self {
            trial: Pair::zeros(problem.shape, start.rank()),
            lbfgs: Lbfgs::new(&x, settings.curvature * start.top()),
            x,
            gradient,
            settings,
            penalty: problem.penalty,
            weights: Vec::new(),
            first_norms: norms.clone(),
            preconditioned_norms: Pair::default(),
            norms,
            smooth,
            knee_value,
            squares: anchor.gradient_norm.powi(2),
            slope: Slope::default(),
            tangent: 0.0,
            first_tangent: 0.0,
            pace,

            best: Best::Anchor,
            best_value: anchor.value,
            best_smooth: smooth,
            step: 0.0,
        };
        cycle.arrive(problem, squares, 0.0);
        cycle.first_tangent = cycle.tangent;
        Ok(Some(cycle))
    }

    /// How many steps it has taken.
    pub fn steps(&self) -> usize {
        self.pace.steps()
    }

    fn penalty_at(&self, norms: &Norms) -> f64 {
        let column = |(j, penalty): (usize, &f64)| 0.5 * penalty * (norms.left[j] + norms.right[j]);
        self.weights.iter().enumerate().map(column).sum()
    }

    /// An upper bound on the objective.
    fn value(&self) -> f64 {
        self.smooth
            + if self.penalty.is_convex() {
                self.penalty.on_spectrum(&term_norms(&self.norms))
            } else {
                self.knee_value
            }
    }

    /// Takes in a new point, whose predecessor is in `trial`. It counts as the best if it is no
    /// more than `slack` above it.
    fn arrive(&mut self, problem: &Problem, squares: f64, slack: f64) {
        let value = self.value();
        if value < self.best_value + slack {
            self.best = Best::Current;
            self.best_smooth = self.smooth;
            self.best_value = self.best_value.min(value);
        } else if matches!(self.best, Best::Current) {
            self.best = Best::Saved(self.trial.clone());
        }
        if knows_squares(problem) {
            self.squares = squares;
        }

        let weights = self.ridges(problem, |_| self.plain_weight());
        let previous = std::mem::replace(&mut self.weights, weights);
        let pool = &problem.context.pool;
        if previous.is_empty() || moved_by(&self.preconditioned_norms, &self.norms) > PRECONDITIONER_DRIFT {
            let ridges = self.ridges(problem, |norm| self.penalty.slope(norm));
            self.lbfgs.precondition(pool, &self.x, &problem.spread, self.settings.curvature, &ridges);
            self.preconditioned_norms = self.norms.clone();
        }
        self.slope = self.lbfgs.absorb(pool, &self.x, &self.gradient, &previous, &self.weights);
        let side_squares = |side: Side| {
            let columns = self.slope.column_norms[side].iter().zip(&self.norms[side.other()]);
            columns.map(|(gradient, other)| (gradient / other.sqrt()).powi(2)).sum::<f64>()
        };
        self.tangent = (side_squares(Side::Left) + side_squares(Side::Right)).sqrt();
    }

    /// The nuclear penalty's ridge on every column, unless it has a knee.
    fn plain_weight(&self) -> f64 {
        if self.penalty.is_convex() { self.penalty.threshold() } else { 0.0 }
    }

    /// For each column, the prior plus what `nuclear` gives for its norm.
    fn ridges(&self, problem: &Problem, nuclear: impl Fn(f64) -> f64) -> Vec<f64> {
        let Settings { curvature, prior, .. } = self.settings;
        let column = |norm| nuclear(norm) + prior * prior::penalty(problem, curvature, self.squares, norm);
        term_norms(&self.norms).into_iter().map(column).collect()
    }

    /// What the prior adds to the tangent norm.
    fn prior_pull(&self) -> f64 {
        let squares = self.weights.iter().map(|weight| 2.0 * (weight - self.plain_weight()).powi(2));
        squares.sum::<f64>().sqrt()
    }

    fn ending(&mut self, problem: &Problem, goal: &Goal) -> Option<CycleEnd> {
        let pull = self.prior_pull();
        let full_rank = self.x.columns() >= goal.bound;
        if full_rank {
            self.settings.prior = prior::relaxed(self.settings.prior, self.tangent, pull);
        }
        let stationary = self.stationarity(problem, goal) * self.pace.caution(goal) <= goal.tolerance;
        if stationary && goal.settles && self.pace.takeover.is_some_and(|rule| rule.is_needed) {
            return Some(CycleEnd::Slow);
        }
        if stationary || self.best_value <= goal.target_value {
            return Some(CycleEnd::Reached);
        }
        let share = problem.tangent_share(self.settings.curvature * self.slope.energy, self.squares);
        if !full_rank {
            let stalled = if !self.penalty.is_smooth() {
                self.tangent <= NUCLEAR_STALL * self.first_tangent
            } else {
                share <= STALLED_SHARE
            };
            if stalled {
                // Without the present norm of the gradient, only the next exact iterate can tell.
                let certain = !self.penalty.is_smooth() || knows_squares(problem);
                return Some(if certain { CycleEnd::Exhausted } else { CycleEnd::Unfinished });
            }
        }
        if self.pace.is_slow(self.tangent, goal, full_rank) {
            return Some(CycleEnd::Slow);
        }
        if self.pace.is_stuck() {
            return Some(CycleEnd::Stuck);
        }
        if self.pace.is_long() {
            return Some(CycleEnd::Long(self.pace.condition()));
        }
        let stale =
            moved_by(&self.first_norms, &self.norms) > MAX_DRIFT || self.tangent < HISTORY_RANGE * self.first_tangent;
        stale.then_some(CycleEnd::Unfinished)
    }

    /// An estimate of the solver's measure, meant to err on the high side.
    fn stationarity(&self, problem: &Problem, goal: &Goal) -> f64 {
        if self.x.columns() < goal.bound && self.penalty.is_smooth() && knows_squares(problem) {
            self.squares.sqrt()
        } else {
            self.tangent + self.prior_pull()
        }
    }
}

impl Steps for EntrywiseCycle {
    fn name(&self) -> &'static str {
        "L-BFGS"
    }

    fn step(&mut self, problem: &mut Problem, goal: &Goal) -> Flow<Option<CycleEnd>> {
        let pool = &problem.context.pool;
        let (slope, mut norms) = self.lbfgs.propose(pool, &self.x, &mut self.trial);
        let before = self.smooth + self.knee_value + self.penalty_at(&self.norms);
        let trusted = goal.trusts(self.tangent);
        let noise = goal.noise(before);
        let mut search = Backtracking::new(slope, noise);

        let ([smooth, knee_value, squares], change) = loop {
            if !search.goes_on() {
                return Ok(Some(CycleEnd::Stuck));
            }
            let totals = evaluate(problem, &self.trial, &mut self.gradient)?;
            let change = totals.map(|[smooth, knee_value, _]| smooth + knee_value + self.penalty_at(&norms) - before);
            let far_slope = || self.lbfgs.slope_at(pool, &self.trial, &self.gradient, &self.weights);
            let has_flattened = || trusted && far_slope() <= -FLATTENED * search.step * slope;
            if let Some(found) = totals.zip(change)
                && search.accepts(found.1, has_flattened)
            {
                break found;
            }
            let shrink = search.shorten(problem.context, change);
            norms = self.lbfgs.shorten(pool, shrink, &self.x, &mut self.trial);
        };
        std::mem::swap(&mut self.x, &mut self.trial);
        self.norms = norms;
        self.smooth = smooth;
        self.knee_value = knee_value;
        self.step = search.step;

        let record = self.best_value;
        let is_level = trusted && change >= -noise;
        self.arrive(problem, squares, if is_level { noise } else { 0.0 });
        let is_record = self.best_value < record - RECORD_SHARE * record.abs();
        self.pace.note(self.tangent, change < -noise || is_record);
        Ok(self.ending(problem, goal))
    }

    fn snapshot(&self, problem: &Problem, goal: &Goal) -> Snapshot {
        Snapshot {
            value: self.value(),
            lowest: self.best_value,
            rank: self.x.columns(),
            stationarity: self.stationarity(problem, goal),
            step: self.step,
        }
    }

    fn best(&self, context: &Context) -> Result<Option<Candidate>, Error> {
        let point = match &self.best {
            Best::Anchor => return Ok(None),
            Best::Current => Svd::of_spread_product(context, &self.x)?,
            Best::Saved(factors) => Svd::of_spread_product(context, factors)?,
        };
        let value = self.best_smooth + self.penalty.on_spectrum(&point.sigma);
        Ok(Some(Candidate { point: Point::new(point), value, step: self.step }))
    }

    fn is_long(&self) -> bool {
        self.pace.is_long()
    }

    fn prior(&self) -> f64 {
        self.settings.prior
    }
}

/// The smooth part, a nuclear penalty if it has a knee, and the squared norm of the gradient of f.
fn evaluate(problem: &mut Problem, x: &Pair, gradient: &mut Pair) -> Flow<Option<[f64; 3]>> {
    let totals = problem.evaluate(x, &Parameters::NONE, gradient, None)?;
    Ok(totals.map(|[smooth, squares]| match problem.penalty.is_convex() {
        true => [smooth, 0.0, squares],
        false => [smooth, problem.penalty.kink_on_factors(&problem.context.pool, x, gradient), squares],
    }))
}

/// Whether each evaluation gives the norm of the whole smooth gradient for free.
fn knows_squares(problem: &Problem) -> bool {
    problem.found.has_entries && problem.penalty.ridge() == 0.0
}

/// The largest factor by which a squared column norm has changed.
fn moved_by(before: &Norms, now: &Norms) -> f64 {
    let pairs = Side::BOTH.into_iter().flat_map(|side| before[side].iter().zip(&now[side]));
    pairs.map(|(a, b)| (a / b).max(b / a)).fold(1.0, f64::max)
}
