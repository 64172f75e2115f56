//! The one place that makes claims about a point or about f. Each rests on a test that answers with
//! a [`Verdict`], and only a yes becomes a status, a diagnosis or a certificate.

mod answer;
mod conclusion;
mod feasibility;
mod noise;
mod runaway;
mod scale;
mod separation;
mod settling;
mod slopes;
mod stationarity;
mod unbounded;

pub use answer::Verdict;
pub use conclusion::{Standstill, check_gradient};
pub use feasibility::Feasibility;
pub use runaway::{Occasion, no_minimiser};
pub use scale::Scale;
pub use settling::{Demand, demand, small_gap};
pub use stationarity::{NormProof, is_stationary, lower_bound, measured_stationarity};
pub use unbounded::{Divergence, follow_parameter, follow_ray};
