//! The sets of matrices of bounded rank: points, lines within them, cones and stationarity.

mod cone;
mod iterate;
mod line;
mod measures;
mod normal;
mod variety;

pub use cone::{Cone, GradientOperator, Projection, SparseCone};
pub use iterate::Iterate;
pub use line::Line;
pub use measures::{exact_stationarity, natural_size, normal_projection, steepest_line};
pub use variety::{FreeFactors, NewDirections, Safeguard, Variety, variety};

#[cfg(test)]
mod properties;
