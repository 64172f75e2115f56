//! Threads, memory and the choice of SIMD.

mod buffer;
mod context;
mod memory;
mod pool;
mod simd;

pub use buffer::{Buffer, ensure_room, has_room};
pub use context::{Context, Counts};
pub use pool::{Pool, each, even_ranges, split_by};
pub use simd::{arch_for, instruction_set, padded, prefetch, vectorized};
