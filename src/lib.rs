//! Minimises a smooth `f(X)` over `m`-by-`n` matrices of rank at most `r`, and ends at a Bouligand
//! stationary point.
//!
//! [`Solver`] is the Rust interface; `include/crfdr.h` offers the same calls to C. "The paper" in
//! these sources is Olikier and Absil, *Computing Bouligand stationary points efficiently in
//! low-rank optimization*, arXiv:2409.12298.
//!
//! ```
//! // The best approximation of rank 2 to diag(3, 2, 1) leaves out the 1.
//! let mut solver = crfdr::Solver::new(3, 3, 2)?;
//! solver.set_dense_data(&[3.0, 0.0, 0.0, 0.0, 2.0, 0.0, 0.0, 0.0, 1.0], None)?;
//! assert_eq!(solver.solve()?, crfdr::Status::Converged);
//! assert!((solver.info("value")? - 0.5).abs() < 1e-10);
//! # Ok::<(), crfdr::Error>(())
//! ```

// Imports point down this list only: ffi, solver, table, minimise, method, geometry, objective,
// linalg, runtime, error.
mod error;
mod ffi;
mod geometry;
mod linalg;
mod method;
mod minimise;
mod objective;
mod runtime;
mod solver;
mod table;

pub use error::{Error, ErrorKind, Refusal};
pub use geometry::{Cone, GradientOperator, Projection};
pub use linalg::Structure;
pub use minimise::{Progress, Stage, Status};
pub use objective::{EntryFunction, FactoredFunction, Factors, LiftedFunction, ParameterFunction, Preconditioner};
pub use solver::{BestPoint, Canceller, Checkpoint, Positions, Solver};
