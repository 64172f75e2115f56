//! Leading and least directions of operators that are known through products.

pub mod eigen;
pub mod lanczos;
pub mod lobpcg;
pub mod sketch;
