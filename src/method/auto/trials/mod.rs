//! Where cycles set out from, and when their result is offered to the guard.

pub mod detour;
pub mod lower_rank;
pub mod path;
pub mod shortcut;
pub mod trial;
