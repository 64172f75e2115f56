//! A point together with what is known of f and its gradient there.

mod excess;

use super::normal::Normal;
use super::parameter_scale::ParameterState;
use super::point::Point;
use crate::error::Flow;
use crate::linalg::{Pair, Random, Side, Structure, Svd};
use crate::objective::{Gradient, Problem, Purpose, new_identity};
use crate::runtime::Buffer;

/// A sweep of up to this many unit vectors costs no more than a few iterations.
const SHORT_SWEEP: usize = 32;
/// Up to this many, a sweep costs about as much as a random bound.
const PROOF_SWEEP: usize = 128;
/// Squares that a ridge cancels to below this share have lost half their digits.
const CANCELLED: f64 = 1e-8;

/// What is known of the norm of the gradient.
#[derive(Clone, Copy, PartialEq)]
enum Norm {
    Estimated,
    /// It is at most this, but for a chance of 2e-10.
    Bounded(f64),
    Exact,
}

/// The search that gave an excess.
#[derive(Clone, Copy)]
struct ExcessSearch {
    /// The excess can be compared with this number, or with any larger.
    resolution: f64,
    has_converged: bool,
}

#[derive(Clone)]
pub struct Iterate {
    pub point: Point,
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
    pub parameter_gradient: Buffer<f64>,
    /// The parameters' part of stationarity.
    pub parameter_norm: f64,
    excess_search: Option<ExcessSearch>,
    /// Under a normalisation: a Cholesky factor has shown that no eigenvalue of the gradient is below the negative of this.
    proven_negativity: Option<f64>,
    norm: Norm,
    /// `gradient_norm` as the evaluation gave it.
    first_gradient_norm: f64,
    has_kink: bool,
    pub(super) structure: Structure,
    identity: u64,
}

impl Iterate {
    /// Evaluates f and its gradient. `None` outside the domain, and where the gradient or its norm is not finite.
    pub fn at(problem: &mut Problem, point: Point) -> Flow<Option<Self>> {
        problem.tentatively(|problem| Self::evaluate(problem, point))
    }

    fn evaluate(problem: &mut Problem, mut point: Point) -> Flow<Option<Self>> {
        let identity = new_identity();
        let structure = problem.traits.structure;
        point.promote(structure.scalar());
        if let Some(normalisation) = problem.traits.normalisation {
            let Some(feasible) = normalisation.of_point(problem.context, &point)? else { return Ok(None) };
            point = point.moved_to(feasible);
        }
        let factors = problem.factors(&point);
        let mut products = Pair::zeros(problem.shape, point.rank());
        let Some([smooth, squares]) = problem.evaluate(&factors, &point.parameters, &mut products, Some(identity))?
        else {
            return Ok(None);
        };
        match structure.is_psd() {
            true => products = products.map(|on| on.scaled_columns(|j| point.sigma[j].sqrt().recip())),
            false => products.right = products.right.scaled_columns(|j| 1.0 / point.sigma[j]),
        }

        let penalty = problem.penalty;
        let ridge = problem.penalty.ridge();
        let mut total_squares = squares;
        if ridge > 0.0 {
            total_squares += ridge * (2.0 * products.left.dot(&factors.left) - ridge * point.squares());
        }
        let norm_is_exact = problem.found.has_entries && total_squares >= CANCELLED * squares;
        let on_basis = (!norm_is_exact).then(|| products.left.clone());
        for side in Side::BOTH.into_iter().filter(|_| !penalty.is_smooth()) {
            let pull = point.basis[side].clone().scaled_columns(|j| penalty.slope(point.sigma[j]));
            products[side].add(1.0, &pull);
        }
        let overlap = point.basis.left.gram(&problem.context.pool, &products.left);
        let tangent_squares = products.left.squares() + products.right.squares() - overlap.squares();
        let mut iterate = Self {
            value: smooth + penalty.on_spectrum(&point.sigma),
            point,
            products,
            tangent_norm: tangent_squares.max(0.0).sqrt(),
            gradient_norm: total_squares.sqrt(),
            excess: None,
            parameter_gradient: problem.parameter_gradient().into(),
            parameter_norm: 0.0,
            proven_negativity: None,
            excess_search: None,
            norm: if norm_is_exact { Norm::Exact } else { Norm::Estimated },
            first_gradient_norm: f64::NAN,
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
        iterate.first_gradient_norm = iterate.gradient_norm;
        iterate.weigh_parameters(problem);
        Ok((tangent_squares + iterate.gradient_norm + iterate.parameter_norm).is_finite().then_some(iterate))
    }

    pub fn parameter_state(&self) -> ParameterState<'_> {
        ParameterState {
            parameters: &self.point.parameters,
            gradient: &self.parameter_gradient,
            value: self.value,
            size: self.point.squares().sqrt(),
        }
    }

