//! The largest positive eigenvalues of a Hermitian operator, by Knyazev's LOBPCG. Its three blocks
//! take no more memory however long it runs.

use super::sketch::Operator;
use crate::error::Flow;
use crate::linalg::dense::{dense_eigen, orthonormal};
use crate::linalg::pair::Side;
use crate::linalg::random::Random;
use crate::linalg::svd::Svd;
use crate::linalg::tall::Tall;
use crate::runtime::Context;

/// An operator of up to this size, or of a few blocks, is read whole.
const SMALL: usize = 48;
/// So is one of up to this size, once the search has taken as many products.
const READABLE: usize = 512;
/// What is below this share of the operator's norm is rounding.
const ROUNDING: f64 = 1e-14;
/// A random vector has at least this share of its usual weight on any given eigenvector, but for
/// a chance of about as much.
const BAD_LUCK: f64 = 0.01;

#[derive(Clone, Copy)]
pub struct Accuracy {
    /// A positive eigenvalue may have a residual of this share of it,
    pub relative: f64,
    /// and of this besides. One that is smaller may be missed.
    pub absolute: f64,
    /// Above 0: the search has to show whether any eigenvalue is above this.
    pub threshold: f64,
    /// After so many products, the best that is known has to serve.
    pub max_products: usize,
}

impl Accuracy {
    /// Whether a Ritz pair will do, after so many `products` with an operator of this `norm` and `size`.
    fn accepts(self, Ritz { value, residual }: Ritz, norm: f64, products: usize, size: usize) -> bool {
        let hidden_weight = BAD_LUCK / (size as f64).sqrt();
        let is_found = value > self.threshold;
        let room = self.threshold.max(self.absolute) - value;
        // An eigenvalue that is still hidden would grow by a factor of exp(2 sqrt(gap)) with each
        // product, as a Chebyshev polynomial does.
        let gap = if is_found { 1.0 } else { (room / norm).min(1.0) };
        let has_grown = 2.0 * gap.sqrt() * products as f64 >= -hidden_weight.ln();
        // Its weight in the Ritz vector never shrinks, so it would show in the residual too.
        let hides_nothing = !is_found && self.threshold > 0.0 && residual <= hidden_weight * room;
        let is_accurate = value <= 0.0 || residual <= self.relative * value + self.absolute;
        residual <= 10.0 * ROUNDING * norm || hides_nothing || (has_grown && is_accurate)
    }
}

struct Ritz {
    value: f64,
    residual: f64,
}

/// What a search for the leading part of an operator has found.
pub struct Leading {
    pub part: Svd,
    /// If not, the products ran out, and a larger eigenvalue may be hidden.
    pub has_converged: bool,
}

/// The nearest positive semidefinite matrix of rank at most `wanted` to the operator.
pub fn positive_part(
    context: &Context,
    operator: &mut dyn Operator,
    random: &mut Random,
    wanted: usize,
    accuracy: Accuracy,
) -> Flow<Leading> {
    let pool = &context.pool;
    let size = operator.shape().left;
    let none = Tall::zeros(size, 0);
    let [kernel, guess] = [operator.kernel(), operator.guess()].map(|known| known.unwrap_or(&none).clone());
    if size <= SMALL.max(3 * wanted + kernel.columns()) {
        return of_whole(operator, wanted);
    }
    let start = guess.beside(&random.block(size, wanted.saturating_sub(guess.columns()).max(1)));
    let mut next = orthonormal(pool, start, &[&kernel]);
    let mut has_converged = true;
    // The first columns are the Ritz vectors, and the rest their latest changes.
    let mut basis = none.clone();
    let mut image = none;
    let mut values = Vec::new();
    let mut norm = f64::MIN_POSITIVE;
    let mut products = 0;
    while let Some(block) = next {
        let before = values.len();
        let product = operator.apply(Side::Left, &block)?;
        basis = basis.beside(&block);
        image = image.beside(&product);
        products += 1;
        let (vectors, all) = dense_eigen(&basis.gram(pool, &image))?;
        norm = all.iter().fold(norm, |norm, value| norm.max(value.abs()));
        values = all[..all.len().min(wanted.max(guess.columns() + 1))].to_vec();

        let mut kept = vectors.resized(values.len());
        let mut changes = kept.clone();
        changes.update(|i, _, x| if i < before { 0.0 } else { x });
        if let Some(changes) = orthonormal(pool, changes, &[&kept]).filter(|_| before > 0) {
            kept = kept.beside(&changes);
        }
        basis = basis.times(pool, &kept);
        image = image.times(pool, &kept);
        let mut residual = basis.resized(values.len()).scaled_columns(|j| -values[j]);
        residual.add(1.0, &image.resized(values.len()));
        let residuals = residual.clone().scaled(1.0 / norm).column_norms();
        let is_done = |j: usize| {
            let ritz = Ritz { value: values[j], residual: residuals[j] * norm };
            accuracy.accepts(ritz, norm, products, size)
        };
        if (0..wanted.min(values.len())).all(is_done) {
            break;
        }
        if size <= READABLE && products >= size {
            return of_whole(operator, wanted);
        }
        if products >= accuracy.max_products {
            has_converged = false;
            break;
        }
        operator.precondition(&mut residual);
        next = orthonormal(pool, residual, &[&kernel, &basis]);
    }
    values.truncate(wanted);
    values.retain(|&value| value > ROUNDING * norm);
    Ok(Leading { part: Svd::hermitian(basis.resized(values.len()), values), has_converged })
}

/// The same from all columns of the operator.
fn of_whole(operator: &mut dyn Operator, wanted: usize) -> Flow<Leading> {
    let size = operator.shape().left;
    let (vectors, mut values) = dense_eigen(&operator.apply(Side::Left, &Tall::unit_vectors(size, 0, size))?)?;
    let norm = values[0].max(-values[size - 1]);
    values.truncate(wanted);
    values.retain(|&value| value > ROUNDING * norm);
    Ok(Leading { part: Svd::hermitian(vectors.resized(values.len()), values), has_converged: true })
}
