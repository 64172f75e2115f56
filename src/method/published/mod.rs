//! The methods of the paper, exactly as published.

pub mod descent;
pub mod erfd;
pub mod hrtr;
pub mod projected;
