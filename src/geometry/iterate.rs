//! A point together with what is known of f and its gradient there.

use super::normal::Normal;
use crate::error::Flow;
use crate::linalg::{Pair, Side, Structure, Svd};
use crate::objective::{Gradient, Problem, new_identity};

/// A sweep of up to this many unit vectors costs no more than a few iterations.
const SHORT_SWEEP: usize = 32;
/// Squares that a ridge cancels to below this share have lost half their digits.
const CANCELLED: f64 = 1e-8;

pub struct Iterate {
    pub point: Svd,
    /// The objective, penalties included.
    pub value: f64,
    /// G V on the left and G' U on the right, where G is the gradient. The nuclear norm adds U V'.
    pub products: Pair,
    /// The norm of G's projection onto the tangent space at the point's own rank.
    pub tangent_norm: f64,
    /// The norm of the smooth part's gradient. An estimate until [`Self::certify`], for some forms.
    pub gradient_norm: f64,
    /// Once certified, where the gradient need not vanish below full rank: the best direction to add,
    /// if there is one. It is the normal part's top singular triplet less a nuclear penalty, or on
    /// a positive semidefinite set its top eigenpair.
    pub excess: Option<Svd>,
    norm_is_exact: bool,
    has_kink: bool,
    pub(super) structure: Structure,
    identity: u64,
}

impl Iterate {
    /// Evaluates f and its gradient. `None` outside the domain.
    pub fn at(problem: &mut Problem, mut point: Svd) -> Flow<Option<Self>> {
        let (identity, structure) = (new_identity(), problem.traits.structure);
        point.promote(structure.scalar());
        let (factors, mut products) = (
            problem.factors(&point),
            Pair::zeros(problem.shape, point.rank()),
        );
        let Some([smooth, squares]) = problem.evaluate(&factors, &mut products, Some(identity))?
        else {
            return Ok(None);
        };
        match structure.is_psd() {
            true => {
                products = products.map(|on| on.scaled_columns(|j| point.sigma[j].sqrt().recip()))
            }
            false => products.right = products.right.scaled_columns(|j| 1.0 / point.sigma[j]),
        }

        let (penalty, ridge) = (problem.penalty, problem.penalty.ridge());
        let mut total_squares = squares;
        if ridge > 0.0 {
            total_squares +=
                ridge * (2.0 * products.left.dot(&factors.left) - ridge * point.squares());
        }
        let norm_is_exact = problem.found.has_entries && total_squares >= CANCELLED * squares;
        let on_basis = (!norm_is_exact).then(|| products.left.clone());
        for side in Side::BOTH.into_iter().filter(|_| !penalty.is_smooth()) {
            let pull = point.basis[side]
                .clone()
                .scaled_columns(|j| penalty.slope(point.sigma[j]));
            products[side].add(1.0, &pull);
        }
        let overlap = point.basis.left.gram(&problem.context.pool, &products.left);
        let tangent_squares =
            products.left.squares() + products.right.squares() - overlap.squares();
        let mut iterate = Self {
            value: smooth + penalty.on_spectrum(&point.sigma),
            point,
            products,
            tangent_norm: tangent_squares.max(0.0).sqrt(),
            gradient_norm: total_squares.sqrt(),
            excess: None,
            norm_is_exact,
            has_kink: !penalty.is_smooth() || structure.is_psd(),
            structure,
            identity,
        };
        if let Some(on_basis) = on_basis {
            if problem.shape.min() <= SHORT_SWEEP {
                iterate.measure_norm(problem)?;
            } else {
                let beyond_span = iterate.gradient(problem)?.probe_squares(Some(&on_basis))?;
                iterate.gradient_norm = (on_basis.squares() + beyond_span).sqrt();
            }
        }
        Ok(Some(iterate))
    }

    pub fn rank(&self) -> usize {
        self.point.rank()
    }

    /// A number that no other iterate has.
    pub fn identity(&self) -> u64 {
        self.identity
    }

    pub fn gradient<'g, 'a, 'user>(
        &'g self,
        problem: &'g mut Problem<'a, 'user>,
    ) -> Flow<Gradient<'g, 'a, 'user>> {
        problem.gradient(&self.point, self.identity)
    }

    pub fn normal<'g, 'a, 'user>(
        &'g self,
        problem: &'g mut Problem<'a, 'user>,
    ) -> Flow<Normal<'g, 'a, 'user>> {
        Ok(Normal {
            gradient: self.gradient(problem)?,
            basis: &self.point.basis,
        })
    }

    /// The paper's s(X) at rank `bound`, and below it an upper bound on s(X).
    pub fn stationarity(&self, bound: usize) -> f64 {
        if self.rank() >= bound {
            self.tangent_norm
        } else if self.has_kink {
            let unknown = if self.rank() == 0 {
                self.gradient_norm
            } else {
                0.0
            };
            self.tangent_norm
                .hypot(self.excess.as_ref().map_or(unknown, Svd::top))
        } else {
            self.gradient_norm
        }
    }

    /// Makes [`Self::stationarity`] rest on no estimate, as far as a comparison with `tolerance` goes.
    pub fn certify(&mut self, problem: &mut Problem, bound: usize, tolerance: f64) -> Flow<()> {
        if self.rank() >= bound {
            Ok(())
        } else if self.has_kink {
            self.measure_excess(problem, tolerance)
        } else if self.norm_is_exact {
            Ok(())
        } else {
            self.measure_norm(problem)
        }
    }

    /// [`Self::stationarity`] as it would be after [`Self::certify`], which would steer a method.
    pub fn certain_stationarity(
        &mut self,
        problem: &mut Problem,
        bound: usize,
        tolerance: f64,
    ) -> Flow<f64> {
        let before = (self.gradient_norm, self.norm_is_exact, self.excess.clone());
        self.certify(problem, bound, tolerance)?;
        let measure = self.stationarity(bound);
        (self.gradient_norm, self.norm_is_exact, self.excess) = before;
        Ok(measure)
    }

    /// Takes the norm of the gradient from the exact norms of its rows.
    pub fn measure_norm(&mut self, problem: &mut Problem) -> Flow<()> {
        self.gradient_norm = self.gradient(problem)?.survey(false)?.norm();
        self.norm_is_exact = true;
        Ok(())
    }

    pub fn measure_excess(&mut self, problem: &mut Problem, tolerance: f64) -> Flow<()> {
        if self.excess.is_none() {
            let (context, variety, nuclear) = (
                problem.context,
                problem.variety(),
                problem.penalty.threshold(),
            );
            let excess = variety.excess(
                context,
                &mut self.normal(problem)?,
                nuclear,
                tolerance.max(self.tangent_norm),
            )?;
            self.excess = Some(excess);
        }
        Ok(())
    }
}
