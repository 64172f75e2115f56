//! The Cholesky factorisation of a dense matrix by panels, which skips the zeros below a band and
//! shares faer's products among the threads.

use faer::dyn_stack::{MemStack, StackReq};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{MatMut, Par};

use super::tall::multiply;
use crate::runtime::Pool;

/// Narrow panels waste little above the diagonal, and wide ones make faster products.
const PANELS: usize = 16;
const NARROWEST_PANEL: usize = 24;
const WIDEST_PANEL: usize = 96;
/// The multiplications that pay for one more thread.
const TASK_WORK: usize = 1_000_000;

pub fn scratch() -> StackReq {
    cholesky_in_place_scratch::<f64>(WIDEST_PANEL, Par::Seq, Default::default())
}

/// Overwrites the lower triangle of `matrix` with its factor, and the rest with anything. Column j
/// and those before it are zero from row `end(j)` on. Returns whether the matrix is positive definite.
pub fn factorise(pool: &Pool, mut matrix: MatMut<f64>, end: impl Fn(usize) -> usize, stack: &mut MemStack) -> bool {
    let side = matrix.nrows();
    let step = (side / PANELS).next_multiple_of(NARROWEST_PANEL).clamp(NARROWEST_PANEL, WIDEST_PANEL);
    for first in (0..side).step_by(step) {
        let width = step.min(side - first);
        let size = end(first + width - 1) - first;
        let active = matrix.as_mut().submatrix_mut(first, first, size, size);
        let (mut corner, _, mut panel, rest) = active.split_at_mut(width, width);
        let exact = Default::default();
        let tuning = Default::default();
        if cholesky_in_place(corner.as_mut(), exact, Par::Seq, stack, tuning).is_err() {
            return false;
        }
        let tasks = pool.tasks(width * rest.nrows().pow(2) / (2 * TASK_WORK));
        let corner = corner.as_ref();
        share(pool, tasks, strips(panel.as_mut().transpose_mut(), step), |(_, strip)| {
            solve_lower_triangular_in_place(corner, strip, Par::Seq);
        });
        let panel = panel.as_ref();
        share(pool, tasks, strips(rest, step), |(first, strip)| {
            let rows = strip.nrows() - first;
            let columns = strip.ncols();
            let below = panel.subrows(first, rows);
            let beside = panel.subrows(first, columns);
            multiply(strip.subrows_mut(first, rows), below, beside.transpose(), -1.0);
        });
    }
    true
}

/// Groups of `step` columns, each with the index of its first.
fn strips(matrix: MatMut<'_, f64>, step: usize) -> impl Iterator<Item = (usize, MatMut<'_, f64>)> {
    let firsts = (0..matrix.ncols()).step_by(step);
    firsts.scan(Some(matrix), move |rest, first| {
        let whole = rest.take()?;
        let width = step.min(whole.ncols());
        let (strip, others) = whole.split_at_col_mut(width);
        *rest = Some(others);
        Some((first, strip))
    })
}

/// Early items are the largest, so they are dealt out back and forth.
fn share<T: Send>(pool: &Pool, tasks: usize, items: impl Iterator<Item = T>, work: impl Fn(T) + Sync) {
    let mut shares: Vec<_> = (0..tasks).map(|_| Vec::new()).collect();
    for (item, task) in items.zip((0..tasks).chain((0..tasks).rev()).cycle()) {
        shares[task].push(item);
    }
    pool.map(shares, |share| share.into_iter().for_each(&work));
}

#[cfg(test)]
mod tests {
    use faer::Mat;
    use faer::dyn_stack::MemBuffer;

    use super::*;
    use crate::linalg::Random;

    #[test]
    fn it_recovers_a_known_factor_of_any_band_and_refuses_an_indefinite_matrix() {
        for (side, band, threads) in [(1, 1, 1), (25, 25, 1), (130, 1, 2), (130, 37, 2), (610, 400, 3)] {
            let mut random = Random::new(side as u64);
            let pool = Pool::new(threads);
            let end = |column: usize| side.min(column + band);
            let lower = |i: usize, j: usize| (j..end(j)).contains(&i);
            let factor = Mat::from_fn(side, side, |i, j| match lower(i, j) {
                true => random.draw() / band as f64 + 4.0 * f64::from(i == j),
                false => 0.0,
            });
            let mut matrix = &factor * factor.transpose();
            let mut buffer = MemBuffer::new(scratch());
            let mut indefinite = matrix.clone();
            indefinite[(side - 1, side - 1)] -= 1.01 * factor[(side - 1, side - 1)].powi(2);

            assert!(factorise(&pool, matrix.as_mut(), end, MemStack::new(&mut buffer)));
            let found = Mat::from_fn(side, side, |i, j| if i >= j { matrix[(i, j)] } else { 0.0 });
            assert!((found - &factor).norm_max() < 1e-13, "{side} {band}");
            assert!(!factorise(&pool, indefinite.as_mut(), end, MemStack::new(&mut buffer)));
        }
    }
}
