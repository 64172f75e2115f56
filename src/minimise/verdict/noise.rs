//! Whether f is noisy, and whether its gradient has only single precision.

use super::answer::Verdict;
use crate::error::Flow;
use crate::geometry::{Iterate, Point};
use crate::linalg::{Pair, Random, Tall};
use crate::objective::{Parameters, Problem};

/// The distances over which the gradient is compared, as shares of X: one that single precision
/// resolves well, one that it barely resolves, and those that only doubles resolve.
const COARSE: f64 = 1e-3;
const MARGINAL: f64 = 1e-6;
const FINE: [f64; 2] = [1e-8, 1e-10];
/// A gradient is smooth over a distance if its second difference is below this share of its first.
const SMOOTH: f64 = 1e-3;
/// Over the coarse distance, curvature may make it as large as this.
const CURVED: f64 = 0.1;
/// So many values at one point are compared.
const REPEATS: usize = 3;
/// A double that ends in this many zero bits is a round number in any precision.
const ROUND_BITS: u32 = 42;

/// By how much values of f at the same point differ. It is an error if there are no more.
pub fn spread_of_values(problem: &mut Problem, at: &Iterate) -> Flow<f64> {
    let x = problem.factors(&at.point);
    let mut products = Pair::zeros(problem.shape, at.rank());
    let mut values = Vec::new();
    for _ in 0..REPEATS {
        values.push(problem.insist(|problem| problem.evaluate(&x, &at.point.parameters, &mut products, None))?[0]);
        // A callback may remember its latest point.
        problem.value(&x.clone().scaled(1.0 - MARGINAL), &at.point.parameters)?;
    }
    Ok(values.iter().map(|value| (value - values[0]).abs()).fold(0.0, f64::max))
}

/// The norms of the first and the second difference of the gradient.
struct Roughness {
    first: f64,
    second: f64,
}

impl Roughness {
    /// Over this `distance` on each side of the factors `x`, where the gradient is `middle`.
    fn over(
        problem: &mut Problem,
        x: &Pair,
        parameters: &Parameters,
        middle: &Tall,
        distance: f64,
    ) -> Flow<Option<Self>> {
        let mut random = Random::new(0);
        let mut direction = x.left.clone();
        direction.update(|_, _, entry| distance * entry * random.draw());
        let mut at = |sign: f64| {
            let mut moved = x.clone();
            moved.left.add(sign, &direction);
            gradient_at(problem, moved, parameters)
        };
        let (Some(ahead), Some(behind)) = (at(1.0)?, at(-1.0)?) else {
            return Ok(None);
        };
        let mut first = ahead.clone();
        first.add(-1.0, &behind);
        let mut second = ahead;
        second.add(1.0, &behind);
        second.add(-2.0, middle);
        Ok(Some(Self { first: first.squares().sqrt(), second: second.squares().sqrt() }))
    }

    fn is_below(&self, share: f64) -> bool {
        self.second < share * self.first
    }
}

fn gradient_at(problem: &mut Problem, mut x: Pair, parameters: &Parameters) -> Flow<Option<Tall>> {
    let mut gradient = Pair::zeros(x.shape(), x.columns());
    problem.traits.structure.tie(&mut x);
    Ok(problem.evaluate(&x, parameters, &mut gradient, None)?.map(|_| gradient.left))
}

/// Whether the gradient near `point` is as rough as single precision leaves it. Such a gradient is
/// smooth over long distances and rough over short ones. With a barrier it is the other way round,
/// and a kink is rough over all.
pub fn is_single_precision(problem: &mut Problem, point: &Point) -> Flow<Verdict> {
    let x = problem.factors(point);
    let Some(middle) = gradient_at(problem, x.clone(), &point.parameters)? else {
        return Ok(Verdict::Undecided);
    };
    let mut over = |distance| Roughness::over(problem, &x, &point.parameters, &middle, distance);
    let Some(marginal) = over(MARGINAL)? else {
        return Ok(Verdict::Undecided);
    };
    // A gradient that hardly changes is rough in any precision.
    if marginal.is_below(SMOOTH) || marginal.second <= f64::EPSILON / SMOOTH * middle.squares().sqrt() {
        return Ok(Verdict::No);
    }
    for distance in FINE {
        if over(distance)?.is_some_and(|fine| fine.is_below(CURVED)) {
            return Ok(Verdict::No);
        }
    }
    Ok(match over(COARSE)? {
        Some(coarse) if coarse.is_below(CURVED) => Verdict::Yes,
        _ => Verdict::Undecided,
    })
}

/// Whether a value looks as if it had been a float, which is a reason to test the gradient.
pub fn fits_a_float(value: f64) -> bool {
    value == f64::from(value as f32) && value.to_bits().trailing_zeros() < ROUND_BITS
}
