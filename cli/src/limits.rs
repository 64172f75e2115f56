//! The sizes beyond which a file or an output is refused, before memory or the disk runs out.

/// The fields of one line. Each takes 32 bytes while its line is read.
pub const MAX_FIELDS: usize = 1_000_000;
/// The bytes of one field.
pub const MAX_FIELD_BYTES: usize = 1_000_000;
/// The predictions in one output. So many take 20 GB or more.
pub const MAX_WRITTEN: u64 = 1_000_000_000;
