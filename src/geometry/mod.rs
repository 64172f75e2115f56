//! The sets of matrices of bounded rank: points, lines within them, cones and stationarity.

mod cone;
mod iterate;
mod measures;
mod normal;
mod parameter_scale;
mod point;
mod search_path;
mod variety;

pub use cone::{Cone, GradientOperator, Projection, SparseCone, sketched_projection};
pub use iterate::Iterate;
pub use measures::{exact_stationarity, natural_size, normal_projection, steepest_path};
pub use parameter_scale::ParameterState;
pub use point::Point;
pub use search_path::SearchPath;
pub use variety::{FreeFactors, NewDirections, Safeguard, Variety, variety};

#[cfg(test)]
mod properties;
