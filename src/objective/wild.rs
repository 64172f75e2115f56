//! Finds rows and columns of X that have grown large where no sample holds them back.

use std::ops::ControlFlow;

use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;

use super::contract::{Datum, Terms};
use crate::linalg::{Pair, Svd, Tall, norm};
use crate::runtime::Buffer;

/// An entry is suspect at this many times the largest that a sample sees.
const LARGE: f64 = 5.0;
/// It is looked for where a line meets this many of the largest lines across it.
const PARTNERS: usize = 64;
/// The samples determine a line if an error of the residual's size in each moves it by less than
/// this share.
const DETERMINED: f64 = 0.01;

/// How many lines have a large entry that their samples do not determine, among those that
/// have as many samples as the rank. `residual` is the norm of the gradient over that at zero.
pub fn wild_lines(terms: &dyn Terms, point: &Svd, residual: f64) -> Pair<usize> {
    let rank = point.rank();
    let x = point.balanced();
    let norms =
        x.as_ref().map(|factor| Buffer::collect((0..factor.rows()).map(|i| norm(factor.row(i).iter().copied()))));
    let top = norms.as_ref().map(|norms| norms.iter().copied().fold(0.0, f64::max));
    let mut limit = 0f64;
    let mut squares = 0.0;
    let mut count = 0.0;
    terms.data(&mut |datum| {
        let entry = x.entry(datum.position);
        limit = limit.max(LARGE * entry.abs());
        squares += entry * entry;
        count += 1.0;
        match limit >= top.left * top.right {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        }
    });
    if limit == 0.0 || limit >= top.left * top.right {
        return Pair::default();
    }
    let noise = residual * (squares / count).sqrt();
    Pair::from_fn(|side| {
        let across = &norms[side.other()];
        let size = point.line_size(side);
        let mut partners = Buffer::collect(0..across.len());
        partners.sort_unstable_by(|&a, &b| across[b].total_cmp(&across[a]));
        let is_suspect = |&i: &usize| {
            let mut possible = partners.iter().take(PARTNERS).take_while(|&&j| norms[side][i] * across[j] > limit);
            possible.any(|&j| x.entry(Pair::with(side, i, j)).abs() > limit)
        };
        let suspects = Buffer::collect((0..norms[side].len()).filter(is_suspect));
        let mut blocks = Tall::zeros(suspects.len() * rank, rank);
        let mut counts = vec![0; suspects.len()];
        terms.data(&mut |Datum { position, .. }| {
            if let Ok(at) = suspects.binary_search(&position[side]) {
                let row = point.basis[side.other()].row(position[side.other()]);
                for (a, u) in row.iter().enumerate() {
                    blocks.row_mut(at * rank + a).iter_mut().zip(row).for_each(|(sum, v)| *sum += u * v);
                }
                counts[at] += 1;
            }
            ControlFlow::Continue(())
        });
        let is_wild = |&at: &usize| {
            let block = blocks.view().subrows(at * rank, rank).llt(faer::Side::Lower);
            let variance = |inverse: Mat<f64>| (0..rank).map(|a| inverse[(a, a)]).sum::<f64>();
            let error = block.map(|block| noise * (counts[at] as f64 * variance(block.inverse())).sqrt());
            !error.is_ok_and(|error| error < DETERMINED * size(suspects[at]))
        };
        (0..suspects.len()).filter(|&at| counts[at] >= rank).filter(is_wild).count()
    })
}
