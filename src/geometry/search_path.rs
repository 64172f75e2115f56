//! Paths X + step * G for a line search, along which the rank stays bounded, held as factors.
//!
//! Within the positive semidefinite matrices only a path along new directions is straight. Any other
//! is straight in Y, and has G as its tangent.

use super::iterate::Iterate;
use crate::error::{Error, Flow};
use crate::linalg::{Pair, Side, Svd, Tall};
use crate::objective::{Parameters, Problem};
use crate::runtime::Context;

#[derive(Clone, Copy)]
enum Product {
    /// With a fixed factor on `side`.
    OneSided { side: Side, is_orthonormal: bool },
    /// With itself. Its columns from `new` on grow as the root of the step.
    Square { new: usize },
}

/// A product of which one factor is `base + step * change`.
pub struct SearchPath {
    product: Product,
    /// The factors at the latest step.
    factors: Pair,
    base: Tall,
    change: Tall,
    /// They stay as they are.
    parameters: Parameters,
    /// The rate at which the objective falls at the start: <G, -gradient>.
    pub slope: f64,
    /// The norm of G, or a bound within a factor of sqrt(2).
    pub length: f64,
}

impl SearchPath {
    /// G = 0, to which terms can be added.
    pub fn still(at: &Iterate) -> Self {
        let change = Tall::zeros_of(at.structure.scalar(), at.point.basis.right.rows(), at.rank());
        match at.structure.is_psd() {
            true => Self::square(at, change, 0.0),
            false => Self::one_sided(at, Side::Left, change),
        }
    }

    /// G is the negative gradient, projected onto the restricted tangent cone at the point's own
    /// rank. Ties go to the U side, as in Algorithm 7.1.
    pub fn restricted(at: &Iterate) -> Self {
        if at.structure.is_psd() {
            return Self::down_y(at);
        }
        let keeps_left = at.products.right.squares() >= at.products.left.squares();
        Self::keeping(at, if keeps_left { Side::Left } else { Side::Right })
    }

    /// G is the negative gradient, projected onto the span of the basis on `side`.
    pub fn keeping(at: &Iterate, side: Side) -> Self {
        Self::one_sided(at, side, at.products[side.other()].clone().scaled(-1.0))
    }

    fn one_sided(at: &Iterate, side: Side, change: Tall) -> Self {
        let base = at.point.weighted(side.other());
        let slope = change.squares();
        Self {
            product: Product::OneSided { side, is_orthonormal: true },
            factors: Pair::with(side, at.point.basis[side].clone(), base.clone()),
            base,
            change,
            slope,
            length: slope.sqrt(),
            parameters: at.point.parameters.clone(),
        }
    }

    /// Along the negative gradient with respect to Y, which no weak direction makes curve sharply.
    /// It is scaled so that the slope is about the squared length, as for a projection.
    fn down_y(at: &Iterate) -> Self {
        let norms = at.products.left.column_norms();
        let share = |j: usize| at.point.sigma[j] / at.point.top();
        let moment = |power| 2.0 * (0..at.rank()).map(|j| norms[j].powi(2) * share(j).powi(power)).sum::<f64>();
        let scale = Some(moment(1) / moment(2)).filter(|scale| scale.is_finite()).unwrap_or(0.0);
        let change = at.products.left.clone().scaled_columns(|j| -scale * share(j) / at.point.sigma[j].sqrt());
        Self::square(at, change, scale * moment(1))
    }

    fn square(at: &Iterate, change: Tall, slope: f64) -> Self {
        let factors = at.point.balanced();
        Self {
            product: Product::Square { new: at.rank() },
            base: factors.left.clone(),
            factors,
            change,
            slope,
            length: slope.sqrt(),
            parameters: at.point.parameters.clone(),
        }
    }

    /// Adds `term`, along which the objective falls at the rate `slope`, to G.
    pub fn plus(mut self, term: &Svd, slope: f64) -> Self {
        if let Product::OneSided { side, is_orthonormal } = &mut self.product {
            *is_orthonormal &= self.base.columns() == 0 || term.rank() == 0;
            self.change = self.change.beside(&term.weighted(side.other()));
            self.factors[*side] = self.factors[*side].beside(&term.basis[*side]);
        } else {
            self.change = self.change.beside(&term.root());
        }
        self.base = self.base.resized(self.change.columns());
        self.slope += slope;
        self.length = self.length.hypot(term.squares().sqrt());
        self
    }

    /// Adds a projection of the negative gradient that is normal to the point, so that the fixed
    /// factor stays orthonormal and no QR is needed.
    pub fn plus_normal(self, term: &Svd) -> Self {
        Self { product: self.product, ..self.plus(term, term.squares()) }
    }

    pub fn factors(&mut self, step: f64) -> &Pair {
        let mut moved = self.base.clone();
        match self.product {
            Product::OneSided { side, .. } => {
                moved.add(step, &self.change);
                self.factors[side.other()] = moved;
            }
            Product::Square { new } => {
                moved.add(1.0, &self.change.clone().scaled_columns(|j| if j < new { step } else { step.sqrt() }));
                self.factors = Pair::new(moved.clone(), moved);
            }
        }
        &self.factors
    }

    pub fn value(&mut self, problem: &mut Problem, step: f64) -> Flow<Option<f64>> {
        self.factors(step);
        problem.value(&self.factors, &self.parameters)
    }

    /// The SVD of the point at `step`.
    pub fn point(&mut self, context: &Context, step: f64) -> Result<Svd, Error> {
        self.factors(step);
        match self.product {
            Product::OneSided { side, is_orthonormal: true } if self.base.columns() > 0 => {
                Svd::of_one_sided(context, &self.factors, side)
            }
            Product::OneSided { .. } => Svd::of_product(context, &self.factors),
            Product::Square { .. } => Svd::of_square(context, &self.factors.left),
        }
    }
}
