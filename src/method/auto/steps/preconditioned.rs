//! Steps that the caller's preconditioner guides: L-BFGS on the factors with its solves as the
//! first guess at the inverse Hessian, and the directions to add.

use super::backtracking::{Backtracking, FLATTENED};
use super::contract::{Leftovers, MAX_STEPS, Steps};
use super::history::History;
use super::plan::CycleEnd;
use crate::error::{Error, Flow};
use crate::geometry::Iterate;
use crate::linalg::{GramQr, Operator, Pair, Random, Side, Svd, dense_svd, pivoted_qr};
use crate::method::contract::{Candidate, Snapshot};
use crate::method::goal::Goal;
use crate::objective::{Flaw, Penalty, Problem};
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
            problem.penalty.threshold(),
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
    penalty: Penalty,
    step: f64,
}

impl PreconditionedCycle {
    pub fn open(problem: &mut Problem, anchor: &Iterate, start: &Svd) -> Flow<Option<Self>> {
        Ok(Point::at(problem, start.balanced())?.map(|now| Self {
            history: History::default(),
            scale: FIRST_SCALE,
            anchor_value: anchor.value,
            values: vec![now.value],
            lowest_tangent: f64::INFINITY,
            idle_steps: 0,
            penalty: problem.penalty,
            step: 0.0,
            now,
        }))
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

    fn search(
        &mut self,
        problem: &mut Problem,
        direction: &Pair,
        slope: f64,
        noise: f64,
    ) -> Flow<Option<Point>> {
        let mut search = Backtracking::new(slope, noise);
        while search.goes_on() {
            let mut x = self.now.x.clone();
            x.add(search.step, direction);
            let next = Point::at(problem, x)?;
            let change = next.as_ref().map(|next| next.value - self.now.value);
            if let Some((next, change)) = next.zip(change)
                && search.accepts(change, || {
                    next.gradient.dot(direction).abs() <= -FLATTENED * slope
                })
            {
                self.step = search.step;
                return Ok(Some(next));
            }
            search.shorten(problem.context, change);
        }
        Ok(None)
    }
}

impl Steps for PreconditionedCycle {
    fn name(&self) -> &'static str {
        "preconditioned L-BFGS"
    }

    fn step(&mut self, problem: &mut Problem, goal: &Goal) -> Flow<Option<CycleEnd>> {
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

    fn snapshot(&self, problem: &Problem, _: &Goal) -> Snapshot {
        Snapshot {
            value: self.now.smooth + problem.penalty.on_spectrum(&self.now.x.term_norms()),
            lowest: self.now.value,
            rank: self.now.x.columns(),
            stationarity: self.now.tangent(),
            step: self.step,
        }
    }

    fn best(&self, context: &Context) -> Result<Option<Candidate>, Error> {
        let point = Svd::of_spread_product(context, &self.now.x)?;
        let (value, step) = (
            self.now.smooth + self.penalty.on_spectrum(&point.sigma),
            self.step,
        );
        Ok(Some(Candidate { point, value, step }))
    }

    fn finish(self: Box<Self>) -> Leftovers {
        Leftovers {
            recent_gain: Some(self.values[self.values.len() / 2] - self.now.value),
            ..Leftovers::default()
        }
    }
}
