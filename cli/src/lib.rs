//! The program `complete`. docs/complete.md is its manual.

mod answers;
mod command;
mod fit;
mod flags;
mod matrix;
mod output;
mod read;
mod report;

pub use command::run;
pub use flags::{Flags, Format, Reading};
pub use read::{Data, Text};

/// The error is a message for the user.
pub type Result<T> = std::result::Result<T, String>;
