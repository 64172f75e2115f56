//! New rows for a model: each minimises its own share of the objective, with the columns' side held.

use faer::Mat;

use super::determinacy::judge_new_rows;
use super::model::Offsets;
use super::row::{RowSample, fit_row};
use super::units::is_flat;
use crate::error::{Error, ensure};
use crate::linalg::{Pair, Side, Svd, Tall};
use crate::minimise::{Ending, Status};
use crate::objective::{Active, Axis, Balance, Datum, LineCounts, Loss, Penalty};
use crate::runtime::{Buffer, Context, even_ranges};

/// The samples times the rank that pay for one more thread.
const TASK_WORK: usize = 20_000;

/// What new rows are fitted to: the right factor, the column offsets and the scales.
pub struct Model<'a> {
    pub point: &'a Svd,
    /// The lines that the point holds.
    pub active: &'a Active,
    /// Under a balance, the numbers of samples and their lines.
    pub counts: Option<&'a (Active, LineCounts)>,
    pub offsets: &'a Offsets,
    pub loss: Loss,
    pub penalty: Penalty,
    /// That of the row offsets, if rows have any.
    pub offset_ridge: Option<f64>,
}

/// The columns' side of the model, in which the penalty is a ridge on each row of the left factor.
struct Held {
    /// V sqrt(Sigma) of the weighted matrix, with the columns' weights taken out again.
    right: Tall,
    slopes: Vec<f64>,
    /// The Hessian of the option `ridge` in a row of the left factor.
    ridge: Tall,
    balance: Option<Balance>,
}

pub struct NewRows {
    pub active: Active,
    pub point: Svd,
    pub offsets: Offsets,
    pub value: f64,
    pub undetermined: usize,
    pub ending: Ending,
}

