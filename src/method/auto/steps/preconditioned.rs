//! Steps that the caller's preconditioner guides: L-BFGS on the factors with its solves as the
//! first guess at the inverse Hessian, and the directions to add.

use super::cheap::{
    ARMIJO, BLIND_SHRINK, FLATTENED, MAX_STEPS, MAX_UNSEEN_TRIALS, SHORTEST_STEP, SHRINK_RANGE,
};
use super::history::History;
use super::plan::CycleEnd;
use crate::error::{Error, Flow};
use crate::geometry::Iterate;
use crate::linalg::{GramQr, Operator, Pair, Random, Side, Svd, Tall, dense_svd, pivoted_qr};
use crate::method::contract::{Candidate, Snapshot};
use crate::method::goal::Goal;
use crate::objective::{Flaw, Problem};
use crate::runtime::Context;

/// The most solves on alternate sides that find the directions to add. They need no value of f.
const MAX_SWEEPS: usize = 60;
/// They end once no singular value changes by more than this share of itself, or the next of the largest.
const SWEEP_CHANGE: (f64, f64) = (0.05, 1e-13);
/// Both factors' solves correct the part of X that their spans share, so each counts half.
const FIRST_SCALE: f64 = 0.5;
/// Below full rank, the rank is exhausted once a step promises this share of the cycle's gain.
const STALLED_GAIN: f64 = 1e-3;
/// A cycle is stuck after this many steps in a row without a gain.
const MAX_IDLE_STEPS: usize = 5;

/// The Newton step of rank `width` from `at`, by alternating solves.
pub fn correction(
    problem: &mut Problem,
    at: &Iterate,
    random: &mut Random,
    width: usize,
) -> Flow<Result<Svd, Flaw>> {
    let (context, mut side) = (problem.context, Side::Left);
    let mut basis = pivoted_qr(context, &random.block(problem.shape.right, width));
    let (mut sigma, mut sweeps) = (vec![0.0; width], 1..MAX_SWEEPS);
    loop {
        let block = at.gradient(problem)?.apply(side, &basis)?.scaled(-1.0);
        let z = match problem.precondition(side, &basis, &block)? {
            Ok(z) if z.largest() > 0.0 => z,
            found => return Ok(found.map(|_| Svd::zero(problem.shape))),
        };
        let next = pivoted_qr(context, &z);
        let before = std::mem::replace(
            &mut sigma,
            dense_svd(next.gram(&context.pool, &z).as_ref())?.1,
        );
        let is_steady = |(now, before): (&f64, f64)| {
            (now - before).abs() <= SWEEP_CHANGE.0 * now + SWEEP_CHANGE.1 * sigma[0]
        };
        if sigma.iter().zip(before).all(is_steady) || sweeps.next().is_none() {
            return Ok(Ok(Svd::of_product(context, &Pair::with(side, z, basis))?));
        }
        (basis, side) = (next, side.other());
    }
}

/// The second derivative along a random matrix, as the preconditioner has it.
pub fn mean_curvature(problem: &mut Problem, random: &mut Random) -> Flow<Result<f64, Flaw>> {
    let probe = problem.shape.map(|rows| random.block(rows, 1));
    let basis = pivoted_qr(problem.context, &probe.right);
    let z = problem.precondition(Side::Left, &basis, &probe.left)?;
    Ok(z.map(|z| probe.left.squares() / z.dot(&probe.left)))
}

/// Factors, with the objective and its gradient there. The nuclear norm is in factored form.
struct Point {
    x: Pair,
    smooth: f64,
    value: f64,
    gradient: Pair,
}

impl Point {
    fn at(problem: &mut Problem, x: Pair) -> Flow<Option<Self>> {
        let (mut gradient, nuclear) = (
            Pair::zeros(x.shape(), x.columns()),
            problem.penalties.nuclear,
        );
        let Some([smooth, _]) = problem.evaluate(&x, &mut gradient, None)? else {
            return Ok(None);
        };
        gradient.add(nuclear, &x);
        Ok(Some(Self {
            smooth,
            value: smooth + 0.5 * nuclear * x.dot(&x),
            x,
            gradient,
        }))
    }

