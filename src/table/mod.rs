//! Statistics of built-in data: offsets, scales, cross-validation, new rows, and what the samples
//! leave undetermined.

mod candidates;
mod determinacy;
mod entries;
mod folds;
mod model;
mod new_rows;
mod newton;
mod offset_data;
mod offsets;
mod request;
mod row;
mod thinning;
mod tuning;
mod units;
mod validation;

pub use determinacy::{Sampling, judge_size};
pub use entries::Entries;
pub use model::{Adjusted, Offsets};
pub use new_rows::Model;
pub use offsets::{Columns, OffsetKinds};
pub use request::{OpenNuclear, Penalties, Request, Subject, Tunable};
pub use tuning::Tuning;
