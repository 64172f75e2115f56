//! The sorted positions of samples, and the passes over them.

pub mod kernel;
pub mod pattern;
pub mod sort;
