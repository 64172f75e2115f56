//! Straight lines X + step * G along which the rank stays bounded, held as factors.

use super::iterate::Iterate;
use crate::error::{Error, Flow};
use crate::linalg::{Pair, Side, Svd, Tall};
use crate::objective::Problem;
use crate::runtime::Context;

/// The product of a fixed factor on one side and `base + step * change` on the other.
pub struct Line {
    fixed_side: Side,
    fixed_is_orthonormal: bool,
    /// The factors at the latest step.
    factors: Pair,
    base: Tall,
    change: Tall,
    /// The rate at which the objective falls at the start: <G, -gradient>.
    pub slope: f64,
    /// The norm of G, or a bound within a factor of sqrt(2).
    pub length: f64,
}

impl Line {
    /// G = 0, to which terms can be added.
    pub fn still(at: &Iterate) -> Self {
        let change = Tall::zeros(at.point.basis.right.rows(), at.rank());
        Self::one_sided(at, Side::Left, change)
    }

    /// G is the negative gradient, projected onto the restricted tangent cone at the point's own
    /// rank. Ties go to the U side, as in Algorithm 7.1.
    pub fn restricted(at: &Iterate) -> Self {
        let keeps_left = at.products.right.squares() >= at.products.left.squares();
        Self::keeping(at, if keeps_left { Side::Left } else { Side::Right })
    }

    /// G is the negative gradient, projected onto the span of the basis on `side`.
    pub fn keeping(at: &Iterate, side: Side) -> Self {
        Self::one_sided(at, side, at.products[side.other()].clone().scaled(-1.0))
    }

    fn one_sided(at: &Iterate, fixed_side: Side, change: Tall) -> Self {
        let (base, slope) = (at.point.weighted(fixed_side.other()), change.squares());
        Self {
            fixed_side,
            fixed_is_orthonormal: true,
            factors: Pair::with(fixed_side, at.point.basis[fixed_side].clone(), base.clone()),
            base,
            change,
            slope,
            length: slope.sqrt(),
        }
    }

    /// Adds `term`, along which the objective falls at the rate `slope`, to G.
    pub fn plus(mut self, term: &Svd, slope: f64) -> Self {
        let (fixed, free) = (self.fixed_side, self.fixed_side.other());
        self.fixed_is_orthonormal &= self.base.columns() == 0 || term.rank() == 0;
        self.change = self.change.beside(&term.weighted(free));
        self.base = self.base.resized(self.change.columns());
        self.factors = Pair::with(
            fixed,
            self.factors[fixed].beside(&term.basis[fixed]),
            self.base.clone(),
        );
        self.slope += slope;
        self.length = self.length.hypot(term.squares().sqrt());
        self
    }

    /// Adds a projection of the negative gradient that is normal to the point, so that the fixed
    /// factor stays orthonormal and no QR is needed.
    pub fn plus_normal(self, term: &Svd) -> Self {
        Self {
            fixed_is_orthonormal: self.fixed_is_orthonormal,
            ..self.plus(term, term.squares())
        }
    }

    pub fn factors(&mut self, step: f64) -> &Pair {
        let free = self.factors[self.fixed_side.other()].data_mut();
        for ((x, base), change) in free
            .iter_mut()
            .zip(self.base.data())
            .zip(self.change.data())
        {
            *x = base + step * change;
        }
        &self.factors
    }

    pub fn value(&mut self, problem: &mut Problem, step: f64) -> Flow<Option<f64>> {
        problem.value(self.factors(step))
    }

    /// The SVD of the point at `step`.
    pub fn point(&mut self, context: &Context, step: f64) -> Result<Svd, Error> {
        self.factors(step);
        if self.fixed_is_orthonormal && self.base.columns() > 0 {
            Svd::of_one_sided(context, &self.factors, self.fixed_side)
        } else {
            Svd::of_product(context, &self.factors)
        }
    }

    /// The factors at the start, the side that moves and its direction.
    pub fn path(&mut self) -> (&Pair, Side, &Tall) {
        self.factors(0.0);
        (&self.factors, self.fixed_side.other(), &self.change)
    }
}
