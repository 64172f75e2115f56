//! The damping of the Gauss-Newton matrix, over its mean diagonal.

/// At the start: Hong and Fitzgibbon's.
const FIRST: f64 = 1e-4;
/// From the rounding of the matrix to where a step no longer has an effect.
const LEAST: f64 = 1e-14;
const MOST: f64 = 1e4;
/// Below this the steps are Gauss-Newton's own.
const FAINT: f64 = 1e-6;
/// A rejected step multiplies it by this.
const RISE: f64 = 4.0;
/// An accepted one divides it by a factor in this range, which grows with each success in a row.
/// A fixed factor of 10 wastes every second trial in a curved valley.
const LEAST_RELIEF: f64 = 2.0;
const MOST_RELIEF: f64 = 10.0;
const RELIEF_GROWTH: f64 = 1.5;

pub struct Damping {
    pub level: f64,
    relief: f64,
}

impl Default for Damping {
    fn default() -> Self {
        Self { level: FIRST, relief: RISE }
    }
}

impl Damping {
    pub fn note_success(&mut self) {
        self.level = (self.level / self.relief).max(LEAST);
        self.relief = (self.relief * RELIEF_GROWTH).min(MOST_RELIEF);
    }

    pub fn note_failure(&mut self) {
        self.level *= RISE;
        self.relief = LEAST_RELIEF;
    }

    pub fn is_faint(&self) -> bool {
        self.level <= FAINT
    }

    pub fn allows_a_step(&self) -> bool {
        self.level <= MOST
    }

    /// By how much it may have shortened a step along the flattest direction that matters.
    pub fn shortening(&self) -> f64 {
        (self.level / LEAST).powf(0.25)
    }
}
