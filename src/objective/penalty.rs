//! What the options `ridge` and `nuclear` add to f.

use crate::linalg::{Pair, Side, Svd, Tall, dense_eigen};
use crate::runtime::Pool;

/// weight times the sum of knee * log(1 + sigma / knee), over the singular values of X with its
/// rows and columns weighted by the power `balance` of their numbers of samples.
#[derive(Clone, Copy, PartialEq)]
pub struct Nuclear {
    pub weight: f64,
    pub knee: f64,
    pub balance: f64,
}

impl Default for Nuclear {
    fn default() -> Self {
        Self { weight: 0.0, knee: f64::INFINITY, balance: 0.0 }
    }
}

impl Nuclear {
    /// Whether the weights of the lines matter.
    pub fn is_balanced(self) -> bool {
        self.weight > 0.0 && self.balance > 0.0
    }

    fn has_knee(self) -> bool {
        self.weight > 0.0 && self.knee.is_finite()
    }

    fn value(self, sigma: &[f64]) -> f64 {
        let term = |&sigma: &f64| match sigma / self.knee {
            ratio if ratio < f64::EPSILON => sigma,
            ratio => self.knee * ratio.min(f64::MAX).ln_1p(),
        };
        self.weight * sigma.iter().map(term).sum::<f64>()
    }

    fn slope(self, sigma: f64) -> f64 {
        self.weight / (1.0 + sigma / self.knee)
    }

    /// The penalty on the eigenvalues of (L'L + R'R) / 2. Those are the singular values of L R' if
    /// the factors are balanced, and otherwise give more. Its gradient is added to `products`.
    fn on_factors(self, pool: &Pool, x: &Pair, products: Option<&mut Pair>) -> f64 {
        if self.weight == 0.0 || x.columns() == 0 {
            return 0.0;
        }
        if !self.has_knee() {
            products.into_iter().for_each(|products| products.add(self.weight, x));
            return 0.5 * self.weight * x.dot(x);
        }
        let mut mean = x.left.gram(pool, &x.left);
        mean.average(&x.right.gram(pool, &x.right));
        let Ok((vectors, mut sigma)) = dense_eigen(&mean) else {
            return f64::INFINITY;
        };
        sigma.iter_mut().for_each(|sigma| *sigma = sigma.max(0.0));
        if let Some(products) = products {
            let slopes = vectors.clone().scaled_columns(|j| self.slope(sigma[j])).times(pool, &vectors.adjoint());
            for side in Side::BOTH {
                products[side].add_product(pool, 1.0, &x[side], &slopes);
            }
        }
        self.value(&sigma)
    }
}

/// ridge / 2 times the squared norm of X, plus the nuclear penalty. The methods see no balance, since
/// [`Balanced`](super::Balanced) has turned that into a change of variables.
#[derive(Clone, Copy, Default)]
pub struct Penalty {
    ridge: f64,
    nuclear: Nuclear,
    /// On positive semidefinite matrices the nuclear penalty is a trace, which is smooth.
    trace: Nuclear,
}

impl Penalty {
    pub fn new(ridge: f64, nuclear: Nuclear) -> Self {
        Self { ridge, nuclear, trace: Nuclear::default() }
    }

    /// The same penalty, for positive semidefinite matrices alone.
    pub fn on_psd(self) -> Self {
        Self { nuclear: Nuclear::default(), trace: self.nuclear, ..self }
    }

    pub fn is_any(self) -> bool {
        self.ridge > 0.0 || self.trace.weight > 0.0 || !self.is_smooth()
    }

    /// If not, it has a kink wherever X loses rank.
    pub fn is_smooth(self) -> bool {
        self.nuclear.weight == 0.0
    }

    pub fn is_convex(self) -> bool {
        !self.nuclear.has_knee() && !self.trace.has_knee()
    }

    pub fn nuclear(self) -> Nuclear {
        self.nuclear
    }

    /// The second derivative of its smooth part.
    pub fn ridge(self) -> f64 {
        self.ridge
    }

    /// The slope at the kink. A direction of the gradient must be stronger than this to enter X.
    pub fn threshold(self) -> f64 {
        self.nuclear.weight
    }

    pub fn with_threshold(mut self, weight: f64) -> Self {
        self.nuclear.weight = weight;
        self
    }

    /// The value of the part with the kink, for these singular values.
    pub fn on_spectrum(self, sigma: &[f64]) -> f64 {
        self.nuclear.value(sigma)
    }

    /// That part's derivative by a singular value. On balanced factors it acts as a ridge of this
    /// weight on the value's two columns.
    pub fn slope(self, sigma: f64) -> f64 {
        self.nuclear.slope(sigma)
    }

    /// The sigma of at least 0 that minimises (sigma - seen)^2 / 2 plus the penalty on it.
    pub fn proximal(self, seen: f64) -> f64 {
        let Nuclear { weight, knee, .. } = self.nuclear;
        let curvature = 1.0 + self.ridge;
        // The larger root of the derivative, which is a quadratic once it is multiplied by 1 + sigma / knee.
        let a = curvature / knee;
        let b = curvature - seen / knee;
        let c = weight - seen;
        let root = (b * b - 4.0 * a * c).sqrt();
        let sigma = if b > 0.0 { -2.0 * c / (b + root) } else { (root - b) / (2.0 * a) };
        let gain = sigma * (seen - 0.5 * curvature * sigma) - self.on_spectrum(&[sigma]);
        if sigma > 0.0 && (c < 0.0 || gain > 0.0) { sigma } else { 0.0 }
    }

    /// The part with the kink in its factored form. Its gradient is added to `products`.
    pub fn kink_on_factors(self, pool: &Pool, x: &Pair, products: &mut Pair) -> f64 {
        self.nuclear.on_factors(pool, x, Some(products))
    }

    /// The smooth part at the factors `x`. Its gradient with respect to them is added to `products`.
    pub fn on_factors(self, pool: &Pool, x: &Pair, mut products: Option<&mut Pair>) -> f64 {
        let mut value = self.trace.on_factors(pool, x, products.as_deref_mut());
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
    pub fn add_product(self, pool: &Pool, point: &Svd, side: Side, block: &Tall, product: &mut Tall) {
        point.add_product(pool, self.ridge, side, block, product);
        if self.trace.weight > 0.0 {
            product.add(self.trace.weight, block);
        }
        if self.trace.has_knee() {
            let relief = point.sigma.iter().map(|&sigma| self.trace.weight - self.trace.slope(sigma));
            let relief = Svd::hermitian(point.basis.left.clone(), relief.collect());
            relief.add_product(pool, -1.0, side, block, product);
        }
    }
}
