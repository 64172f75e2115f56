//! The size of gradient that the relative tolerance refers to.
//!
//! That is the norm of the gradient at X = 0, which no start changes. But f may be far steeper
//! there than anywhere that matters, as a logarithm is. So where a solve would end, the scale is
//! held against the curvature at that point.

use crate::error::{Flow, ensure};
use crate::geometry::{Iterate, Point};
use crate::linalg::{Operator, Random, Side};
use crate::objective::{Problem, probe_block};
use crate::runtime::Buffer;

/// The squares of a gradient below this underflow.
const LEAST_SCALE: f64 = 1e-130;
/// The curvature is measured over this share of X, which a gradient in single precision shows well.
const DISTANCE: f64 = 1e-3;
/// The scale at the point takes over where the two differ by this factor.
const DISCREPANCY: f64 = 100.0;

/// Where f is constant on the feasible points, its dual slack is only rounding. The scale is at least this share of what has cancelled.
const CANCELLED_SHARE: f64 = 1e-5;
/// Parameters that fit f all by themselves leave only rounding, and lower the scale to this share.
const FITTED_SHARE: f64 = 1e-7;

#[derive(Clone, Copy)]
pub enum Scale {
    AtZero(f64),
    /// Where the gradient at zero is zero or undefined: the larger of the norms at the start and at
    /// half or twice the start.
    NearStart(f64),
    /// That of another objective, which holds everywhere.
    Given(f64),
}

impl Scale {
    pub fn new(problem: &mut Problem, start: &Iterate) -> Flow<Self> {
        let scale = Self::measure(problem, start)?;
        if scale.first() < LEAST_SCALE {
            // Squares this small underflow, and a gradient that is not zero would pass for zero.
            let probe = Random::new(0).block(problem.shape.right, 1);
            let largest = start.gradient(problem)?.apply(Side::Left, &probe)?.largest();
            ensure!(
                largest == 0.0,
                Numerical,
                "the gradient is about {largest:.0e}, too small to square; rescale the problem"
            );
        }
        // The parameters have yet to be fitted, and need a scale that is not zero.
        Ok(if problem.has_parameters() && scale.first() == 0.0 { Self::NearStart(1.0) } else { scale })
    }

    fn measure(problem: &mut Problem, start: &Iterate) -> Flow<Self> {
        if start.rank() == 0 {
            return Ok(Self::AtZero(start.gradient_norm));
        }
        let origin = origin(problem, start)?;
        let norm_at = |problem: &mut Problem, point: Point| {
            Flow::Ok(Iterate::at(problem, point)?.map(|at| at.gradient_norm).filter(|&norm| norm > 0.0))
        };
        let at_origin = norm_at(problem, origin)?;
        let least = CANCELLED_SHARE * problem.cancelled();
        if let Some(norm) = at_origin.or(Some(least).filter(|&least| least > 0.0)) {
            return Ok(Self::AtZero(norm.max(least)));
        }
        let mut norm_at = |point| norm_at(problem, point);
        for factor in [0.5, 2.0] {
            if let Some(norm) = norm_at(start.point.moved_to(start.point.stretched(factor, usize::MAX)))? {
                return Ok(Self::NearStart(norm.max(start.gradient_norm)));
            }
        }
        Ok(Self::NearStart(start.gradient_norm))
    }

    /// What serves until the solve would end.
    pub fn first(self) -> f64 {
        match self {
            Self::AtZero(norm) | Self::NearStart(norm) | Self::Given(norm) => norm,
        }
    }

    /// The scale that holds at `at`. `None` if f gives no gradient near it. Parameters may have taken up
    /// most of the gradient at zero, as they do a mean.
    pub fn at(self, problem: &mut Problem, at: &Iterate) -> Flow<Option<f64>> {
        if let Self::Given(norm) = self {
            return Ok(Some(norm));
        }
        if problem.has_parameters() {
            let norm = match at.rank() {
                0 => Some(at.gradient_norm),
                _ => Iterate::at(problem, origin(problem, at)?)?.map(|origin| origin.gradient_norm),
            };
            let norm = norm.unwrap_or(f64::INFINITY).clamp(FITTED_SHARE * self.first(), self.first());
            return Self::NearStart(norm).beside_curvature(problem, at);
        }
        self.beside_curvature(problem, at)
    }

    fn beside_curvature(self, problem: &mut Problem, at: &Iterate) -> Flow<Option<f64>> {
        // The slope of a built-in loss at zero is no larger than the data.
        if !problem.traits.is_callback() || problem.traits.is_linear || at.rank() == 0 {
            return Ok(Some(self.first()));
        }
        let Some(local) = local_scale(problem, at)? else {
            return Ok(None);
        };
        let is_smaller = DISCREPANCY * local < self.first() && local > 0.0;
        let takes_over = match self {
            // On the way to a minimum at zero, the local scale vanishes with X.
            Self::NearStart(_) if is_smaller => problem
                .value(&problem.factors(&at.point.truncated(0)), &at.point.parameters)?
                .is_none_or(|at_zero| at_zero > at.value),
            Self::NearStart(norm) => local > DISCREPANCY * norm,
            _ => is_smaller,
        };
        Ok(Some(if takes_over { local } else { self.first() }))
    }
}

/// `at` with X = 0. That cannot be normalised, and there a random point takes its place.
fn origin(problem: &Problem, at: &Iterate) -> Flow<Point> {
    let zero = at.point.truncated(0);
    let Some(normalisation) = problem.traits.normalisation else { return Ok(zero) };
    let scalar = problem.traits.structure.scalar();
    Ok(zero.moved_to(normalisation.completed(problem.context, scalar, &zero, at.rank(), &mut Random::new(0).fork())?))
}

/// How large the gradient would be at zero, were f as curved everywhere as it is at `at`.
///
/// The rows and columns of X shrink by random shares. That keeps the signs of its entries, and so
/// stays in most domains, and it also shows the curvature of an f that no multiple of X changes.
fn local_scale(problem: &mut Problem, at: &Iterate) -> Flow<Option<f64>> {
    let block = probe_block(problem.traits, at.rank());
    let here = at.gradient(problem)?.apply(Side::Left, &block)?;
    for distance in [DISTANCE, -DISTANCE, DISTANCE.powi(2), DISTANCE.powi(3)] {
        let mut random = Random::new(0);
        let mut factors = problem.factors(&at.point);
        for &side in problem.traits.structure.sides() {
            let mut share = || 1.0 - distance * (0.5 + 0.25 * random.draw());
            if problem.traits.normalisation.is_some() {
                // A unit diagonal would undo one share for a whole row.
                factors[side].update(|_, _, entry| entry * share());
            } else {
                let mut shares = Buffer::zeros(problem.shape[side]);
                shares.fill_with(share);
                factors[side].scale_rows(&shares);
            }
        }
        problem.traits.structure.tie(&mut factors);
        let near = problem.variety().point(problem.context, &factors)?;
        let there = problem.tentatively(|problem| {
            let gradient = problem.gradient_at_factors(&near, &at.point.parameters)?;
            gradient.map(|mut gradient| gradient.apply(Side::Left, &block)).transpose()
        })?;
        if let Some(mut change) = there {
            change.add(-1.0, &here);
            let norm = (change.squares() / block.columns() as f64).sqrt();
            return Ok(Some((at.gradient_norm + norm / distance.abs()).max(CANCELLED_SHARE * problem.cancelled())));
        }
    }
    Ok(None)
}
