//! Raising the rank.

pub mod growth;
