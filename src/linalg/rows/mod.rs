//! Least squares for each row of a factor, with the other factor held.

pub mod lines;
pub mod quads;
pub mod squares;
