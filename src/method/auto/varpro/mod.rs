//! Damped variable projection, for an f that is a sum over entries.

pub mod bilinear;
pub mod cycle;
pub mod damping;
pub mod expansion;
pub mod handover;
pub mod inspect;
pub mod normal_equations;
pub mod pattern;
pub mod reduced;
mod secants;
pub mod step;
