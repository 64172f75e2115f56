//! What a look at a few rows or columns of f's terms can tell.

use faer::Mat;

use super::bilinear::Bilinear;
use super::expansion::{Expansion, Selection};
use crate::error::Flow;
use crate::geometry::Iterate;
use crate::linalg::norm;
use crate::method::auto::completion::closed_form;
use crate::objective::Problem;

/// A line's samples do not see a direction if its block has a pivot below this share of its trace.
const UNSEEN_PIVOT: f64 = 1e-6;

/// An unseen direction makes the block of each line through it singular, so a few lines can tell.
pub fn has_unseen_direction(problem: &mut Problem, at: &Iterate) -> Flow<bool> {
    let rank = at.rank();
    let shape = problem.shape;
    // Only samples that the caller has named can be too few: another f may ignore entries by design.
    if problem.traits.has_positions() && !problem.overdetermines(rank) {
        return Ok(true);
    }
    let Some(some) = Expansion::new(problem, &at.point, at.identity(), Selection::few(shape, false))? else {
        return Ok(false);
    };
    let basis = &at.point.basis[shape.shorter()];
    let fit = some.squares.fit(&problem.context.pool, basis, Mat::zeros(rank, rank).as_ref());
    Ok(fit.least_pivot < UNSEEN_PIVOT)
}

/// The largest exact Newton step of a few lines, over the line's size or the `least` size.
pub fn line_error(problem: &mut Problem, at: &Iterate, least: f64) -> Flow<f64> {
    // With a closed form, gradient steps are exact.
    if closed_form::applies(problem) || !problem.traits.is_general() {
        return Ok(0.0);
    }
    let shape = problem.shape;
    let rank = at.rank();
    let sigma = &at.point.sigma;
    let Some(some) = Expansion::new(problem, &at.point, at.identity(), Selection::few(shape, true))? else {
        return Ok(0.0);
    };
    let lines = &some.squares.lines;
    let own = problem.penalty;

    let pool = &problem.context.pool;
    let slopes = Vec::from_iter(sigma.iter().map(|&x| own.slope(x)));
    let model = Bilinear::new(pool, &some, &at.point, own.ridge(), &slopes);
    let fit = model.fit(&model.start());
    // A singular block has many exact steps, most of them long.
    if fit.least_pivot < f64::EPSILON.sqrt().powf(1.6) {
        return Ok(0.0);
    }
    let size = at.point.line_size(lines.side);
    let basis = &at.point.basis[lines.side];
    let step = |line: usize| {
        let owner = lines.owners[line] as usize;
        let change = (0..rank).map(|a| fit.row(line)[a] - basis.row(owner)[a] * sigma[a]);
        norm(change) / size(owner).max(least)
    };
    Ok((0..lines.count()).filter(|&line| lines.samples(line).len() > rank).map(step).fold(0.0, f64::max))
}
