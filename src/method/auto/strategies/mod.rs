//! Where cycles set out from, and when their result is offered to the guard.

pub mod contract;
pub mod detour;
pub mod direct;
pub mod lower_rank;
pub mod penalty_path;
pub mod shortcut;
pub mod spare_rank;
