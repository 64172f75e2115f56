//! What each round of the method of multipliers is given: its multipliers, its weight and its tolerance.

use super::ending::Figures;
use super::start::evaluate_start;
use super::stopping::Stop;
use super::verdict::{Feasibility, Scale};
use crate::error::{ErrorKind, Flow, Halt};
use crate::geometry::{Iterate, Point, steepest_path};
use crate::linalg::{Random, norm};
use crate::method::best_step;
use crate::objective::{Duals, LinearConstraints, Problem};
use crate::runtime::Buffer;

/// The tolerance of the first round. That of each later one is at most the residual before it.
const FIRST_TOLERANCE: f64 = 1e-2;
/// The first weight makes the constraints this many times as stiff as f.
const FIRST_STIFFNESS: f64 = 3.0;
/// The weight is multiplied by the first number unless the residual has fallen to the second share.
const GROWTH: f64 = 2.0;
const GOOD_FALL: f64 = 0.25;
/// And by this if it has not even fallen to the next share, or if X has run away from the constraints.
const FAST_GROWTH: f64 = 8.0;
const POOR_FALL: f64 = 0.9;
/// Beyond this many times the first weight, f is lost in the rounding of the constraints.
const MOST_GROWTH: f64 = 1e14;
/// A round is cut short each time that its value falls by another such factor beyond its scale.
const PLUNGE: f64 = 1e3;
/// A scale that is measured again takes over below this share of the present one.
const STRICTER: f64 = 0.5;
/// Below this share after the first round, that round was too stiff to tell anything of the multipliers.
const FAR_STRICTER: f64 = 0.01;
/// The slope of f takes over above this multiple of the scale.
const LOOSER: f64 = 10.0;
/// No tolerance on the constraints is below this.
const ROUNDING: f64 = 1e-14;

pub struct Rounds {
    pub duals: Duals,
    first_weight: f64,
    /// That of f alone, which no weight inflates.
    scale: Scale,
    pub gradient_scale: f64,
    /// Of the round in hand, unless the caller's is larger.
    pub tolerance: f64,
    /// The value at which a round is cut short, since it may fall for ever.
    floor: f64,
    /// At the end of the round before.
    residual: f64,
    /// The largest norm that X has had at the end of a round.
    pub size: f64,
}

/// What the end of a round has shown of the scale.
#[derive(Clone, Copy, PartialEq)]
pub enum ScaleReview {
    Stands,
    Replaced,
    /// The weight has been replaced too, and the first round is to be repeated from there.
    StartOver,
}

/// A guess at the norm of the answer.
fn expected_size(problem: &mut Problem, constraints: &LinearConstraints, start: &Iterate) -> Flow<f64> {
    let from_zero = norm(constraints.bounds.iter().map(|&[lower, upper]| 0f64.clamp(lower, upper)));
    let mut size = start.point.squares().sqrt().max(from_zero);
    if start.rank() == 0
        && !problem.traits.is_linear
        && let Some(mut path) = steepest_path(problem, start, true)?
    {
        // The constraints may be all that bounds f.
        match best_step(problem, start, &mut path, None) {
            Err(Halt::Failed(error)) if error.kind() == ErrorKind::Unbounded => {}
            step => size = size.max(step?.map_or(0.0, |(step, _)| step * path.length)),
        }
    }
    let bounds = constraints.bounds.iter().flatten().filter(|bound| bound.is_normal());
    let nearest_bound = bounds.map(|bound| bound.abs()).reduce(f64::min);
    Ok(Some(size).filter(|size| size.is_normal()).or(nearest_bound).unwrap_or(1.0))
}

/// The largest norm that a subgradient of the nuclear penalty has.
fn nuclear_slope(problem: &Problem) -> f64 {
    problem.penalty.threshold() * (problem.shape.min() as f64).sqrt()
}

/// A bound on the slope of f and its penalties at `at`.
pub fn slope(problem: &Problem, at: &Iterate) -> f64 {
    at.gradient_norm + nuclear_slope(problem)
}

/// The scale where f is stationary at zero, as a squared norm is: its slope at a random point of this `size`.
fn slope_at_size(problem: &mut Problem, start: &Point, size: f64) -> Flow<Option<f64>> {
    let mut random = Random::new(0);
    let structure = problem.traits.structure;
    let factors = structure.on_free_sides(|side| random.block_of(structure.scalar(), problem.shape[side], 1));
    let direction = problem.variety().point(problem.context, &factors)?;
    let probe = Iterate::at(problem, start.moved_to(direction.stretched(size / direction.top(), usize::MAX)))?;
    Ok(probe.map(|probe| probe.gradient_norm).filter(|slope| slope.is_normal()))
}

