//! A verdict of convergence stands in the next solve if f is as it was, which one evaluation shows.

use super::ending::{Ending, Figures};
use super::stopping::Stop;
use crate::error::Flow;
use crate::geometry::Iterate;
use crate::linalg::{Operator, Side};
use crate::objective::{Problem, checksum, probe_block};

/// A hash of the bits of X, of f, and of the gradient's products with the bases of X and with a random block.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Fingerprint(u64);

impl Fingerprint {
    pub fn of(problem: &mut Problem, at: &Iterate) -> Flow<Self> {
        let block = probe_block(problem.traits, at.rank());
        let probed = at.gradient(problem)?.apply(Side::Left, &block)?;
        let parts = [
            &[at.value],
            &at.point.sigma[..],
            at.products.left.data(),
            at.products.right.data(),
            probed.data(),
            &at.point.parameters,
            &at.parameter_gradient,
        ];
        Ok(Self(checksum(parts.into_iter().flatten().map(|x| x.to_bits()))))
    }
}

/// How a solve has ended at a point.
pub struct Precedent {
    pub fingerprint: Fingerprint,
    pub stop: Stop,
    pub ending: Ending,
    pub figures: Figures,
}
