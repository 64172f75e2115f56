//! From the bytes of a file to a matrix.

mod cell;
mod data;
mod decimals;
mod dialect;
mod ids;
mod long;
mod market;
mod names;
mod pairs;
mod records;
mod sheet;
mod table;
mod text;
mod triplets;

pub use cell::whole_number;
pub use data::{Data, Form};
pub use dialect::Dialect;
pub use pairs::{Pair, read_pairs};
pub use text::Text;