impl Rounds {
    /// Measures f at the start. One that an earlier solve has converged to brings its multipliers and its weight.
    pub fn new(
        problem: &mut Problem,
        constraints: &LinearConstraints,
        start: &Point,
        figures: &mut Figures,
    ) -> Flow<Self> {
        let at = evaluate_start(problem, start, figures)?;
        let scale = Scale::new(problem, &at)?;
        let size = expected_size(problem, constraints, &at)?;
        let gradient_scale = match scale.first().max(nuclear_slope(problem)) {
            // Any scale serves for an f that is constant.
            0.0 => slope_at_size(problem, start, size)?.unwrap_or(1.0),
            known => known,
        };
        let first_weight = FIRST_STIFFNESS * gradient_scale / size;
        let earlier = start.duals.as_deref().filter(|duals| duals.weight > 0.0);
        Ok(Self {
            tolerance: if earlier.is_some() { 0.0 } else { FIRST_TOLERANCE },
            duals: earlier
                .cloned()
                .unwrap_or(Duals { multipliers: Buffer::zeros(constraints.len()), weight: first_weight }),
            first_weight,
            scale,
            gradient_scale,
            floor: -PLUNGE * (at.value.abs() + gradient_scale * size),
            residual: f64::INFINITY,
            size: 0.0,
        })
    }

    /// The caller's tolerance, relative to the scale. It holds for the constraints too.
    pub fn last_tolerance(&self, stop: Stop) -> f64 {
        stop.tolerance.max(stop.absolute_tolerance / self.gradient_scale).max(ROUNDING)
    }

    /// Whether the round in hand has the caller's `stop`.
    pub fn is_last(&self, stop: Stop) -> bool {
        self.tolerance <= self.last_tolerance(stop)
    }

    /// That of the round in hand.
    pub fn stop(&self, stop: Stop) -> Stop {
        let own = if self.is_last(stop) { stop } else { Stop::rough(self.tolerance) };
        Stop { scale: Some(self.gradient_scale), target_value: self.floor, share: u64::MAX, ..own }
    }

    /// Holds the scale against the end `at` of a round. If the solve may end there, `needed` is the least scale
    /// at which that point is within the tolerance.
    pub fn review_scale(&mut self, problem: &mut Problem, at: &Iterate, needed: Option<f64>) -> Flow<ScaleReview> {
        // The constraints may hold X where f is far steeper than at zero.
        let slope = slope(problem, at);
        if slope > LOOSER * self.gradient_scale {
            self.gradient_scale = slope;
            return Ok(ScaleReview::Replaced);
        }
        let is_first = self.residual.is_infinite() && self.tolerance > 0.0;
        if !is_first && needed.is_none() {
            return Ok(ScaleReview::Stands);
        }
        let Some(here) = self.scale.at(problem, at)?.map(|scale| scale.max(slope)).filter(|&scale| scale > 0.0) else {
            return Ok(ScaleReview::Stands);
        };
        let share = here / self.gradient_scale;
        let review = if is_first && share < FAR_STRICTER {
            self.first_weight *= share;
            self.duals.weight *= share;
            ScaleReview::StartOver
        } else if share < STRICTER && needed.is_some_and(|needed| here < needed) {
            ScaleReview::Replaced
        } else {
            return Ok(ScaleReview::Stands);
        };
        self.gradient_scale = here;
        Ok(review)
    }

    /// Moves on to the next round. Returns false if the weight would have to grow beyond all use.
    pub fn advance(&mut self, feasibility: &Feasibility, is_met: bool) -> bool {
        let fall = feasibility.residual / std::mem::replace(&mut self.residual, feasibility.residual);
        self.size = self.size.max(feasibility.reading.size);
        self.duals.multipliers.copy_from_slice(&feasibility.reading.multipliers);
        self.tolerance = if is_met { 0.0 } else { self.tolerance.min(feasibility.relative_residual()) };
        self.stiffen(match fall {
            _ if is_met => 1.0,
            fall if fall > POOR_FALL || fall.is_nan() => FAST_GROWTH,
            fall if fall > GOOD_FALL => GROWTH,
            _ => 1.0,
        })
    }

    /// For a round that is to be repeated, since X ran away. Returns what [`Self::advance`] does.
    pub fn hold_closer(&mut self) -> bool {
        self.stiffen(FAST_GROWTH)
    }

    /// For a round that is to go on, since its fall may have an end.
    pub fn allow_deeper(&mut self) {
        self.floor *= PLUNGE;
    }

    fn stiffen(&mut self, factor: f64) -> bool {
        self.duals.weight *= factor;
        self.duals.weight <= MOST_GROWTH * self.first_weight
    }
}
