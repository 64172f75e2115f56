//! Matrices, their decompositions through faer, and the kernels over samples.

mod blocks;
mod cholesky;
mod dense;
mod envelope;
mod krylov;
mod pair;
mod random;
mod rows;
mod samples;
mod scalar;
mod shifted;
mod structure;
mod svd;
mod tall;

pub use blocks::{DiagonalBlocks, has_orthonormal_rows, orthonormalise_rows};
pub use cholesky::{Analysis, BlockMatrix, Graph};
pub use dense::{GramQr, dense_eigen, dense_svd, norm, orthonormal, pivoted_qr, triangle};
pub use krylov::eigen::{Eigenpair, least_eigenpair};
pub use krylov::lanczos::{FULL_ACCURACY, leading_triplets};
pub use krylov::lobpcg::{Accuracy, Leading, positive_part};
pub use krylov::sketch::{Operator, sketch};
pub use pair::{Pair, Side};
pub use random::Random;
pub use rows::lines::{Groups, Lines};
pub use rows::quads;
pub use rows::quads::{Blocks, Quad, quads, row, row_mut, specialised};
pub use rows::squares::{RowFit, Squares};
pub use samples::kernel::Term;
pub use samples::pattern::{Pattern, Products, Spare};
pub use scalar::Scalar;
pub use shifted::{EntryVisitor, ShiftedCholesky};
pub use structure::Structure;
pub use svd::Svd;
pub use tall::{Layout, TILE_ROWS, Tall, all_finite, multiply};

#[cfg(test)]
pub mod properties;
