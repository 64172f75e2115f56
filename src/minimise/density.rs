//! Which share of the entries a callback depends on. The steps and the tests of convergence both go by it.

use crate::error::Flow;
use crate::geometry::{Iterate, natural_size};
use crate::linalg::{Random, Side, Svd};
use crate::objective::{Problem, few_lines};
use crate::runtime::Buffer;

/// A point nearby is this share of the factors away: near enough to stay in the domain.
const NUDGE: f64 = 1e-3;

/// The share of the entries that f depends on, for a callback that does not say. Judged by a few
/// lines: an entry does not count if its slope is zero both at `start` and at a point nearby.
pub fn hidden_density(problem: &mut Problem, start: &Iterate, bound: usize) -> Flow<Option<f64>> {
    if problem.traits.has_positions()
        || problem.has_parameters()
        || problem.traits.is_constrained()
        || problem.traits.is_linear
        || problem.is_shared()
        || !problem.traits.is_general()
    {
        return Ok(None);
    }
    let longer = problem.shape[problem.shape.shorter().other()];
    let every = if problem.costs.is_width_dear() { longer.div_ceil(bound) } else { few_lines(problem.shape) };
    let zeros = |problem: &mut Problem, at: &Iterate| {
        let mut counts = [0f64; 2];
        let mut is_used = problem.shape.map(Buffer::<u8>::zeros);
        at.gradient(problem)?.summands(&at.point.factors(), every, &mut |summand| {
            counts[usize::from(summand.slope != 0.0)] += 1.0;
            for side in Side::BOTH {
                is_used[side][summand.position[side]] |= u8::from(summand.slope != 0.0);
            }
        })?;
        // Whole lines that f ignores, such as an unused feature, leave nothing to guess.
        let used = is_used.map(|lines| lines.iter().filter(|&&used| used > 0).count());
        let is_block = counts[1] > 0.0 && counts[1] == used.area();
        Flow::Ok(if is_block { 0.0 } else { counts[0] / (counts[0] + counts[1]) })
    };

    let at_start = zeros(problem, start)?;
    if at_start == 0.0 || at_start == 1.0 {
        return Ok(None);
    }
    let size = natural_size(problem, &start.point)?;
    let mut random = Random::new(0);
    let mut factors = start.point.factors().map(|factor| factor.resized(start.rank().max(1)));
    for (side, size) in [(Side::Left, size), (Side::Right, 1.0)] {
        let nudge = random.block(problem.shape[side], factors.columns());
        factors[side].add(NUDGE * size / nudge.squares().sqrt(), &nudge);
    }
    let Some(nearby) = Iterate::at(problem, start.point.moved_to(Svd::of_product(problem.context, &factors)?))? else {
        return Ok(None);
    };
    Ok(Some(1.0 - at_start.min(zeros(problem, &nearby)?)))
}
