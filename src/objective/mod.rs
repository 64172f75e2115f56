//! f and its gradient as an operator, in each of the forms that a caller can give.

mod active;
mod channel;
mod check;
mod contract;
mod dense;
mod embedded;
mod factored;
mod gradient;
mod hessian;
mod loss;
mod preconditioner;
mod problem;
mod processes;
mod sampled;
mod sampled_callback;

pub use active::{Active, Axis};
pub use channel::{SumFunction, checksum};
pub use check::{gradient_error, slope_ratio};
pub use contract::{
    Call, Coverage, Datum, DatumVisitor, EntryFunction, Form, Objective, Summand, Totals,
};
pub use dense::{DenseCallback, DenseData};
pub use embedded::Embedded;
pub use factored::{FactoredCallback, FactoredFunction, Factors};
pub use gradient::Gradient;
pub use hessian::Hessian;
pub use loss::Loss;
pub use preconditioner::{Flaw, Preconditioner};
pub use problem::{LARGEST_SIZE, Penalties, Problem, Spread, Watch, unbounded};
pub use processes::Processes;
pub use sampled::SampledData;
pub use sampled_callback::SampledCallback;
