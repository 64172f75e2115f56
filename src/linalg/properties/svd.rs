//! Each way to make a point gives a thin SVD of the right matrix.

use proptest::collection::vec;
use proptest::prelude::*;

use crate::linalg::pair::{Pair, Side};
use crate::linalg::properties::{expanded, is_thin_svd_of};
use crate::linalg::random::Random;
use crate::linalg::svd::Svd;
use crate::linalg::tall::Tall;
use crate::runtime::Context;

/// What a factorisation may lose, as a share of the sizes of the terms that it adds up.
const ROUNDING: f64 = 1e-13;

#[derive(Clone, Debug)]
enum Column {
    Random,
    Zero,
    /// The first column, plus 10^-digits times a random one.
    NearFirst {
        digits: i32,
    },
}

#[derive(Clone, Debug)]
struct Factor {
    seed: u64,
    /// Whether each row is all zero.
    zero_rows: Vec<bool>,
    /// Each column's kind, and the power of ten that scales it.
    columns: Vec<(Column, i32)>,
}

impl Factor {
    fn build(&self) -> Tall {
        let rows = self.zero_rows.len();
        let columns = self.columns.len();
        let random = Random::new(self.seed).block(rows, columns);
        let entry = |i: usize, j: usize| match self.columns[j].0 {
            _ if self.zero_rows[i] => 0.0,
            Column::Zero => 0.0,
            Column::Random => random.row(i)[j],
            Column::NearFirst { digits } => random.row(i)[0] + 10f64.powi(-digits) * random.row(i)[j],
        };
        Tall::from_fn(rows, columns, entry).scaled_columns(|j| 10f64.powi(self.columns[j].1))
    }
}

fn factor(columns: usize) -> impl Strategy<Value = Factor> {
    let kind = prop_oneof![
        8 => Just(Column::Random),
        1 => Just(Column::Zero),
        2 => (0..20).prop_map(|digits| Column::NearFirst { digits }),
    ];
    let power = prop_oneof![6 => Just(0), 2 => -8..=8, 1 => -60..=60];
    let zero_rows = vec(proptest::bool::weighted(0.15), 1..40);
    (any::<u64>(), zero_rows, vec((kind, power), columns)).prop_map(|(seed, zero_rows, columns)| Factor {
        seed,
        zero_rows,
        columns,
    })
}

/// Two factors with the same number of columns.
fn factors() -> impl Strategy<Value = (Factor, Factor)> {
    (1..=8usize).prop_flat_map(|columns| (factor(columns), factor(columns)))
}

fn built((left, right): &(Factor, Factor)) -> Pair {
    Pair::new(left.build(), right.build())
}

/// The sum of the norms of the product's terms.
fn size(factors: &Pair) -> f64 {
    let norm = |side: Side, j| factors[side].view().col(j).norm_l2();
    let terms = (0..factors.columns()).map(|j| norm(Side::Left, j) * norm(Side::Right, j));
    terms.sum()
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(2000))]

    #[test]
    fn any_factors_give_a_thin_svd_of_their_product(factors in factors()) {
        let context = Context::new(1);
        let factors = built(&factors);
        for decompose in [Svd::of_product, Svd::of_spread_product] {
            let svd = decompose(&context, &factors).unwrap();
            is_thin_svd_of(&svd, &expanded(&factors), ROUNDING * size(&factors))?;
        }
    }

    #[test]
    fn an_orthonormal_factor_gives_a_thin_svd_even_after_it_has_drifted(
        factors in factors(),
        side in prop_oneof![Just(Side::Left), Just(Side::Right)],
        drift in (2..18i32).prop_map(|digits| 10f64.powi(-digits)),
    ) {
        let (fixed, free) = built(&factors).starting_at(side);
        let rows = fixed.rows();
        let columns = fixed.columns().min(fixed.rows());
        let mut random = Random::new(factors.0.seed);
        let basis = random.block(rows, columns).view().qr().compute_thin_Q();
        let drifted = Tall::from_fn(rows, columns, |i, j| basis[(i, j)] + drift * random.draw());
        let factors = Pair::with(side, drifted, free.resized(columns));
        let svd = Svd::of_one_sided(&Context::new(1), &factors, side).unwrap();
        // Straightening the basis moves the point by about its drift.
        let moved = (10.0 * drift).min(1e-7);
        is_thin_svd_of(&svd, &expanded(&factors), (ROUNDING + moved) * size(&factors))?;
    }

    #[test]
    fn truncating_gives_a_nearest_matrix_of_that_rank(factors in factors(), rank in 0..10usize) {
        let factors = built(&factors);
        let matrix = expanded(&factors);
        let truncated = Svd::of_product(&Context::new(1), &factors).unwrap().truncated(rank);
        prop_assert!(truncated.rank() <= rank);
        // Eckart and Young.
        let sigma = matrix.singular_values().unwrap();
        let least = sigma.iter().skip(rank).fold(0.0, |norm, x| x.hypot(norm));
        is_thin_svd_of(&truncated, &matrix, least + ROUNDING * size(&factors))?;
    }

    #[test]
    fn shrinking_lowers_each_singular_value_and_drops_those_that_reach_zero(
        factors in factors(),
        pivot in 0..8usize,
        share in prop_oneof![Just(1.0), 0.0..2.0],
    ) {
        let svd = Svd::of_product(&Context::new(1), &built(&factors)).unwrap();
        let amount = share * svd.sigma.get(pivot).unwrap_or(&svd.top());
        let lowered = |j: usize| (svd.sigma[j] - amount).max(0.0);
        let mut expected = svd.basis.clone();
        expected.left = expected.left.scaled_columns(lowered);
        is_thin_svd_of(&svd.shrunk(amount), &expanded(&expected), ROUNDING * svd.top())?;
    }
}
