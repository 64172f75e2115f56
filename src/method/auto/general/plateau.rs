//! Tells when a rank has given what it can: its steps gain ever less, while the whole gradient
//! stays as it is. That test needs no scale, and holds however few measurements f rests on.

/// The gradient is looked at each time that the gains have fallen by this factor.
const FALL: f64 = 10.0;
/// It has stayed if it keeps this share of its norm.
const LEVEL: f64 = 0.8;

/// The state when the whole gradient was last looked at.
#[derive(Clone, Copy)]
pub struct Plateau {
    /// The largest gain since.
    pub gain: f64,
    pub residual: f64,
    pub tangent: f64,
}

impl Plateau {
    pub fn is_due(&self, gain: f64) -> bool {
        FALL * gain < self.gain
    }

    /// The norm of the whole gradient, if it has fallen with its `tangent` part.
    pub fn residual_at(&self, tangent: f64) -> f64 {
        self.residual * tangent / self.tangent
    }

    /// Whether the rank is exhausted at the `next` look.
    pub fn is_reached(&self, next: &Self) -> bool {
        self.is_due(next.gain) && next.residual > LEVEL * self.residual
    }
}
