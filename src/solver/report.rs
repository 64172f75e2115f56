//! The figures of the latest solve, and their names.

use std::ffi::CStr;

use crate::minimise::{Figures, Status};
use crate::objective::Nuclear;
use crate::runtime::Counts;

/// The figures of the latest solve.
#[derive(Clone)]
pub struct Report {
    pub status: Status,
    pub figures: Figures,
    pub iterations: u64,
    pub seconds: f64,
    pub stages: u64,
    pub nuclear: Nuclear,
    pub offset_ridge: f64,
    pub validation_error: f64,
    pub counts: Counts,
}

impl Report {
    pub fn new(rank_bound: usize) -> Self {
        Self {
            status: Status::NotSolved,
            figures: Figures::unknown(rank_bound),
            iterations: 0,
            seconds: 0.0,
            stages: 0,
            nuclear: Nuclear { weight: f64::NAN, knee: f64::NAN, balance: f64::NAN },
            offset_ridge: f64::NAN,
            validation_error: f64::NAN,
            counts: Counts::default(),
        }
    }
}

type Figure = fn(&Report) -> f64;

pub const INFO: &[(&CStr, Figure)] = &[
    (c"value", |r| r.figures.value),
    (c"stationarity", |r| r.figures.stationarity),
    (c"iterations", |r| r.iterations as f64),
    (c"seconds", |r| r.seconds),
    (c"value_calls", |r| r.counts.value_calls.get() as f64),
    (c"gradient_calls", |r| r.counts.gradient_calls.get() as f64),
    (c"backtracks", |r| r.counts.backtracks.get() as f64),
    (c"rank_reductions", |r| r.counts.rank_reductions.get() as f64),
    (c"cone_projections", |r| r.counts.cone_projections.get() as f64),
    (c"qr_count", |r| r.counts.qr.get() as f64),
    (c"small_svd_count", |r| r.counts.small_svd.get() as f64),
    (c"large_svd_count", |r| r.counts.large_svd.get() as f64),
    (c"gradient_scale", |r| r.figures.gradient_scale),
    (c"rank_bound", |r| r.figures.rank_bound as f64),
    (c"stages", |r| r.stages as f64),
    (c"restarts", |r| r.figures.restarts as f64),
    (c"undetermined", |r| r.figures.undetermined),
    (c"nuclear", |r| r.nuclear.weight),
    (c"offset_ridge", |r| r.offset_ridge),
    (c"validation_error", |r| r.validation_error),
    (c"eigen_count", |r| r.counts.eigenproblems.get() as f64),
    (c"nuclear_knee", |r| r.nuclear.knee),
    (c"nuclear_balance", |r| r.nuclear.balance),
    (c"certified", |r| f64::from(r.figures.is_certified)),
    (c"violation", |r| r.figures.violation),
    (c"lower_bound", |r| r.figures.lower_bound),
];
