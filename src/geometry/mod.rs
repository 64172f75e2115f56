//! The set of matrices of bounded rank: points, straight lines within it, cones and stationarity.

mod cone;
mod iterate;
mod line;
mod measures;
mod normal;

pub use cone::{Cone, GradientOperator, Projection, SparseCone};
pub use iterate::Iterate;
pub use line::Line;
pub use measures::{exact_stationarity, natural_size, normal_projection};

#[cfg(test)]
mod properties;
