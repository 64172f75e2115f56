//! The Hessian of g(L, R) = f(L R') as an operator.

use super::contract::Summand;
use super::parameters::Parameters;
use super::problem::Problem;
use crate::error::{Flow, error};
use crate::linalg::{Pair, Side, Svd};
use crate::runtime::Buffer;

/// Central differences over this share of the factors' size balance rounding and truncation.
const DIFFERENCE: f64 = 1e-5;
/// Near the edge of the domain the distance is cut by this factor, at most so many times.
const CUT: f64 = 0.01;
const MAX_CUTS: usize = 3;

pub enum Hessian {
    /// Each term's position, and its slope and second derivative.
    Exact(Buffer<[u32; 2]>, Buffer<[f64; 2]>),
    /// Of gradients, over this distance.
    Differences(f64),
}

impl Hessian {
    /// For built-in data on one process, at the point with this `identity`.
    pub fn exact(problem: &mut Problem, point: &Svd, identity: u64) -> Flow<Self> {
        let count = problem.terms().map_or(0, |terms| terms.summand_count(1));
        let mut positions = Buffer::zeros(count);
        let mut terms = Buffer::zeros(count);
        let mut slots = positions.iter_mut().zip(terms.iter_mut());
        problem.gradient(point, &Parameters::NONE, identity)?.summands(
            &point.factors(),
            1,
            &mut |summand: Summand| {
                if let Some((position, term)) = slots.next() {
                    *position = Side::BOTH.map(|side| summand.position[side] as u32);
                    *term = [summand.slope, summand.curvature.unwrap_or(0.0)];
                }
            },
        )?;
        Ok(Self::Exact(positions, terms))
    }

    /// For any f, where the factors have about this `size`.
    pub fn differences(size: f64) -> Self {
        Self::Differences(DIFFERENCE * size)
    }

    /// The Hessian at the factors `x`, times `v`, which has norm 1.
    pub fn apply(&self, problem: &mut Problem, x: &Pair, v: &Pair) -> Flow<Pair> {
        let mut out = Pair::zeros(x.shape(), x.columns());
        match self {
            Self::Exact(positions, terms) => {
                problem.watch.check()?;
                for (&[i, j], &[slope, curvature]) in positions.iter().zip(&**terms) {
                    let at = Pair::new(i as usize, j as usize);
                    let along = |side: Side| v[side].row(at[side]).iter().zip(x[side.other()].row(at[side.other()]));
                    let change: f64 = Side::BOTH.into_iter().flat_map(along).map(|(v, x)| v * x).sum();
                    for (side, other) in [(Side::Left, Side::Right), (Side::Right, Side::Left)] {
                        let inputs = x[other].row(at[other]).iter().zip(v[other].row(at[other]));
                        for (out, (x, v)) in out[side].row_mut(at[side]).iter_mut().zip(inputs) {
                            *out += curvature * change * x + slope * v;
                        }
                    }
                }
                add_ridge(problem, x, v, &mut out);
            }
            Self::Differences(distance) => {
                let distances = (0..=MAX_CUTS).map(|cuts| distance * CUT.powi(cuts as i32));
                let mut behind = out.clone();
                for distance in distances {
                    let mut gradient = |sign: f64, products: &mut Pair| {
                        let mut moved = x.clone();
                        moved.add(sign * distance, v);
                        Flow::Ok(problem.evaluate(&moved, &Parameters::NONE, products, None)?.is_some())
                    };
                    if gradient(1.0, &mut out)? && gradient(-1.0, &mut behind)? {
                        out.add(-1.0, &behind);
                        return Ok(out.scaled(0.5 / distance));
                    }
                }
                let message = "method hrtr needs the gradient on all sides of a point, but it is not defined there; use another method";
                return Err(error!(OutsideDomain, "{message}").into());
            }
        }
        Ok(out)
    }
}

fn add_ridge(problem: &Problem, x: &Pair, v: &Pair, out: &mut Pair) {
    let pool = &problem.context.pool;
    let ridge = problem.penalty.ridge();
    for side in Side::BOTH.into_iter().filter(|_| ridge > 0.0) {
        let other = &x[side.other()];
        let moved = &v[side.other()];
        let mut cross = other.gram(pool, moved);
        cross.add(1.0, &cross.adjoint());
        out[side].add_product(pool, ridge, &v[side], &other.gram(pool, other));
        out[side].add_product(pool, ridge, &x[side], &cross);
    }
}
