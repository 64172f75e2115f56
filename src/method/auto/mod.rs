//! The proposer of `auto`: cycles of fast steps, and the choice of where each sets out. Nothing
//! here bears on the guarantee, which is the guard's.

pub mod completion;
pub mod driver;
pub mod general;
pub mod proposer;
pub mod rank;
pub mod steps;
pub mod trials;
pub mod varpro;
