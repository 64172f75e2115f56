//! f and its gradient as an operator, in each of the forms that a caller can give.

mod active;
mod balance;
mod balanced;
mod channel;
mod check;
mod contract;
mod costs;
mod dense;
mod dense_callback;
mod embedded;
mod factored;
mod gradient;
mod hessian;
mod lifted;
mod loss;
mod panels;
mod penalty;
mod preconditioner;
mod problem;
mod processes;
mod sampled;
mod sampled_callback;
mod structured;
mod watch;
mod wild;

pub use active::{Active, Axis, lines_in_words};
pub use balance::{Balance, LineCounts, line_counts, typical_count};
pub use balanced::Balanced;
pub use channel::{SumFunction, checksum};
pub use check::{Difference, Probe, gradient_error};
pub use contract::{
    Call, Coverage, Datum, DatumVisitor, Eliminated, EntryFunction, Flaw, Objective, Preconditioner, Storage, Summand,
    Terms, Totals, Traits, UnderLoss, few_lines, probe_block,
};
pub use dense::DenseData;
pub use dense_callback::DenseCallback;
pub use embedded::Embedded;
pub use factored::{FactoredCallback, FactoredFunction, Factors};
pub use gradient::{Gradient, new_identity};
pub use hessian::Hessian;
pub use lifted::{LiftedCallback, LiftedFunction};
pub use loss::Loss;
pub use penalty::{Nuclear, Penalty};
pub use problem::{Findings, LARGEST_SIZE, Problem, Resources, Spread, unbounded};
pub use processes::Processes;
pub use sampled::SampledData;
pub use sampled_callback::SampledCallback;
pub use structured::Structured;
pub use watch::Watch;
pub use wild::wild_lines;
