//! Raising the rank.

pub mod growth;
pub mod newton;
pub mod policy;
