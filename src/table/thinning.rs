//! Some of the lines of large data, on which the shape of the penalty is chosen.

use super::entries::Entries;
use super::request::Request;
use crate::linalg::{Pair, Side};
use crate::objective::{Active, Axis, Objective, checksum, typical_count};

/// More samples than these hardly improve the choice.
const ENOUGH: f64 = 1e6;

pub struct Thinned {
    /// Which of the objective's lines the entries lie in.
    pub lines: Active,
    /// What carries a weight and a knee that suit them over to all lines.
    pub weight_factor: f64,
    pub knee_factor: f64,
}

impl Thinned {
    /// Keeps whole lines of the longer side, so that each is as well known as it was, and never so
    /// few that this side becomes the shorter. A path of the weight alone is short, and gets all.
    pub fn of(objective: &dyn Objective, active: &Active, request: &Request) -> (Self, Entries) {
        let shape = objective.traits().shape;
        let mut thinned = Self { lines: shape.map(Axis::all), weight_factor: 1.0, knee_factor: 1.0 };

        if let Some(coverage) = objective.coverage().filter(|_| request.nuclear.has_open_shape()) {
            let long = shape.shorter().other();
            let wanted = (ENOUGH / coverage.positions).max(shape.min() as f64 / shape[long] as f64);
            let is_drawn = |&place: &usize| {
                let index = active[long].index(place) as u64;
                let bits = checksum([request.method.seed, index, 0, 0].into_iter());
                bits as f64 / u64::MAX as f64 <= wanted
            };
            let least = request.method.max_rank.min(shape[long]);
            let lines = Axis::of(shape[long], least, (0..shape[long]).filter(is_drawn));
            let share = lines.len() as f64 / shape[long] as f64;
            // The weight has to match the noise's largest singular value, which is in proportion to
            // the sum of these roots. The knee follows X's singular values.
            let roots = Pair::from_fn(|side: Side| typical_count(&coverage.counts[side]).sqrt());
            let (own, across) = roots.starting_at(long);
            thinned.weight_factor = (own + across) / (own + across * share.sqrt());
            thinned.knee_factor = share.sqrt().recip();
            thinned.lines[long] = lines;
        }
        let entries = Entries::within(objective, &thinned.lines);
        (thinned, entries)
    }
}
