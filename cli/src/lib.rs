//! The program `crfdr-complete`. docs/complete.md is its manual.

mod answers;
mod command;
mod fit;
mod flags;
mod limits;
mod matrix;
mod output;
mod read;
mod report;
mod value;

pub use command::run;
pub use flags::Flags;
pub use read::{Data, Format, Marks, Reading, Text};

/// The name under which it is installed.
pub const PROGRAM: &str = "crfdr-complete";

/// The error is a message for the user.
pub type Result<T> = std::result::Result<T, String>;
