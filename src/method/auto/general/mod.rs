//! The steps for any f, which spend algebra to save evaluations.

pub mod cycle;
mod evenness;
pub mod experience;
mod factor_iterate;
mod fit;
mod memory;
pub mod metric;
mod parameter_steps;
mod plateau;
mod probes;
pub mod scaling;
mod series;
pub mod slack_guide;
