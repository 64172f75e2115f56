//! An entry or a prediction, real or complex.

use std::fmt;

use crate::report::shortest;

#[derive(Clone, Copy, Default, PartialEq)]
pub struct Value {
    pub real: f64,
    /// `None` in a real matrix.
    pub imaginary: Option<f64>,
}

impl Value {
    pub fn real(real: f64) -> Self {
        Self { real, imaginary: None }
    }

    /// One number or two, as files and the library list them.
    pub fn parts(self) -> impl Iterator<Item = f64> {
        [self.real].into_iter().chain(self.imaginary)
    }

    /// `self` plus `factor` times `other`.
    pub fn plus(self, factor: f64, other: Self) -> Self {
        let imaginary = other.imaginary.map(|part| self.imaginary.unwrap_or(0.0) + factor * part);
        Self { real: self.real + factor * other.real, imaginary: imaginary.or(self.imaginary) }
    }

    pub fn distance(self, other: Self) -> f64 {
        self.plus(-1.0, other).parts().fold(0.0, f64::hypot)
    }
}

/// With every digit, as 1.5 or 1.5-2i.
impl fmt::Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&shortest(self.real))?;
        self.imaginary
            .map_or(Ok(()), |part| write!(out, "{}{}i", if part < 0.0 { '-' } else { '+' }, shortest(part.abs())))
    }
}
