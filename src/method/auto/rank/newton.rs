//! The directions to add, as the caller's preconditioner finds them.

use crate::error::Flow;
use crate::geometry::Iterate;
use crate::linalg::{Operator, Pair, Random, Side, Svd, dense_svd, pivoted_qr};
use crate::objective::{Flaw, Problem};

/// The most solves on alternate sides that find them. They need no value of f.
const MAX_SWEEPS: usize = 60;
/// They end once no singular value changes by more than this share of itself, or the next of the largest.
const OWN_CHANGE: f64 = 0.05;
const TOP_CHANGE: f64 = 1e-13;

/// The Newton step of rank `width` from `at`, by alternating solves.
pub fn correction(problem: &mut Problem, at: &Iterate, random: &mut Random, width: usize) -> Flow<Result<Svd, Flaw>> {
    let context = problem.context;
    let mut side = Side::Left;
    let mut basis = pivoted_qr(context, &random.block(problem.shape.right, width));
    let mut sigma = vec![0.0; width];
    let mut sweeps = 1..MAX_SWEEPS;
    loop {
        let block = at.gradient(problem)?.apply(side, &basis)?.scaled(-1.0);
        let z = match problem.precondition(side, &basis, &block)? {
            Ok(z) if z.largest() > 0.0 => z,
            found => return Ok(found.map(|_| Svd::zero(problem.shape))),
        };
        let next = pivoted_qr(context, &z);
        let before = std::mem::replace(&mut sigma, dense_svd(&next.gram(&context.pool, &z))?.1);
        let is_steady = |(now, before): (&f64, f64)| (now - before).abs() <= OWN_CHANGE * now + TOP_CHANGE * sigma[0];
        if sigma.iter().zip(before).all(is_steady) || sweeps.next().is_none() {
            return Ok(Ok(problem.variety().nearest(context, &Pair::with(side, z, basis))?));
        }
        basis = next;
        side = side.other();
    }
}

/// The second derivative along a random matrix, as the preconditioner has it.
pub fn mean_curvature(problem: &mut Problem, random: &mut Random) -> Flow<Result<f64, Flaw>> {
    let probe = problem.shape.map(|rows| random.block(rows, 1));
    let basis = pivoted_qr(problem.context, &probe.right);
    let z = problem.precondition(Side::Left, &basis, &probe.left)?;
    Ok(z.map(|z| probe.left.squares() / z.dot(&probe.left)))
}
