//! The nearest matrix of bounded rank to complete data, by Eckart and Young.

use faer::Mat;

use crate::error::Flow;
use crate::geometry::Iterate;
use crate::linalg::{Svd, Tall, dense_svd};
use crate::objective::{Loss, Problem};
use crate::runtime::has_room;

/// The processor cycles of an m-by-n SVD over m n min(m, n) are about four times this. Steps get
/// that long, since data of low rank needs only a few.
const PATIENCE: f64 = 0.25;
/// It takes room for this many copies of the data.
const SVD_COPIES: usize = 10;
/// A singular value below this share of the largest is rounding.
const ROUNDING: f64 = 1e-14;

/// Whether f is half the squared distance to a matrix, offsets aside.
pub fn applies(problem: &Problem) -> bool {
    problem.traits.is_complete && problem.traits.loss == Some(Loss::Squared) && !problem.is_shared()
}

/// Whether a full SVD is the cheaper way on, after steps that took this `work`.
pub fn is_due(problem: &Problem, work: f64) -> bool {
    applies(problem)
        && work > PATIENCE * problem.shape.area() * problem.shape.min() as f64
        && has_room(SVD_COPIES * size_of::<f64>() * problem.shape.area() as usize)
}

/// The minimiser. With offsets under a ridge it is only near that.
pub fn minimiser(problem: &mut Problem, bound: usize) -> Flow<Option<Iterate>> {
    let (shape, penalty) = (problem.shape, problem.penalty);
    let mut data = Mat::zeros(shape.left, shape.right);
    if let (Some(_), Some(terms)) = (Iterate::at(problem, Svd::zero(shape))?, problem.terms()) {
        terms.entries(&mut |at, slope| data[(at.left, at.right)] = -slope);
    }
    problem.context.counts.large_svd.tick();
    let (vectors, sigma) = dense_svd(data.as_ref())?;
    let least = penalty.threshold().max(ROUNDING * sigma[0]);
    let kept = sigma.iter().take(bound).take_while(|&&sigma| sigma > least);
    let sigma =
        Vec::from_iter(kept.map(|sigma| (sigma - penalty.threshold()) / (1.0 + penalty.ridge())));
    let basis = vectors.map(|all| Tall::from_view(all.subcols(0, sigma.len())));
    Iterate::at(problem, Svd { basis, sigma })
}
