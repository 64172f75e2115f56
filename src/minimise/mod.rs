//! Minimises one objective under fixed penalties, within one budget.

mod attempt;
mod budget;
mod rounds;

mod density;
mod ending;
mod multipliers;
mod precedent;
mod run;

mod stages;
mod start;
mod stopping;
mod task;
mod verdict;

pub use budget::{BestSoFar, Budget, Log, Meter, Progress};
pub use ending::{Ending, Figures, Status, is_finished};
pub use precedent::Precedent;
pub use run::MethodSettings;
pub use stages::{Schedule, Stage, StageFunction};
pub use stopping::Stop;
pub use task::{Outcome, Paused, Task, minimise};
pub use verdict::{check_gradient, measured_stationarity};
