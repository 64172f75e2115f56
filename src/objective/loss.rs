//! The built-in losses.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Loss {
    Squared,
    /// Quadratic up to this threshold, and linear beyond.
    Huber(f64),
    /// The cross-entropy of a value in [0, 1] and the probability 1 / (1 + exp(-x)).
    Logistic,
    /// The negative log-likelihood of a count whose mean is exp(x), less a constant.
    Poisson,
}

impl Loss {
    /// The loss of `x` against `datum`, and its derivative.
    #[inline(always)]
    pub fn at(self, x: f64, datum: f64) -> (f64, f64) {
        let residual = x - datum;
        match self {
            Self::Squared => (0.5 * residual * residual, residual),
            Self::Huber(threshold) => {
                let slope = residual.max(-threshold).min(threshold);
                (slope * (residual - 0.5 * slope), slope)
            }
            Self::Logistic => logistic(x, datum),
            Self::Poisson => {
                let mean = x.exp();
                (mean - datum * x, mean - datum)
            }
        }
    }

    /// The second derivative.
    #[inline]
    pub fn curvature(self, x: f64, datum: f64) -> f64 {
        match self {
            Self::Squared => 1.0,
            Self::Huber(threshold) => f64::from((x - datum).abs() <= threshold),
            Self::Logistic => {
                let odds = (-x.abs()).exp();
                odds / (1.0 + odds).powi(2)
            }
            Self::Poisson => x.exp(),
        }
    }

    /// The second derivative, raised so that at a `damping` of 1 a Newton step stays where it holds.
    #[inline(always)]
    pub fn damped_curvature(self, x: f64, datum: f64, slope: f64, damping: f64) -> f64 {
        match self {
            Self::Squared => 1.0,
            Self::Huber(threshold) if (x - datum).abs() <= threshold => 1.0,
            Self::Huber(_) => damping * slope / (x - datum),
            Self::Logistic | Self::Poisson => self.curvature(x, datum) + damping * slope.abs(),
        }
    }

    /// Twice the loss above its least for this `datum`: the squared residual, for the squared loss.
    pub fn deviance(self, x: f64, datum: f64) -> f64 {
        let entropy = |p: f64| if p > 0.0 { -p * p.ln() } else { 0.0 };
        let least = match self {
            Self::Squared | Self::Huber(_) => 0.0,
            Self::Logistic => entropy(datum) + entropy(1.0 - datum),
            Self::Poisson => datum + entropy(datum),
        };
        2.0 * (self.at(x, datum).0 - least).abs()
    }

    /// Whether it depends on x - datum alone, so that the two are in the same units.
    pub fn is_of_residual(self) -> bool {
        matches!(self, Self::Squared | Self::Huber(_))
    }
}

/// Written by the sign of x, so that nothing overflows and a confident fit keeps its digits.
#[inline(never)]
fn logistic(x: f64, datum: f64) -> (f64, f64) {
    let odds = (-x.abs()).exp();
    let tail = odds.ln_1p();
    let unlikely = odds / (1.0 + odds);
    if x >= 0.0 { ((1.0 - datum) * x + tail, (1.0 - datum) - unlikely) } else { (tail - datum * x, unlikely - datum) }
}
