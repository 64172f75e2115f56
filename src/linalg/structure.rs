//! Which matrices X may be.

use super::pair::{Pair, Side};
use super::scalar::Scalar;
use super::svd::Svd;

/// The set that X lies in, beside the bound on its rank.
///
/// With complex entries, every array of entries holds a real and an imaginary part for each, and
/// every transpose is the conjugate one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Structure {
    /// Any real matrix.
    #[default]
    General = 0,
    /// Real, symmetric and positive semidefinite.
    Psd = 1,
    /// Any complex matrix.
    Complex = 2,
    /// Complex, Hermitian and positive semidefinite.
    HermitianPsd = 3,
}

impl Structure {
    pub(crate) fn scalar(self) -> Scalar {
        match self {
            Self::General | Self::Psd => Scalar::Real,
            Self::Complex | Self::HermitianPsd => Scalar::Complex,
        }
    }

    /// The doubles in one entry.
    pub(crate) fn parts(self) -> usize {
        self.scalar().parts()
    }

    pub(crate) fn is_psd(self) -> bool {
        matches!(self, Self::Psd | Self::HermitianPsd)
    }

    /// The sides whose factors may be chosen freely. X = Y Y' has only one.
    pub(crate) fn sides(self) -> &'static [Side] {
        if self.is_psd() { &[Side::Left] } else { &Side::BOTH }
    }

    /// What `make` gives for each free side. A side that is not free gets a copy.
    pub(crate) fn on_free_sides<T: Clone>(self, mut make: impl FnMut(Side) -> T) -> Pair<T> {
        let left = make(Side::Left);
        let right = if self.is_psd() { left.clone() } else { make(Side::Right) };
        Pair::new(left, right)
    }

    /// Makes the other factor follow those that are free.
    pub(crate) fn tie(self, factors: &mut Pair) {
        if self.is_psd() {
            factors.right.copy_from(&factors.left);
        }
    }

    /// The factors at which f is evaluated for `point`.
    pub(crate) fn factors(self, point: &Svd) -> Pair {
        if self.is_psd() { point.balanced() } else { point.factors() }
    }
}
