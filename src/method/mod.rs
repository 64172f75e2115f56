//! The maps from one point to the next.

mod auto;
mod contract;
mod goal;
mod guard;
mod line_search;
mod parameter_step;
mod published;

pub use auto::{Auto, Notebook, line_error};
pub use contract::{Activity, Advance, Method, Snapshot, Step};
pub use goal::Goal;
pub use guard::Guard;
pub use line_search::{LineSearch, best_step};
pub use published::descent::{Descent, Map};
pub use published::erfd::{Erfd, Restricted, Sparse, Sweepless};
pub use published::hrtr::Hrtr;
pub use published::projected::{Pgd, ProjectedTangent};
