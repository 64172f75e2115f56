//! The safe interface: a problem is set up, solved and read through one [`Solver`].

mod activate;
mod checks;
mod determinacy;
mod diagnose;
mod fold_in;
mod folds;
mod handle;
mod input;
mod methods;
mod model;
mod options;
mod report;
mod restarts;
mod run;
mod session;
mod setting;
mod settling;
mod setup;
mod stages;
mod stopping;
mod tuning;
mod units;
mod validation;

pub use handle::{Canceller, Solver};
pub use input::{Positions, ensure_sample_count};
pub use options::TABLE;
pub use report::{INFO, Progress, Status};
pub use stages::Stage;
