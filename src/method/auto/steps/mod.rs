//! What all kinds of step have in common, and the kinds that are L-BFGS.

pub mod backtracking;
pub mod cheap;
pub mod contract;
pub mod history;
pub mod lbfgs;
pub mod pace;
pub mod plan;
