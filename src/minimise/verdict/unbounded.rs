//! Whether f is unbounded below.

use crate::error::{Flow, error};
use crate::geometry::{Iterate, Point};
use crate::method::Goal;
use crate::objective::{LARGEST_SIZE, Parameters, Problem, unbounded};

/// An f that stands still with a large gradient, after a fall of this many times its first, is unbounded.
const ENDLESS_FALL: f64 = 1e9;
/// The ray is tested again each time that X has grown by this factor.
const RETEST_GROWTH: f64 = 30.0;
/// Each stride along the ray multiplies X by this, and must bring the next share of the last fall.
const STRIDE: f64 = 1e3;
const STEADY_FALL: f64 = 0.9;

/// Notices an X that keeps growing, and then tests whether f has no minimum along its ray.
#[derive(Default)]
pub struct Divergence {
    /// The size of X at the latest test.
    tested_size: f64,
    /// The magnitude of f at the start or after its first fall, whichever is larger.
    first_value: Option<f64>,
}

impl Divergence {
    pub fn note_fall(&mut self, from: f64, to: f64) {
        if to < from {
            self.first_value.get_or_insert(from.abs().max(to.abs()));
        }
    }

    fn has_plunged(&self, at: &Iterate) -> bool {
        self.first_value.is_some_and(|first| at.value < -ENDLESS_FALL * first)
    }

    /// For a point that is not stationary, and that no step improves. An f that falls along a curve
    /// ends so, where rounding can no longer follow the curve.
    pub fn check_standstill(&self, at: &Iterate, goal: &Goal) -> Flow<()> {
        match self.has_plunged(at) && !goal.trusts(at.stationarity(goal.bound)) {
            true => Err(unbounded(at.value).into()),
            false => Ok(()),
        }
    }

    pub fn check(&mut self, problem: &mut Problem, at: &Iterate) -> Flow<()> {
        let size = at.point.top();
        if size > LARGEST_SIZE {
            return Err(unbounded(at.value).into());
        }
        if let Some(index) = at.point.parameters.iter().position(|x| x.abs() > LARGEST_SIZE)
            && self.has_plunged(at)
        {
            return Err(error!(
                Unbounded,
                "f is unbounded below: it fell to {:.3e} as entry {index} of the parameters grew; give that a bound",
                at.value
            )
            .into());
        }
        if self.tested_size == 0.0 {
            self.tested_size = size;
        }
        // The built-in losses are never negative.
        if size > RETEST_GROWTH * self.tested_size && problem.traits.is_callback() && !problem.traits.is_constrained() {
            self.tested_size = size;
            for count in [1, usize::MAX] {
                follow_ray(problem, at, count)?;
            }
        }
        Ok(())
    }
}

/// An error if f falls by no less each time that the first `count` singular values grow a thousandfold.
pub fn follow_ray(problem: &mut Problem, at: &Iterate, count: usize) -> Flow<()> {
    let mut point = at.point.clone();
    follow(problem, at.value, || {
        point = point.moved_to(point.stretched(STRIDE, count));
        (point.top() < STRIDE * LARGEST_SIZE).then(|| point.clone())
    })
}

/// The same for the way that one parameter has come `from` an earlier point: the one along which f falls most.
pub fn follow_parameter(problem: &mut Problem, at: &Iterate, from: &Parameters) -> Flow<()> {
    let here = &at.point.parameters;
    let fall = |i: usize| at.parameter_gradient[i] * (from[i] - here[i]);
    let steepest = (0..here.len()).max_by(|&i, &j| fall(i).total_cmp(&fall(j))).filter(|&i| fall(i) > 0.0);
    let Some((set, index)) = problem.parameters.zip(steepest) else { return Ok(()) };
    let mut way = here[index] - from[index];
    if way.abs() >= LARGEST_SIZE || set.bounds[index][usize::from(way > 0.0)].is_finite() {
        return Ok(());
    }
    follow(problem, at.value, || {
        way *= STRIDE;
        let moved = set.moved(here, |i| if i == index { way } else { 0.0 });
        moved.filter(|_| way.abs() < STRIDE * LARGEST_SIZE).map(|moved| at.point.with_parameters(moved))
    })
}

/// An error if f falls steadily from `value` over the points of a ray, which end near the end of the doubles.
fn follow(problem: &mut Problem, mut value: f64, mut stride: impl FnMut() -> Option<Point>) -> Flow<()> {
    let mut fall = 0.0;
    while let Some(point) = stride() {
        match problem.value(&problem.factors(&point), &point.parameters)? {
            Some(next) if value - next > STEADY_FALL * fall => (value, fall) = (next, value - next),
            None if problem.found.met_minus_infinity && fall > 0.0 => break,
            _ => return Ok(()),
        }
    }
    Err(unbounded(value).into())
}
