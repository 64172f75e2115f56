//! f and its gradient as an operator, in each of the forms that a caller can give.

mod active;
mod balance;
mod balanced;
mod channel;
mod check;
mod constraints;
mod contract;
mod costs;
mod dense;
mod dense_callback;
mod embedded;
mod factored;
mod gradient;
mod hessian;
mod lifted;
mod linear;
mod loss;
mod normalisation;
mod panels;
mod parameter_curvature;
mod parameter_metric;
mod parameters;
mod penalty;
mod preconditioner;
mod problem;
mod processes;
mod sampled;
mod sampled_callback;
mod slack;
mod structured;
mod watch;
mod wild;

pub use active::{Active, Axis, lines_in_words};
pub use balance::{Balance, LineCounts, line_counts, typical_count};
pub use balanced::Balanced;
pub use channel::{SumFunction, checksum};
pub use check::{AGREEMENT, Difference, Line, Probe, gradient_error, parameter_error};
pub use constraints::{Coefficient, Constraints, Duals, Lagrangian, LinearConstraints, Reading};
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
pub use linear::Linear;
pub use loss::Loss;
pub use normalisation::Normalisation;
pub use parameter_curvature::{Purpose, Site};
pub use parameters::{ParameterFunction, ParameterSet, Parameters, Slopes};
pub use penalty::{Nuclear, Penalty};
pub use problem::{Findings, LARGEST_SIZE, Problem, Resources, Scales, Spread, unbounded};
pub use processes::Processes;
pub use sampled::SampledData;
pub use sampled_callback::SampledCallback;
pub use slack::Slack;
pub use structured::Structured;
pub use watch::Watch;
pub use wild::wild_lines;
