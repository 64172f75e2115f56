//! The maps from one point to the next.

mod auto;
mod contract;
mod goal;
mod guard;
mod line_search;
mod published;
pub mod sweeps;

pub use auto::{Auto, line_error};
pub use contract::{Activity, Advance, Method, Snapshot, Step};
pub use goal::Goal;
pub use guard::Guard;
pub use line_search::{LineSearch, best_step};
pub use published::descent::{Descent, Map};
pub use published::erfd::{Erfd, Restricted, Sparse};
pub use published::hrtr::Hrtr;
pub use published::projected::{Pgd, ProjectedTangent};
