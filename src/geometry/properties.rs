//! What this layer promises, tried on generated problems against dense matrices.

use std::cell::RefCell;
use std::rc::Rc;

use faer::Mat;
use proptest::prelude::*;

use super::cone::{Cone, GradientOperator, Projection, SparseCone};
use super::iterate::Iterate;
use super::measures::{exact_stationarity, normal_projection};
use super::search_path::SearchPath;
use crate::error::Halt;
use crate::linalg::properties::{expanded, is_thin_svd_of};
use crate::linalg::{Pair, Random, Side, Svd};
use crate::objective::{DenseData, Loss, Objective, Penalty, Problem, Resources, SampledData, UnderLoss};
use crate::runtime::Context;

/// What a result may lose, as a share of the size of the gradient or of the point.
const ROUNDING: f64 = 1e-11;

/// Least squares with a ridge, and a random point whose rank is below the bound.
#[derive(Clone, Debug)]
struct Case {
    shape: (usize, usize),
    rank: usize,
    bound: usize,
    /// The number of samples, which may repeat, or `None` for dense data.
    samples: Option<usize>,
    ridge: f64,
    /// The size of the data's and the point's entries.
    scale: f64,
    seed: u64,
}

prop_compose! {
    fn case()(
        (m, n) in (1..14usize, 1..14usize),
        (rank, room) in (0..5usize, 1..4usize),
        samples in proptest::option::of(1..150usize),
        ridge in prop_oneof![Just(0.0), 0.0..2.0],
        power in prop_oneof![Just(0), -20..=20],
        seed in any::<u64>(),
    ) -> Case {
        let bound = (rank + room).min(m).min(n);
        let rank = rank.min(bound - 1);
        let scale = 10f64.powi(power);
        Case { shape: (m, n), rank, bound, samples, ridge, scale, seed }
    }
}

type Verdict = Result<(), TestCaseError>;

impl Case {
    /// Gives `test` the problem, the point, and the negative gradient there as a dense matrix.
    fn check(&self, test: impl FnOnce(&mut Problem, Iterate, Mat<f64>) -> Verdict) -> Verdict {
        let (m, n) = self.shape;
        let context = Context::new(1);
        let shape = Pair::new(m, n);
        let mut random = Random::new(self.seed);
        let mut index = |size: usize| (random.draw().abs() * 1e6) as usize % size;
        let positions: Vec<Pair<usize>> = match self.samples {
            Some(count) => (0..count).map(|_| shape.map(&mut index)).collect(),
            None => (0..m * n).map(|k| Pair::new(k % m, k / m)).collect(),
        };
        let mut datum = |_| self.scale * random.draw();
        let values: Vec<f64> = (0..positions.len()).map(&mut datum).collect();
        let factors = shape.map(|rows| random.block(rows, self.rank).scaled(self.scale.sqrt()));

        let x = expanded(&factors);
        let mut downhill = &x * -self.ridge;
        for (at, value) in positions.iter().zip(&values) {
            downhill[(at.left, at.right)] += value - x[(at.left, at.right)];
        }

        let mut sampled = None;
        let mut dense = None;
        let loss = Loss::Squared;
        let objective: &mut dyn Objective = if self.samples.is_some() {
            let pool = &context.pool;
            let data = sampled.insert(SampledData::new(pool, shape, self.bound, |k| positions[k], &values, None));
            &mut UnderLoss { data, loss }
        } else {
            let data = dense.insert(DenseData::new(shape, &values, None));
            &mut UnderLoss { data, loss }
        };
        let penalty = Penalty::new(self.ridge, Default::default());
        let mut resources = Resources::alone(&context);
        let mut problem = Problem::new(objective, penalty, &mut resources).unwrap();
        let point = Svd::of_product(&context, &factors).unwrap();
        let at = Iterate::at(&mut problem, super::Point::new(point)).unwrap().unwrap();
        test(&mut problem, at, downhill)
    }

    /// The built-in cones, each with its kappa1 from the paper's Table 6.1.
    fn cones(&self) -> [(SparseCone<'static>, f64); 3] {
        let m = self.shape.0 as f64;
        let n = self.shape.1 as f64;
        [(SparseCone::Row, 1.0 / m), (SparseCone::Column, 1.0 / n), (SparseCone::Entry, 1.0 / (m * n))]
    }
}

/// The nearest matrix to `matrix` in a built-in cone, by trying each row, column or entry.
fn nearest_in(cone: &SparseCone, matrix: &Mat<f64>) -> Mat<f64> {
    let (m, n) = matrix.shape();
    let part = |k: usize| {
        Mat::from_fn(m, n, |i, j| match cone {
            SparseCone::Row if i == k => matrix[(i, j)],
            SparseCone::Column if j == k => matrix[(i, j)],
            SparseCone::Entry if i + j * m == k => matrix[(i, j)],
            _ => 0.0,
        })
    };
    let by_norm = |a: &Mat<f64>, b: &Mat<f64>| a.norm_l2().total_cmp(&b.norm_l2());
    (0..m * n).map(part).max_by(by_norm).unwrap()
}

/// The orthogonal projector onto the span of the point's basis on `side`.
fn projector(at: &Iterate, side: Side) -> Mat<f64> {
    let basis = &at.point.basis[side];
    expanded(&Pair::from_fn(|_| basis.clone()))
}

/// Answers with `stretch` times one column of the negative gradient.
struct Stretched {
    column: usize,
    stretch: f64,
}

impl Cone for Stretched {
    fn project(&mut self, gradient: &mut GradientOperator, out: Projection) -> Result<i64, i32> {
        let (m, n) = gradient.shape();
        out.right[self.column] = 1.0;
        let product = gradient.product(false, &out.right[..n], &mut out.left[..m]);
        out.right[self.column] = -self.stretch;
        product.map(|()| 1).map_err(|_| -1)
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(500))]

