//! The proposer of `auto`: cycles of fast steps, and the choice of where each sets out. Nothing
//! here bears on the guarantee, which is the guard's.
//!
//! Imports point down this list only: proposer, notebook, sequel, strategies, driver, kinds, knowledge, rank,
//! varpro, general, entrywise, steps, completion.

mod completion;
mod driver;
mod entrywise;
mod general;
mod kinds;
mod knowledge;
mod notebook;
mod proposer;
mod rank;
mod sequel;
mod steps;
mod strategies;
mod varpro;

pub use notebook::Notebook;
pub use proposer::Auto;
pub use varpro::inspect::line_error;
