//! What all kinds of step have in common.

pub mod backtracking;
pub mod contract;

pub mod pace;
pub mod plan;
