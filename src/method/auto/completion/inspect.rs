//! What a look at a few rows or columns of f's terms can tell.

use faer::Mat;

use super::closed_form;
use crate::error::Flow;
use crate::geometry::{Iterate, natural_size};
use crate::linalg::{Random, Side, Svd, norm};
use crate::method::auto::varpro::bilinear::Bilinear;
use crate::method::auto::varpro::expansion::{Expansion, Selection};
use crate::objective::Problem;
use crate::runtime::Buffer;

/// A point nearby is this share of the factors away: near enough to stay in the domain.
const NUDGE: f64 = 1e-3;
/// A line's samples do not see a direction if its block has a pivot below this share of its trace.
const UNSEEN_PIVOT: f64 = 1e-6;

/// The share of the entries that f depends on, for a callback that does not say. Judged by a few
/// lines: an entry does not count if its slope is zero both at `start` and at a point nearby.
pub fn hidden_density(problem: &mut Problem, start: &Iterate) -> Flow<Option<f64>> {
    if problem.traits.has_positions() || problem.is_shared() || !problem.traits.is_general() {
        return Ok(None);
    }
    let every = Selection::few(problem.shape, false).every;
    let zeros = |problem: &mut Problem, at: &Iterate| {
        let (mut counts, mut is_used) = ([0f64; 2], problem.shape.map(Buffer::<u8>::zeros));
        at.gradient(problem)?
            .summands(&at.point.factors(), every, &mut |summand| {
                counts[usize::from(summand.slope != 0.0)] += 1.0;
                for side in Side::BOTH {
                    is_used[side][summand.position[side]] |= u8::from(summand.slope != 0.0);
                }
            })?;
        // Whole lines that f ignores, such as an unused feature, leave nothing to guess.
        let used = is_used.map(|lines| lines.iter().filter(|&&used| used > 0).count());
        let is_block = counts[1] > 0.0 && counts[1] == used.area();
        Flow::Ok(if is_block {
            0.0
        } else {
            counts[0] / (counts[0] + counts[1])
        })
    };
    let at_start = zeros(problem, start)?;
    if at_start == 0.0 || at_start == 1.0 {
        return Ok(None);
    }
    let (size, mut random) = (natural_size(problem, &start.point)?, Random::new(0));
    let mut factors = start
        .point
        .factors()
        .map(|factor| factor.resized(start.rank().max(1)));
    for (side, size) in [(Side::Left, size), (Side::Right, 1.0)] {
        let nudge = random.block(problem.shape[side], factors.columns());
        factors[side].add(NUDGE * size / nudge.squares().sqrt(), &nudge);
    }
    let Some(nearby) = Iterate::at(problem, Svd::of_product(problem.context, &factors)?)? else {
        return Ok(None);
    };
    Ok(Some(1.0 - at_start.min(zeros(problem, &nearby)?)))
}

/// An unseen direction makes the block of each line through it singular, so a few lines can tell.
pub fn has_unseen_direction(problem: &mut Problem, at: &Iterate) -> Flow<bool> {
    let (rank, shape) = (at.rank(), problem.shape);
    // Only samples that the caller has named can be too few: another f may ignore entries by design.
    if problem.traits.has_positions() && !problem.overdetermines(rank) {
        return Ok(true);
    }
    let Some(some) = Expansion::new(
        problem,
        &at.point,
        at.identity(),
        Selection::few(shape, false),
    )?
    else {
        return Ok(false);
    };
    let basis = &at.point.basis[shape.shorter()];
    let fit = some.squares.fit(
        &problem.context.pool,
        basis,
        Mat::zeros(rank, rank).as_ref(),
    );
    Ok(fit.least_pivot < UNSEEN_PIVOT)
}

/// The largest exact Newton step of a few lines, over the line's size.
pub fn line_error(problem: &mut Problem, at: &Iterate) -> Flow<f64> {
    // With a closed form, gradient steps are exact.
    if closed_form::applies(problem) || !problem.traits.is_general() {
        return Ok(0.0);
    }
    let (shape, rank, sigma) = (problem.shape, at.rank(), &at.point.sigma);
    let Some(some) = Expansion::new(
        problem,
        &at.point,
        at.identity(),
        Selection::few(shape, true),
    )?
    else {
        return Ok(0.0);
    };
    let (lines, own) = (&some.squares.lines, problem.penalty);

    let (pool, slopes) = (
        &problem.context.pool,
        Vec::from_iter(sigma.iter().map(|&x| own.slope(x))),
    );
    let model = Bilinear::new(pool, &some, &at.point, own.ridge(), &slopes);
    let fit = model.fit(&model.start());
    // A singular block has many exact steps, most of them long.
    if fit.least_pivot < f64::EPSILON.sqrt().powf(1.6) {
        return Ok(0.0);
    }
    let (size, basis) = (at.point.line_size(lines.side), &at.point.basis[lines.side]);
    let step = |line: usize| {
        let owner = lines.owners[line] as usize;
        let change = (0..rank).map(|a| fit.row(line)[a] - basis.row(owner)[a] * sigma[a]);
        norm(change) / size(owner)
    };
    Ok((0..lines.count())
        .filter(|&line| lines.samples(line).len() > rank)
        .map(step)
        .fold(0.0, f64::max))
}