    /// An estimate of the tangent norm, meant to err on the high side.
    fn tangent(&self) -> f64 {
        let on = |side: Side| {
            let norms = self.gradient[side]
                .column_norms()
                .into_iter()
                .zip(self.x[side.other()].column_norms());
            norms
                .map(|(gradient, other)| (gradient / other).powi(2))
                .sum::<f64>()
        };
        (on(Side::Left) + on(Side::Right)).sqrt()
    }
}

pub struct PreconditionedCycle {
    now: Point,
    history: History<Pair>,
    /// The multiple of the preconditioner that the recursion starts from.
    scale: f64,
    anchor_value: f64,
    /// The objective at the start and after each step.
    values: Vec<f64>,
    lowest_tangent: f64,
    idle_steps: usize,
    nuclear: f64,
    step: f64,
}

impl PreconditionedCycle {
    pub fn open(problem: &mut Problem, anchor: &Iterate, start: &Svd) -> Flow<Option<Self>> {
        let balanced = |basis: &Tall| basis.clone().scaled_columns(|j| start.sigma[j].sqrt());
        Ok(
            Point::at(problem, start.basis.as_ref().map(balanced))?.map(|now| Self {
                history: History::default(),
                scale: FIRST_SCALE,
                anchor_value: anchor.value,
                values: vec![now.value],
                lowest_tangent: f64::INFINITY,
                idle_steps: 0,
                nuclear: problem.penalties.nuclear,
                step: 0.0,
                now,
            }),
        )
    }

    /// For each factor, the solve with the other held fixed. That is Q T for an orthonormal Q.
    fn solve(&self, problem: &mut Problem, rest: &Pair) -> Flow<Result<Pair, Flaw>> {
        let (pool, mut result) = (
            &problem.context.pool,
            Pair::zeros(rest.shape(), rest.columns()),
        );
        for side in Side::BOTH {
            let Some(GramQr { inverse, .. }) = GramQr::new(pool, &self.now.x[side.other()]) else {
                continue;
            };
            let [basis, block] = [&self.now.x[side.other()], &rest[side]]
                .map(|tall| tall.times(pool, inverse.as_ref()));
            match problem.precondition(side, &basis, &block)? {
                Ok(z) => result[side] = z.times(pool, inverse.transpose()),
                Err(flaw) => return Ok(Err(flaw)),
            }
        }
        Ok(Ok(result))
    }

    /// One step. Returns how the cycle ends, if it does.
    pub fn step(&mut self, problem: &mut Problem, goal: &Goal) -> Flow<Option<CycleEnd>> {
        let (rest, shares) = self.history.first_loop(&self.now.gradient);
        let direction = match self.solve(problem, &rest)? {
            Ok(solved) => self
                .history
                .second_loop(solved.scaled(self.scale), &shares)
                .scaled(-1.0),
            Err(flaw) => return Ok(Some(CycleEnd::Flawed(flaw))),
        };
        let (slope, noise) = (
            direction.dot(&self.now.gradient),
            goal.noise(self.now.value),
        );
        let Some(next) = self.search(problem, &direction, slope, noise)? else {
            return Ok(Some(CycleEnd::Stuck));
        };
        let (step, mut change) = (direction.scaled(self.step), next.gradient.clone());
        change.add(-1.0, &self.now.gradient);
        // Until there are secants, the scale follows the minimum along the step.
        let stretch = -self.step * slope / step.dot(&change) * self.step;
        if self.history.is_empty() && stretch.is_normal() && stretch > 0.0 {
            self.scale *= stretch;
        }
        self.history.push(step, change);
        let (tangent, gain) = (next.tangent(), self.now.value - next.value);
        self.idle_steps = if gain > noise || tangent < self.lowest_tangent {
            0
        } else {
            self.idle_steps + 1
        };
        self.lowest_tangent = self.lowest_tangent.min(tangent);
        self.values.push(next.value);
        self.now = next;

        let is_full = self.now.x.columns() >= goal.bound;
        Ok(
            if (is_full && tangent <= goal.tolerance) || self.now.value <= goal.target_value {
                Some(CycleEnd::Reached)
            } else if !is_full
                && -slope <= (STALLED_GAIN * (self.anchor_value - self.now.value)).max(noise)
            {
                Some(CycleEnd::Exhausted)
            } else if self.idle_steps >= MAX_IDLE_STEPS {
                Some(CycleEnd::Stuck)
            } else {
                (self.values.len() > MAX_STEPS).then_some(CycleEnd::Long(1.0))
            },
        )
    }

