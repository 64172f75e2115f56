//! What the options `ridge` and `nuclear` add to f.

use crate::linalg::{Pair, Side};
use crate::runtime::Pool;

/// ridge / 2 times the squared norm of X, plus nuclear times the sum of its singular values.
#[derive(Clone, Copy, Default)]
pub struct Penalty {
    ridge: f64,
    nuclear: f64,
}

impl Penalty {
    pub fn new(ridge: f64, nuclear: f64) -> Self {
        Self { ridge, nuclear }
    }

    pub fn is_any(self) -> bool {
        self.ridge > 0.0 || !self.is_smooth()
    }

    /// If not, it has a kink wherever X loses rank.
    pub fn is_smooth(self) -> bool {
        self.nuclear == 0.0
    }

    /// The second derivative of its smooth part.
    pub fn ridge(self) -> f64 {
        self.ridge
    }

    /// The slope at the kink. A direction of the gradient must be stronger than this to enter X.
    pub fn threshold(self) -> f64 {
        self.nuclear
    }

    pub fn with_threshold(self, nuclear: f64) -> Self {
        Self { nuclear, ..self }
    }

    /// The value of the part with the kink, for these singular values.
    pub fn on_spectrum(self, sigma: &[f64]) -> f64 {
        self.nuclear * sigma.iter().sum::<f64>()
    }

    /// That part's derivative by a singular value. On balanced factors it acts as a ridge of this
    /// weight on the value's two columns.
    pub fn slope(self, _sigma: f64) -> f64 {
        self.nuclear
    }

    /// The smooth part at the factors `x`. Its gradient with respect to them is added to `products`.
    pub fn on_factors(self, pool: &Pool, x: &Pair, products: Option<&mut Pair>) -> f64 {
        if self.ridge == 0.0 || x.columns() == 0 {
            return 0.0;
        }
        let grams = x.as_ref().map(|factor| factor.gram(pool, factor));
        if let Some(products) = products {
            for side in Side::BOTH {
                let gram = grams[side.other()].as_ref();
                products[side].add_product(pool, self.ridge, &x[side], gram);
            }
        }
        let column = |j| grams.left.col(j).transpose() * grams.right.col(j);
        0.5 * self.ridge * (0..x.columns()).map(column).sum::<f64>()
    }
}
