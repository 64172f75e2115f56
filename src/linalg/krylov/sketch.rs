//! A cheap look at the leading singular directions of an operator.

use crate::error::Flow;
use crate::linalg::dense::{GramQr, dense_svd};
use crate::linalg::pair::{Pair, Side};
use crate::linalg::random::Random;
use crate::linalg::svd::Svd;
use crate::linalg::tall::Tall;
use crate::runtime::Context;

/// An m-by-n matrix that is known through its products.
pub trait Operator {
    fn shape(&self) -> Pair<usize>;

    /// The matrix times `block` for the left side, and its transpose times `block` for the right.
    fn apply(&mut self, side: Side, block: &Tall) -> Flow<Tall>;

    /// For a Hermitian operator: orthonormal columns on which it is known to vanish.
    fn kernel(&self) -> Option<&Tall> {
        None
    }

    /// For a Hermitian operator: turns the residuals of its leading eigenvectors into better corrections.
    fn precondition(&mut self, _residuals: &mut Tall) {}

    /// For a Hermitian operator: columns that are near its leading eigenvectors.
    fn guess(&self) -> Option<&Tall> {
        None
    }
}

/// Approximates the `width` leading singular triplets by `steps` block power steps.
pub fn sketch(
    context: &Context,
    operator: &mut dyn Operator,
    random: &mut Random,
    width: usize,
    steps: usize,
) -> Flow<Svd> {
    let pool = &context.pool;
    let shape = operator.shape();
    let short = shape.shorter();
    let long = shape.shorter().other();
    let mut block = random.block(shape[short], width.min(shape.min()));
    for _ in 0..steps {
        // Only the short side is orthonormalised; the other is merely kept from overflowing.
        let image = operator.apply(long, &block)?;
        let size = image.largest().max(f64::MIN_POSITIVE);
        block = operator.apply(short, &image.scaled(1.0 / size))?;
        let Some(qr) = GramQr::new(pool, &block) else {
            return Ok(Svd::zero(shape));
        };
        context.counts.qr.tick();
        block = block.times(pool, &qr.inverse);
    }
    let image = operator.apply(long, &block)?;
    let Some(qr) = GramQr::new(pool, &image) else {
        return Ok(Svd::zero(shape));
    };
    context.counts.small_svd.tick();
    let (vectors, sigma) = dense_svd(&qr.r)?;
    let long_basis = image.times(pool, &qr.inverse.times(pool, &vectors.left));
    let basis = Pair::with(long, long_basis, block.times(pool, &vectors.right));
    Ok(Svd { basis, sigma })
}
