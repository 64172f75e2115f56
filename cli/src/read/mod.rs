//! From the bytes of a file to a matrix.

mod cell;
mod data;
mod decimals;
mod dialect;
mod formula;
mod ids;
mod long;
mod market;
mod marks;
mod names;
mod pairs;
mod reading;
mod records;
mod remedy;
mod sheet;
mod table;
mod text;
mod triplets;

pub use cell::whole_number;
pub use data::{Data, Form};
pub use dialect::Dialect;
pub use marks::Marks;
pub use pairs::{Pair, read_pairs};
pub use reading::{Format, Reading};
pub use text::Text;