impl Model<'_> {
    /// Fits `new_rows` rows from `count` data.
    pub fn fold_in(
        &self,
        context: &Context,
        new_rows: usize,
        count: usize,
        datum: impl Fn(usize) -> Datum + Sync,
    ) -> Result<NewRows, Error> {
        let position = |at: u32| datum(at as usize).position;
        let is_used = |&at: &u32| datum(at as usize).weight > 0.0 && !is_flat(self.offsets.column(position(at).right));
        let mut order = Buffer::collect((0..count as u32).filter(is_used));
        order.sort_unstable_by_key(|&at| (position(at).starting_at(Side::Left), at));
        let rows: Vec<&[u32]> = order.chunk_by(|&a, &b| position(a).left == position(b).left).collect();
        let distinct = |row: &&[u32]| row.chunk_by(|&a, &b| position(a) == position(b)).count();
        let held = self.held(context)?;
        let (fits, value, unfinished) = self.fit_rows(context, &held, &rows, distinct, |at| self.sample(datum(at)));
        ensure!(
            value.is_finite(),
            Numerical,
            "the loss of the new rows is beyond the range of a double; rescale the problem"
        );

        let indices = rows.iter().map(|row| position(row[0]).left);
        let rank = held.slopes.len();
        let left = Axis::of(new_rows, 1, indices.clone());
        let mut factor = Tall::zeros(left.len(), rank);
        let mut row_offsets = Buffer::zeros(left.len());
        for (unknowns, index) in fits.iter().flat_map(Tall::each_row).zip(indices) {
            let place = left.place(index).unwrap_or_default();
            factor.row_mut(place).copy_from_slice(&unknowns[..rank]);
            row_offsets[place] = unknowns.get(rank).copied().unwrap_or(0.0);
        }
        let needed = if self.penalty.is_any() { 0 } else { rank };
        let (undetermined, causes) = judge_new_rows(new_rows, rows.iter().map(distinct), needed);
        let mut offsets = self.offsets.clone();
        offsets.active.left = left.clone();
        offsets.rows = row_offsets;
        Ok(NewRows {
            active: Pair::new(left, self.active.right.clone()),
            point: Svd::of_product(context, &Pair::new(factor, held.right))?,
            offsets,
            value,
            undetermined,
            ending: match unfinished {
                0 => (Status::Converged, format!("converged: each new row is at its minimum{causes}")),
                _ => (
                    Status::IterationLimit,
                    format!(
                        "{unfinished} of the new rows did not reach a minimum; set nuclear or offset_ridge{causes}"
                    ),
                ),
            },
        })
    }

    fn held(&self, context: &Context) -> Result<Held, Error> {
        let balance = self.counts.map(|(lines, counts)| {
            let places = Pair::from_fn(|side| self.active[side].indices().map(move |index| lines[side].place(index)));
            Balance::new(counts, self.penalty.nuclear().balance).on(places)
        });
        let weighted = balance.as_ref().map(|balance| balance.weigh(context, self.point)).transpose()?;
        let Svd { basis, sigma } = weighted.as_ref().unwrap_or(self.point);
        let mut right = basis.right.clone().scaled_columns(|a| sigma[a].sqrt());
        balance.iter().for_each(|balance| right.scale_rows(&balance.inverses.right));
        Ok(Held {
            slopes: sigma.iter().map(|&sigma| self.penalty.slope(sigma)).collect(),
            ridge: right.gram(&context.pool, &right).scaled(self.penalty.ridge()),
            right,
            balance,
        })
    }

    /// The Hessian of the penalties in the unknowns of a row with `count` positions.
    fn penalties(&self, held: &Held, count: usize) -> Mat<f64> {
        let weight = held.balance.as_ref().map_or(1.0, |balance| balance.weight(Side::Left, count));
        let diagonal = Vec::from_iter(held.slopes.iter().map(|slope| weight * weight * slope).chain(self.offset_ridge));
        Mat::from_fn(diagonal.len(), diagonal.len(), |a, b| {
            let ridge = if a.max(b) < held.slopes.len() { held.ridge.row(a)[b] } else { 0.0 };
            ridge + if a == b { diagonal[a] } else { 0.0 }
        })
    }

    fn sample(&self, Datum { position, value, weight }: Datum) -> RowSample {
        let [offset, scale] = self.offsets.column(position.right);
        // A loss of the residual is taken in the units of X, and any other at the prediction.
        let (value, offset, scale) = match self.loss.is_of_residual() {
            true => ((value - offset) / scale, 0.0, 1.0),
            false => (value, offset, scale),
        };
        RowSample { place: self.active.right.place(position.right), value, weight, offset, scale }
    }

    /// The unknowns of the `rows`, in pieces; their value; and how many did not reach a minimum.
    fn fit_rows(
        &self,
        context: &Context,
        held: &Held,
        rows: &[&[u32]],
        distinct: impl Fn(&&[u32]) -> usize + Sync,
        sample: impl Fn(usize) -> RowSample + Sync,
    ) -> (Vec<Tall>, f64, usize) {
        let width = held.slopes.len() + usize::from(self.offset_ridge.is_some());
        let work = rows.iter().map(|row| row.len()).sum::<usize>() * (self.point.rank() + 1);
        let shares = even_ranges(rows.len(), context.pool.tasks(work / TASK_WORK));
        let fits = context.pool.map(shares, |share| {
            let mut unknowns = Tall::zeros(share.len(), width);
            let mut value = 0.0;
            let mut unfinished = 0;
            for (unknowns, samples) in unknowns.each_row_mut().zip(&rows[share]) {
                let penalties = self.penalties(held, distinct(samples));
                let samples: Vec<_> = samples.iter().map(|&at| sample(at as usize)).collect();
                let (share, is_done) = fit_row(self.loss, &held.right, penalties.as_ref(), &samples, unknowns);
                value += share;
                unfinished += usize::from(!is_done);
            }
            (unknowns, value, unfinished)
        });
        let (value, unfinished) = fits.iter().fold((0.0, 0), |sum, fit| (sum.0 + fit.1, sum.1 + fit.2));
        (fits.into_iter().map(|fit| fit.0).collect(), value, unfinished)
    }
}
