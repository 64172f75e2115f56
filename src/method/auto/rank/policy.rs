//! Whether a cycle begins by raising the rank.

use crate::geometry::NewDirections;
use crate::method::auto::steps::plan::Rank;

/// What is known at the point where a cycle sets out.
#[derive(Clone, Copy, Debug)]
pub struct RankFacts {
    /// What the plan asks for.
    pub asked: Rank,
    pub new_directions: NewDirections,
    pub is_zero: bool,
    /// There are parameters, which are not stationary.
    pub has_loose_parameters: bool,
    /// The rank is below its bound, and the gradient above rounding.
    pub can_grow: bool,
    /// A test of convergence has looked outside X, and found more than the error of the steps.
    pub has_way_out: bool,
    /// The tangent part of the gradient is far below its scale.
    pub is_nearly_stationary: bool,
    /// f is a sum over entries, whose residual lies almost wholly outside the tangent space.
    pub is_residual_normal: bool,
}

pub fn decide(facts: RankFacts) -> Rank {
    // Among eigenvectors, the error of nearly converged steps looks like a new direction.
    let would_add_error = facts.new_directions == NewDirections::Positive
        && facts.is_nearly_stationary
        && !facts.is_zero
        && !facts.has_way_out;
    // The parameters are fitted first, or X would spend its rank on a mean.
    let is_spent = match facts.is_zero {
        true => !facts.has_loose_parameters,
        false => facts.has_way_out || facts.is_residual_normal,
    };
    if facts.asked == Rank::Hold || would_add_error {
        Rank::Hold
    } else if facts.can_grow && (facts.asked == Rank::Raise || is_spent) {
        Rank::Raise
    } else {
        Rank::Review
    }
}

#[cfg(test)]
mod tests {
    use super::Rank::*;
    use super::*;

    #[test]
    fn the_rank_rises_only_if_it_can_and_there_is_a_reason() {
        let plain = RankFacts {
            asked: Review,
            new_directions: NewDirections::Any,
            is_zero: false,
            has_loose_parameters: false,
            can_grow: true,
            has_way_out: false,
            is_nearly_stationary: false,
            is_residual_normal: false,
        };
        let converging = RankFacts { asked: Raise, is_nearly_stationary: true, ..plain };
        let converging_psd = RankFacts { new_directions: NewDirections::Positive, ..converging };
        for (facts, expected) in [
            (plain, Review),
            (RankFacts { is_zero: true, ..plain }, Raise),
            (RankFacts { is_zero: true, has_loose_parameters: true, ..plain }, Review),
            (RankFacts { has_way_out: true, ..plain }, Raise),
            (RankFacts { is_residual_normal: true, ..plain }, Raise),
            (RankFacts { asked: Hold, is_zero: true, ..plain }, Hold),
            (RankFacts { can_grow: false, ..converging }, Review),
            (converging, Raise),
            (converging_psd, Hold),
            (RankFacts { has_way_out: true, ..converging_psd }, Raise),
            (RankFacts { is_zero: true, ..converging_psd }, Raise),
        ] {
            assert_eq!(decide(facts), expected, "{facts:?}");
        }
    }
}
