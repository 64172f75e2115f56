//! The steps for a sum over entries, each of which costs one pass over the samples.

pub mod cycle;
mod lbfgs;
