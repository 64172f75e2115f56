//! Damped variable projection, for an f that is a sum over entries.

pub mod cycle;
pub mod damping;
pub mod expansion;
pub mod handover;
pub mod normal_equations;
pub mod reduced;
pub mod step;
