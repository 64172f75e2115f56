//! The best point so far, as a progress callback sees it.

use crate::error::{Error, contain};
use crate::linalg::{Scalar, Side};
use crate::minimise::{BestSoFar, Progress};
use crate::objective::Active;
use crate::runtime::Buffer;

pub type PointFunction<'user> = dyn FnMut(&Progress, &BestPoint) -> bool + 'user;

/// The best point so far. It is lent to one call of a progress callback, and costs nothing unless it is read.
pub struct BestPoint<'a> {
    pub(super) make: &'a BestSoFar<'a>,
    pub(super) active: &'a Active,
    pub(super) scalar: Scalar,
}

/// X = `u * diag(sigma) * v'` with any further parameters, as the solver gives them after a solve.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Checkpoint<'a> {
    /// The m-by-rank left singular vectors, column-major.
    pub u: &'a [f64],
    /// The singular values, whose number is the rank.
    pub sigma: &'a [f64],
    /// The n-by-rank right singular vectors, column-major.
    pub v: &'a [f64],
    /// Empty if f has none.
    pub parameters: &'a [f64],
}

impl BestPoint<'_> {
    /// Makes the point, and lends it to `read`.
    pub fn read<T>(&self, read: impl FnOnce(Checkpoint) -> T) -> Result<T, Error> {
        let (point, vectors) = contain::<_, Error>(|| {
            let point = (self.make)()?;
            let vectors = Side::BOTH.map(|side| {
                let basis = point.basis[side].promoted(self.scalar);
                let mut packed = Buffer::zeros(self.active[side].full * basis.width());
                self.active[side].write(&basis, &mut packed);
                packed
            });
            Ok((point, vectors))
        })?;
        Ok(read(Checkpoint { u: &vectors[0], sigma: &point.sigma, v: &vectors[1], parameters: &point.parameters }))
    }
}
