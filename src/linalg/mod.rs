//! Matrices, their decompositions through faer, and the kernels over samples.

mod cholesky;
mod decompose;
mod envelope;
mod krylov;
mod random;
mod rows;
mod samples;
mod tall;

pub use cholesky::{Analysis, BlockMatrix, Graph};
pub use decompose::{GramQr, Svd, dense_svd, norm, pivoted_qr};
pub use krylov::eigen::{Eigenpair, least_eigenpair};
pub use krylov::lanczos::{FULL_ACCURACY, leading_triplets};
pub use krylov::sketch::{Operator, sketch};
pub use random::Random;
pub use rows::lines::{Groups, Lines};
pub use rows::quads;
pub use rows::quads::{Blocks, Quad, quads, row, row_mut, specialised};
pub use rows::squares::{RowFit, Squares};
pub use samples::kernel::Term;
pub use samples::pattern::{Pattern, Products, Spare};
pub use tall::{Pair, Side, TILE_ROWS, Tall, multiply};

#[cfg(test)]
pub mod properties;
