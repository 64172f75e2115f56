//! Real and complex entries. A matrix knows its scalar at run time, and only the calls of faer are
//! generic, so that everything above them exists once.

use bytemuck::Pod;
use faer::c64;
use faer::traits::ComplexField;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scalar {
    Real = 1,
    Complex = 2,
}

impl Scalar {
    /// The doubles in one entry.
    pub fn parts(self) -> usize {
        self as usize
    }
}

pub trait Entry: ComplexField<Real = f64> + From<f64> + Pod {
    const SCALAR: Scalar;
}

impl Entry for f64 {
    const SCALAR: Scalar = Scalar::Real;
}

impl Entry for c64 {
    const SCALAR: Scalar = Scalar::Complex;
}

/// Calls a function that is generic over [`Entry`] with the type of a [`Scalar`].
macro_rules! by_scalar {
    ($scalar:expr, $function:ident($($argument:expr),*)) => {
        match $scalar {
            Scalar::Real => $function::<f64>($($argument),*),
            Scalar::Complex => $function::<faer::c64>($($argument),*),
        }
    };
}
pub(super) use by_scalar;