    #[test]
    fn each_sparse_cone_gives_its_nearest_point_and_meets_its_inequality(case in case()) {
        case.check(|problem, at, downhill| {
            let norm = downhill.norm_l2();
            let squares = downhill.squared_norm_l2();
            for (cone, kappa1) in case.cones() {
                let (projection, slope) = cone.project(problem, &at, case.bound).unwrap();
                let nearest = nearest_in(&cone, &downhill);
                prop_assert!(projection.rank() <= 1);
                is_thin_svd_of(&projection, &nearest, ROUNDING * norm)?;
                prop_assert!((slope - nearest.squared_norm_l2()).abs() <= ROUNDING * squares);
                prop_assert!(slope >= (kappa1 - ROUNDING) * squares);
            }
            Ok(())
        })?;
    }

    #[test]
    fn a_callers_cone_is_accepted_just_when_it_meets_the_inequality(
        case in case(),
        column in 0..14usize,
        stretch in prop_oneof![Just(1.0), -0.5..2.0],
        kappa1 in 0.001..0.2,
    ) {
        case.check(|problem, at, downhill| {
            let (m, n) = case.shape;
            let column = column % case.shape.1;
            let entry = |i, j| if j == column { stretch * downhill[(i, j)] } else { 0.0 };
            let inner = stretch * downhill.col(column).squared_norm_l2();
            let meets = stretch <= 1.0 && inner >= kappa1 * downhill.squared_norm_l2();
            let cone = SparseCone::Own(Rc::new(RefCell::new(Stretched { column, stretch })), kappa1);
            match cone.project(problem, &at, case.bound) {
                Ok((projection, slope)) => {
                    prop_assert!(meets);
                    prop_assert!((slope - inner).abs() <= ROUNDING * downhill.squared_norm_l2());
                    let answer = Mat::from_fn(m, n, entry);
                    is_thin_svd_of(&projection, &answer, ROUNDING * downhill.norm_l2())?;
                }
                Err(halt) => prop_assert!(!meets && matches!(halt, Halt::Failed(_))),
            }
            Ok(())
        })?;
    }

    #[test]
    fn the_restricted_tangent_cone_keeps_half_of_the_squared_stationarity(case in case()) {
        case.check(|problem, at, downhill| {
            let left = projector(&at, Side::Left);
            let right = projector(&at, Side::Right);
            let beside_left = &downhill - &left * &downhill;
            let normal = &beside_left - &beside_left * &right;
            let sigma = normal.singular_values().unwrap();
            let gain: f64 = sigma.iter().take(case.bound - case.rank).map(|x| x * x).sum();
            let stationarity = (&downhill - &normal).squared_norm_l2() + gain;
            let one_sided = (&left * &downhill).norm_l2().max((&downhill * &right).norm_l2());

            let slack = ROUNDING * downhill.squared_norm_l2();
            let measured = exact_stationarity(problem, &at, case.bound).unwrap();
            prop_assert!((measured.powi(2) - stationarity).abs() <= slack);
            let term = normal_projection(problem, &at, case.bound).unwrap();
            let slope = SearchPath::restricted(&at).plus_normal(&term).slope;
            prop_assert!((slope - one_sided.powi(2) - gain).abs() <= slack);
            prop_assert!(slope >= stationarity / 2.0 - slack);
            Ok(())
        })?;
    }

    #[test]
    fn a_step_along_any_cone_gives_a_thin_svd_within_the_bound(
        case in case(),
        step in prop_oneof![Just(1.0), (-18.0..3.0).prop_map(|power| 10f64.powf(power))],
    ) {
        case.check(|problem, at, downhill| {
            let within = |side| match side {
                Side::Left => projector(&at, side) * &downhill,
                Side::Right => &downhill * projector(&at, side),
            };
            let normal = normal_projection(problem, &at, case.bound).unwrap();
            let mut lines = Vec::new();
            for side in Side::BOTH {
                lines.push((SearchPath::keeping(&at, side), within(side)));
                let direction = within(side) + expanded(&normal.factors());
                lines.push((SearchPath::keeping(&at, side).plus_normal(&normal), direction));
            }
            for (cone, _) in case.cones() {
                let (term, slope) = cone.project(problem, &at, case.bound).unwrap();
                lines.push((SearchPath::still(&at).plus(&term, slope), nearest_in(&cone, &downhill)));
            }
            let x = expanded(&at.point.factors());
            let distance = ROUNDING * (x.norm_l2() + step * downhill.norm_l2());
            for (mut line, direction) in lines {
                let point = line.point(problem.context, step).unwrap();
                prop_assert!(point.rank() <= case.bound);
                is_thin_svd_of(&point, &(&x + direction * step), distance)?;
            }
            Ok(())
        })?;
    }
}
