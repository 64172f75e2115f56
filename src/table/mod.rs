//! Statistics of built-in data: offsets, scales, cross-validation, new rows, and what the samples
//! leave undetermined.

mod entries;
mod newton;
mod offset_data;
mod offsets;
mod row;

pub use entries::Entries;
pub use offset_data::OffsetData;
pub use offsets::{Columns, OffsetKinds};
pub use row::{RowSample, fit_row};