    /// Backtracks. Where f cannot show the gain, a flatter slope at the far end vouches for it.
    fn search(
        &mut self,
        problem: &mut Problem,
        direction: &Pair,
        slope: f64,
        noise: f64,
    ) -> Flow<Option<Point>> {
        let (mut step, mut unseen_trials) = (1.0, 0);
        while slope < 0.0
            && slope.is_finite()
            && step > SHORTEST_STEP
            && unseen_trials < MAX_UNSEEN_TRIALS
        {
            let (mut x, mut shrink) = (self.now.x.clone(), BLIND_SHRINK);
            x.add(step, direction);
            if let Some(next) = Point::at(problem, x)? {
                let change = next.value - self.now.value;
                let flattened = || next.gradient.dot(direction).abs() <= -FLATTENED * slope;
                if (change < 0.0 && change <= ARMIJO * step * slope)
                    || (change <= noise && flattened())
                {
                    self.step = step;
                    return Ok(Some(next));
                }
                shrink = (step * slope / (2.0 * (step * slope - change)))
                    .max(SHRINK_RANGE.0)
                    .min(SHRINK_RANGE.1);
            }
            unseen_trials += usize::from(-step * slope <= noise);
            step *= shrink;
            problem.context.counts.backtracks.tick();
        }
        Ok(None)
    }

    /// What the later half of the steps gained.
    pub fn recent_gain(&self) -> f64 {
        self.values[self.values.len() / 2] - self.now.value
    }

    pub fn snapshot(&self) -> Snapshot {
        Snapshot {
            value: self.now.value,
            rank: self.now.x.columns(),
            stationarity: self.now.tangent(),
            step: self.step,
        }
    }

    pub fn best(&self, context: &Context) -> Result<Candidate, Error> {
        let point = Svd::of_spread_product(context, &self.now.x)?;
        let value = self.now.smooth + self.nuclear * point.sigma.iter().sum::<f64>();
        Ok(Candidate {
            point,
            value,
            step: self.step,
        })
    }
}

/// The standing of the caller's preconditioner.
#[derive(Clone, Copy)]
pub enum Standing {
    Trusted,
    /// Its cycle ended badly with this recent gain, which other steps get one try to beat.
    OnTrial(f64),
    SetAside(Flaw),
}

impl Standing {
    /// After a guided cycle.
    pub fn after(ending: CycleEnd, recent_gain: f64) -> Self {
        match ending {
            CycleEnd::Flawed(flaw) => Self::SetAside(flaw),
            CycleEnd::Long(_) | CycleEnd::Stuck => Self::OnTrial(recent_gain),
            _ => Self::Trusted,
        }
    }

    /// After another cycle, which made this `gain` beyond rounding.
    pub fn after_other(self, ending: CycleEnd, gain: f64) -> Self {
        match self {
            Self::OnTrial(own) if gain > own.max(0.0) => {
                Self::SetAside("steps without it gained more")
            }
            Self::OnTrial(own) if ending == CycleEnd::Slow => Self::OnTrial(own - gain),
            Self::OnTrial(_) => Self::Trusted,
            other => other,
        }
    }
}
