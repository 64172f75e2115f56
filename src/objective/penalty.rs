//! What the options `ridge` and `nuclear` add to f.

use crate::linalg::{Pair, Side, Svd, Tall};
use crate::runtime::Pool;

/// ridge / 2 times the squared norm of X, plus nuclear times the sum of its singular values.
#[derive(Clone, Copy, Default)]
pub struct Penalty {
    ridge: f64,
    nuclear: f64,
    /// On positive semidefinite matrices the nuclear norm is the trace, which is smooth.
    trace: f64,
}

impl Penalty {
    pub fn new(ridge: f64, nuclear: f64) -> Self {
        Self {
            ridge,
            nuclear,
            trace: 0.0,
        }
    }

    /// The same penalty, for positive semidefinite matrices alone.
    pub fn on_psd(self) -> Self {
        Self {
            nuclear: 0.0,
            trace: self.nuclear,
            ..self
        }
    }

    pub fn is_any(self) -> bool {
        self.ridge > 0.0 || self.trace > 0.0 || !self.is_smooth()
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
    pub fn on_factors(self, pool: &Pool, x: &Pair, mut products: Option<&mut Pair>) -> f64 {
        let mut value = 0.0;
        if self.trace > 0.0 {
            products
                .iter_mut()
                .for_each(|products| products.add(self.trace, x));
            value += self.trace * x.left.squares();
        }
        if self.ridge > 0.0 && x.columns() > 0 {
            let grams = x.as_ref().map(|factor| factor.gram(pool, factor));
            if let Some(products) = products {
                for side in Side::BOTH {
                    products[side].add_product(pool, self.ridge, &x[side], &grams[side.other()]);
                }
            }
            value += 0.5 * self.ridge * grams.left.dot(&grams.right);
        }
        value
    }

    /// Adds the gradient of the smooth part at `point`, times `block`, to a product on `side`.
    pub fn add_product(
        self,
        pool: &Pool,
        point: &Svd,
        side: Side,
        block: &Tall,
        product: &mut Tall,
    ) {
        point.add_product(pool, self.ridge, side, block, product);
        if self.trace > 0.0 {
            product.add(self.trace, block);
        }
    }
}
