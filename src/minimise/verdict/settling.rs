//! Whether a point has settled, which the default tolerance alone cannot tell.
//!
//! That tolerance is relative to the gradient at zero. One large thing, such as a mean, a column's
//! unit or a few weights, makes it too wide for all the rest. So each test here asks for the
//! stationarity at which a step would be small beside what it changes.

use crate::error::Flow;
use crate::geometry::Iterate;
use crate::linalg::{Random, Side, norm, sketch};
use crate::method::{Activity, Goal, line_error};
use crate::objective::Problem;
use crate::runtime::Buffer;

/// A step is small at this share of a singular value, of a row or of a column. So is a gradient at
/// this share of a nuclear penalty.
const SMALL: f64 = 1e-3;
/// A Newton step is the error itself, which need only be well below the error of truncation.
const PRECONDITIONED_SMALL: f64 = 0.03;
/// Below `max_rank`, what is left counts as rounding at this share of the gradient's scale.
const FAINT_REST: f64 = 1e-8;
/// Up to this rank, X may be no more than a mean or offsets, which can be of any size. There only
/// true rounding counts.
const OFFSET_RANK: usize = 2;
/// No test asks for less than this share of the scale.
const ROUNDING: f64 = 1e-14;
/// The duality gap of an exact fit is never small beside its value, and asks for this share.
const GAP_ROUNDING: f64 = 1e-12;
/// What is left is no longer the iteration's own error once its tangent share is below this.
const STALLED_SHARE: f64 = 1e-2;
/// It is noise if a sketch of this many columns and steps falls off gently: by less than the first
/// factor from one direction to the next, and by less than the second in all.
const SKETCH_WIDTH: usize = 12;
const SKETCH_STEPS: usize = 3;
const GENTLE_STEP: f64 = 1.6;
const GENTLE_FALL: f64 = 4.0;

/// The stationarity at which a point would have settled.
#[derive(Clone, Copy)]
pub struct Demand {
    pub level: f64,
    /// What is amiss above that level.
    pub cause: &'static str,
}

/// That of the strictest test.
pub fn demand(problem: &mut Problem, at: &Iterate, goal: &Goal, activity: Activity) -> Flow<Demand> {
    if problem.traits.is_constrained() {
        return Ok(small_gap(at, goal));
    }
    let mixes_lines = activity.mixes_lines;
    let stationarity = at.stationarity(goal.bound);
    let mut strictest = Demand { level: f64::INFINITY, cause: "" };
    let mut ask = |level: f64, cause| {
        if level < strictest.level {
            strictest = Demand { level, cause };
        }
    };
    let preconditioned = match activity.preconditioner_flaw {
        None => preconditioned_step(problem, at)?,
        Some(_) => None,
    };
    if let Some(share) = preconditioned {
        ask(
            PRECONDITIONED_SMALL * stationarity / share,
            "the preconditioner's step is not small beside the smallest singular value",
        );
    } else {
        ask(rest(problem, at, goal)?, "what is left of the gradient may hold another direction");
        if !problem.penalty.is_smooth() {
            ask(SMALL * problem.penalty.threshold(), "stationarity is not small beside the nuclear penalty");
        }
        if let Some(&least) = at.point.sigma.last() {
            let curvature = goal.gradient_scale / at.point.squares().sqrt();
            // Under a nuclear penalty a direction at the threshold may be as weak as it likes.
            if problem.penalty.is_smooth() {
                ask(SMALL * least * curvature, "a step is not small beside the smallest singular value");
            }
            ask(
                SMALL * stationarity / row_steps(problem, at, curvature, mixes_lines),
                "a step is not small beside a row or column",
            );
        }
    }
    strictest.level = strictest.level.max(ROUNDING * goal.gradient_scale);
    if stationarity <= strictest.level && preconditioned.is_none() {
        let newton = line_error(problem, at, least_size(at, problem.shape.shorter().other(), mixes_lines))?;
        if newton > SMALL {
            return Ok(Demand {
                level: SMALL * stationarity / newton,
                cause: "a Newton step is not small beside its row or column",
            });
        }
    }
    Ok(strictest)
}

