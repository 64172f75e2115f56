//! Whether X meets the linear constraints, and whether any X nearby can.

use super::answer::Verdict;
use crate::objective::{LinearConstraints, Reading};

/// The constraints cannot be met if, to first order, the nearest X that meets them is this many times as far as X is large.
const OUT_OF_REACH: f64 = 1e5;

/// A small violation can still be worth much, where the multipliers are large. To meet the constraints
/// exactly may change f by this share of itself, or by the next many times the tolerance,
const SMALL_WORTH: f64 = 1e-4;
const TOLERATED_WORTH: f64 = 100.0;
/// and always by this share of its scale.
const ROUNDING_WORTH: f64 = 1e-10;

/// How a point stands with the scaled constraints.
pub struct Feasibility {
    pub reading: Reading,
    /// The largest distance from a constraint, and which has it.
    distance: f64,
    worst: usize,
    /// As `distance`, where a constraint with a multiplier has to be at its bound.
    pub residual: f64,
    /// The multipliers times the distances from their bounds: by about this much f would change if all were met.
    worth: f64,
}

impl Feasibility {
    pub fn of(constraints: &LinearConstraints, reading: Reading) -> Self {
        let mut found = Self { reading, distance: 0.0, worst: 0, residual: 0.0, worth: 0.0 };
        let each = found.reading.levels.iter().zip(&*found.reading.multipliers).zip(&*constraints.bounds);
        for (which, ((&level, &y), &[lower, upper])) in each.enumerate() {
            let distance = if level.is_finite() { (level - level.clamp(lower, upper)).abs() } else { f64::INFINITY };
            if distance > found.distance {
                found.distance = distance;
                found.worst = which;
            }
            let gap = if y == 0.0 { 0.0 } else { level - if y > 0.0 { upper } else { lower } };
            found.residual = found.residual.max(distance).max(gap.abs());
            found.worth += y * gap;
        }
        found
    }

    fn relative(&self, distance: f64) -> f64 {
        if distance == 0.0 { 0.0 } else { distance / self.reading.size }
    }

    pub fn violation(&self) -> f64 {
        self.relative(self.distance)
    }

    pub fn relative_residual(&self) -> f64 {
        self.relative(self.residual)
    }

    /// Whether X is feasible, and at the bound of each constraint that has a multiplier. f has this `value`
    /// there, and its gradient this `scale`.
    pub fn is_met(&self, tolerance: f64, value: f64, scale: f64) -> Verdict {
        let share = SMALL_WORTH.max(TOLERATED_WORTH * tolerance);
        let allowed = (share * value.abs()).max(ROUNDING_WORTH * scale * self.reading.size);
        match Verdict::at_most(self.relative_residual(), tolerance) {
            Verdict::Yes => Verdict::at_most(self.worth.abs(), allowed),
            verdict => verdict,
        }
    }

    /// Whether X is stationary for the violation itself.
    ///
    /// A move D that met the constraints would have <sum of y A, D> <= -worth. Along any move that the
    /// rank allows, that sum has a slope of at most `slope`: the norm of f's gradient, plus stationarity.
    pub fn is_hopeless(&self, slope: f64) -> Verdict {
        Verdict::at_most(OUT_OF_REACH * slope * self.reading.size.max(self.distance), self.worth)
    }

    /// By the same argument, no shorter move meets the constraints.
    pub fn least_move(&self, slope: f64) -> f64 {
        self.worth / slope
    }

    /// Names the constraint that is farthest from being met.
    pub fn worst_in_words(&self, constraints: &LinearConstraints) -> String {
        let norm = constraints.norms[self.worst];
        let level = self.reading.levels[self.worst];
        let [lower, upper] = constraints.bounds[self.worst];
        let (relation, bound) = match level > upper {
            _ if lower == upper => ("", upper),
            true => ("at most ", upper),
            false => ("at least ", lower),
        };
        let index = self.worst + constraints.index_base;
        format!(
            "the worst is constraint {index}, which is {:.6e} and must be {relation}{:.6e}",
            level * norm,
            bound * norm
        )
    }
}
