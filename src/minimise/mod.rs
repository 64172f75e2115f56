//! Minimises one objective under fixed penalties, within one budget.

mod budget;

mod density;
mod ending;
mod precedent;
mod run;

mod stages;
mod stopping;
mod task;
mod verdict;

pub use budget::{Budget, Log, Meter, Progress, ProgressFunction};
pub use ending::{Ending, Figures, Status, is_finished};
pub use precedent::Precedent;
pub use run::MethodSettings;
pub use stages::{Schedule, Stage, StageFunction};
pub use stopping::Stop;
pub use task::{Outcome, Paused, Task, minimise};
pub use verdict::check_gradient;
