//! The safe interface: a problem is set up, solved and read through one [`Solver`].

mod activate;
mod best_point;
mod checks;
mod constraints;
mod examine;
mod fold_in;
mod forms;
mod given;
mod handle;
mod input;
mod model;
mod options;
mod parameters;
mod report;
mod request;
mod session;
mod setting;
mod setup;

pub use best_point::{BestPoint, Checkpoint};
pub use handle::{Canceller, Solver};
pub use input::{Positions, ensure_constraint_count, ensure_sample_count};
pub use options::TABLE;
pub use report::INFO;
