//! The nearest matrix of bounded rank to complete data, by Eckart and Young.

use crate::error::Flow;
use crate::geometry::{Iterate, Point};
use crate::linalg::{Operator, Side, Tall};
use crate::objective::{Loss, Problem};
use crate::runtime::has_room;

/// The processor cycles of an m-by-n SVD over m n min(m, n) are about four times this. Steps get
/// that long, since data of low rank needs only a few.
const PATIENCE: f64 = 0.25;
/// On that scale, this much takes about a millisecond, and buys all the digits.
const UNNOTICED: f64 = 2.5e5;
/// It takes room for this many copies of the data.
const SVD_COPIES: usize = 10;
/// A singular value below this share of the largest is rounding.
const ROUNDING: f64 = 1e-14;

/// Whether f is half the squared distance to a matrix, offsets aside.
pub fn applies(problem: &Problem) -> bool {
    problem.traits.is_complete
        && problem.traits.loss == Some(Loss::Squared)
        && !problem.is_shared()
        && (!problem.is_psd() || problem.penalty.is_convex())
}

/// Whether a full SVD is the cheaper way on, after steps that took this `work`.
pub fn is_due(problem: &Problem, work: f64) -> bool {
    applies(problem)
        && work + UNNOTICED > PATIENCE * problem.shape.area() * problem.shape.min() as f64
        && has_room(SVD_COPIES * problem.traits.structure.parts() * size_of::<f64>() * problem.shape.area() as usize)
}

/// The minimiser. With offsets under a ridge it is only near that.
pub fn minimiser(problem: &mut Problem, from: &Point, bound: usize) -> Flow<Option<Iterate>> {
    let shape = problem.shape;
    let penalty = problem.penalty;
    let Some(zero) = Iterate::at(problem, from.truncated(0))? else {
        return Ok(None);
    };
    let mut data = Tall::zeros(shape.left, shape.right);
    match problem.terms() {
        Some(terms) => terms.entries(&mut |at, slope| data.row_mut(at.left)[at.right] = -slope),
        None => {
            let side = shape.shorter().other();
            let units = Tall::unit_vectors(shape.min(), 0, shape.min());
            data = zero.gradient(problem)?.apply(side, &units)?.scaled(-1.0);
            if side == Side::Right {
                data = data.adjoint();
            }
        }
    }
    problem.context.counts.large_svd.tick();
    let whole = problem.variety().nearest_to_dense(&data)?;
    let rank = whole.sigma.partition_point(|&sigma| sigma > ROUNDING * whole.top());
    let mut point = whole.truncated(rank.min(bound));
    point.sigma.iter_mut().for_each(|sigma| *sigma = penalty.proximal(*sigma));
    Iterate::at(problem, from.moved_to(point.shrunk(0.0)))
}
