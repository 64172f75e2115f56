//! What a test can answer.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Yes,
    No,
    /// The test could not tell: a figure was not finite, or a budget ran out.
    Undecided,
}

impl Verdict {
    pub fn is_yes(self) -> bool {
        self == Self::Yes
    }

    /// Whether `figure` is at most `limit`.
    pub fn at_most(figure: f64, limit: f64) -> Self {
        if !figure.is_finite() || limit.is_nan() {
            Self::Undecided
        } else if figure <= limit {
            Self::Yes
        } else {
            Self::No
        }
    }
}