    /// After the scales of `problem` have changed.
    pub fn weigh_parameters(&mut self, problem: &Problem) {
        self.parameter_norm = self.parameter_state().stationarity(problem);
    }

    /// The same, once the curvature in the parameters has been measured, unless that still holds.
    pub fn measure_parameters(&mut self, problem: &mut Problem, purpose: Purpose) -> Flow<()> {
        if let Some(parameters) =
            self.parameter_state().renewed(problem, purpose, |problem| problem.factors(&self.point))?
        {
            self.point.parameters = parameters;
        }
        self.weigh_parameters(problem);
        Ok(())
    }

    pub fn rank(&self) -> usize {
        self.point.rank()
    }

    /// The derivative of the objective by each singular value.
    pub fn pulls(&self) -> Vec<f64> {
        self.products.left.column_dots(&self.point.basis.left)
    }

    /// A number that no other iterate has.
    pub fn identity(&self) -> u64 {
        self.identity
    }

    pub fn gradient<'g, 'a, 'user>(&'g self, problem: &'g mut Problem<'a, 'user>) -> Flow<Gradient<'g, 'a, 'user>> {
        problem.gradient(&self.point, &self.point.parameters, self.identity)
    }

    pub fn normal<'g, 'a, 'user>(&'g self, problem: &'g mut Problem<'a, 'user>) -> Flow<Normal<'g, 'a, 'user>> {
        Ok(Normal { gradient: self.gradient(problem)?, basis: &self.point.basis, slack: None })
    }

    /// The paper's s(X) at rank `bound`, and below it an upper bound on s(X).
    /// Where the duality gap has been proved small, it is that gap over the trace.
    pub fn stationarity(&self, bound: usize) -> f64 {
        if let Some(negativity) = self.proven_negativity {
            return negativity;
        }
        let of_matrix = match (self.norm, &self.excess) {
            _ if self.rank() >= bound => self.tangent_norm,
            (_, Some(excess)) if self.has_kink => self.tangent_norm.hypot(excess.top()),
            _ if self.has_kink && self.rank() > 0 => self.tangent_norm,
            (Norm::Bounded(norm), _) => norm,
            _ => self.gradient_norm,
        };
        of_matrix.hypot(self.parameter_norm)
    }

    /// [`Self::stationarity`] as it was before any further measurement. Only this compares fairly
    /// with that of a new point.
    pub fn first_stationarity(&self, bound: usize) -> f64 {
        match self.rank() >= bound || (self.has_kink && self.rank() > 0) {
            true => self.tangent_norm.hypot(self.parameter_norm),
            false => self.first_gradient_norm.hypot(self.parameter_norm),
        }
    }

    /// Whether the gradient need not vanish at a minimum below full rank, so that its excess decides.
    pub fn has_kink(&self) -> bool {
        self.has_kink
    }

    /// Whether [`Self::stationarity`] rests on no estimate, and on no search that ran out.
    pub fn is_certain(&self, bound: usize) -> bool {
        match self.has_kink {
            _ if self.rank() >= bound || self.is_gap_proved() => true,
            true => self.excess_search.is_some_and(|search| search.has_converged),
            false => self.norm != Norm::Estimated,
        }
    }

    /// Measures what [`Self::stationarity`] rests on, as far as a comparison with `tolerance` needs it.
    pub fn certify(&mut self, problem: &mut Problem, bound: usize, tolerance: f64) -> Flow<()> {
        if self.rank() >= bound || self.is_gap_proved() {
            Ok(())
        } else if self.has_kink {
            self.measure_excess(problem, tolerance)
        } else if self.norm != Norm::Estimated {
            Ok(())
        } else if problem.found.has_entries || problem.shape.min() <= PROOF_SWEEP.max(problem.traits.product_width) {
            self.measure_norm(problem)
        } else {
            // No step has seen these columns, and each process draws the same.
            let mut random = Random::new(self.gradient_norm.to_bits()).fork();
            self.norm = Norm::Bounded(self.gradient(problem)?.norm_bound(&mut random)?);
            Ok(())
        }
    }

    pub fn is_gap_proved(&self) -> bool {
        self.proven_negativity.is_some()
    }

    /// Takes the norm of the gradient from the exact norms of its rows.
    pub fn measure_norm(&mut self, problem: &mut Problem) -> Flow<()> {
        self.gradient_norm = self.gradient(problem)?.survey(false)?.norm();
        self.norm = Norm::Exact;
        Ok(())
    }
}