/// Constraints make f far stiffer in some directions than in others, so the size of a step is not
/// known. But where f is convex, stationarity times the nuclear norm of X bounds its error.
pub fn small_gap(at: &Iterate, goal: &Goal) -> Demand {
    let level = SMALL * at.value.abs() / at.point.sigma.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    Demand {
        level: level.max(GAP_ROUNDING * goal.gradient_scale),
        cause: "the duality gap is not small beside the value",
    }
}

/// The preconditioner's step over the smallest singular value. It replaces the other tests, which
/// take the curvature to be the same in all directions.
fn preconditioned_step(problem: &mut Problem, at: &Iterate) -> Flow<Option<f64>> {
    let Some(&least) = at.point.sigma.last().filter(|_| problem.has_preconditioner()) else {
        return Ok(None);
    };
    // The preconditioner is that of the latest value call.
    at.gradient(problem)?;
    let mut squares = 0.0;
    for &side in problem.traits.structure.sides() {
        match problem.precondition(side, &at.point.basis[side.other()], &at.products[side])? {
            Ok(step) => squares += step.squares(),
            Err(_) => return Ok(None),
        }
    }
    Ok(Some(squares.sqrt() / least.max(FAINT_REST * at.point.top())).filter(|&share| share > 0.0))
}

/// The demand of what is left of the gradient below `max_rank`.
fn rest(problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<f64> {
    if at.rank() >= goal.bound || at.rank() == 0 || !problem.penalty.is_smooth() {
        return Ok(f64::INFINITY);
    }
    let level = goal.gradient_scale * if at.rank() <= OFFSET_RANK { ROUNDING } else { FAINT_REST };
    if at.gradient_norm > level
        && problem.tangent_share(at.tangent_norm.powi(2), at.gradient_norm.powi(2)) <= STALLED_SHARE
    {
        if let Some(excess) = &at.excess {
            return Ok(if excess.top() <= at.tangent_norm { f64::INFINITY } else { level });
        }
        let context = problem.context;
        // Even noise falls off in the lower half of its spectrum.
        let width = SKETCH_WIDTH.min((problem.shape.min() - at.rank()) / 2).max(2);
        let found = sketch(context, &mut at.normal(problem)?, &mut Random::new(0), width, SKETCH_STEPS)?;
        let is_gentle = found.sigma.windows(2).all(|pair| pair[0] < GENTLE_STEP * pair[1]);
        if is_gentle && found.sigma.get(width - 1).is_some_and(|&weakest| found.top() < GENTLE_FALL * weakest) {
            return Ok(f64::INFINITY);
        }
    }
    Ok(level)
}

/// Under steps that mix the lines, one that should be zero is only ever as exact as the others, and counts as this large.
fn least_size(at: &Iterate, side: Side, is_mixed: bool) -> f64 {
    if !is_mixed {
        return 0.0;
    }
    let count = at.point.basis[side].rows();
    let size = at.point.line_size(side);
    let mut sizes = Buffer::collect((0..count).map(&size));
    SMALL * *sizes.select_nth_unstable_by(count / 2, f64::total_cmp).1
}

/// The largest gradient step of a row or column, over its size.
fn row_steps(problem: &Problem, at: &Iterate, curvature: f64, is_mixed: bool) -> f64 {
    let on = |side: Side| {
        let size = at.point.line_size(side);
        let least = least_size(at, side, is_mixed);
        let rows = at.products[side].each_row().enumerate();
        let sampled = rows.filter(move |&(i, _)| problem.spread.share(side, i) > 0.0);
        // Under a nuclear penalty, a row with few samples is held by the penalty instead.
        let least_share = f64::from(problem.penalty.is_any());
        sampled.map(move |(i, row)| {
            norm(row.iter().copied())
                / (curvature * problem.spread.share(side, i).max(least_share) * size(i).max(least))
        })
    };
    Side::BOTH.into_iter().flat_map(on).fold(0.0, f64::max)
}
