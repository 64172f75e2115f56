//! New rows for a model: each minimises its own share of the objective, with the columns' side held.

use super::determinacy::judge_new_rows;
use super::model::Offsets;
use super::row::{RowSample, fit_row};
use super::units::is_flat;
use crate::error::{Error, ensure};
use crate::linalg::{Pair, Side, Svd, Tall};
use crate::minimise::{Ending, Status};
use crate::objective::{Active, Axis, Datum, Loss, Penalty};
use crate::runtime::{Buffer, Context, even_ranges};

/// The samples times the rank that pay for one more thread.
const TASK_WORK: usize = 20_000;

/// What new rows are fitted to: V sqrt(Sigma), the column offsets and the scales.
pub struct Model<'a> {
    pub point: &'a Svd,
    /// The columns that the point holds.
    pub columns: &'a Axis,
    pub offsets: &'a Offsets,
    pub loss: Loss,
    pub penalty: Penalty,
    /// That of the row offsets, if rows have any.
    pub offset_ridge: Option<f64>,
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
        let is_used = |&at: &u32| {
            datum(at as usize).weight > 0.0 && !is_flat(self.offsets.column(position(at).right))
        };
        let mut order = Buffer::collect((0..count as u32).filter(is_used));
        order.sort_unstable_by_key(|&at| (position(at).starting_at(Side::Left), at));
        let rows: Vec<&[u32]> = order
            .chunk_by(|&a, &b| position(a).left == position(b).left)
            .collect();
        let (fits, value, unfinished) = self.fit_rows(context, &rows, |at| self.sample(datum(at)));
        ensure!(
            value.is_finite(),
            Numerical,
            "the loss of the new rows is beyond the range of a double; rescale the problem"
        );

        let (indices, rank) = (
            rows.iter().map(|row| position(row[0]).left),
            self.point.rank(),
        );
        let left = Axis::of(new_rows, 1, indices.clone());
        let (mut factor, mut row_offsets) =
            (Tall::zeros(left.len(), rank), Buffer::zeros(left.len()));
        for (unknowns, index) in fits.iter().flat_map(Tall::each_row).zip(indices) {
            let place = left.place(index).unwrap_or_default();
            factor.row_mut(place).copy_from_slice(&unknowns[..rank]);
            row_offsets[place] = unknowns.get(rank).copied().unwrap_or(0.0);
        }
        let distinct = |row: &&[u32]| row.chunk_by(|&a, &b| position(a) == position(b)).count();
        let needed = if self.penalty.is_any() { 0 } else { rank };
        let (undetermined, causes) = judge_new_rows(new_rows, rows.iter().map(distinct), needed);
        let mut offsets = self.offsets.clone();
        (offsets.active.left, offsets.rows) = (left.clone(), row_offsets);
        Ok(NewRows {
            active: Pair::new(left, self.columns.clone()),
            point: Svd::of_product(context, &Pair::new(factor, self.right()))?,
            offsets,
            value,
            undetermined,
            ending: match unfinished {
                0 => (
                    Status::Converged,
                    format!("converged: each new row is at its minimum{causes}"),
                ),
                _ => (
                    Status::IterationLimit,
                    format!(
                        "{unfinished} of the new rows did not reach a minimum; set nuclear or offset_ridge{causes}"
                    ),
                ),
            },
        })
    }

    fn right(&self) -> Tall {
        let Svd { basis, sigma } = self.point;
        basis.right.clone().scaled_columns(|a| sigma[a].sqrt())
    }

    fn sample(
        &self,
        Datum {
            position,
            value,
            weight,
        }: Datum,
    ) -> RowSample {
        let [offset, scale] = self.offsets.column(position.right);
        // A loss of the residual is taken in the units of X, and any other at the prediction.
        let (value, offset, scale) = match self.loss.is_of_residual() {
            true => ((value - offset) / scale, 0.0, 1.0),
            false => (value, offset, scale),
        };
        RowSample {
            place: self.columns.place(position.right),
            value,
            weight,
            offset,
            scale,
        }
    }

    /// The unknowns of the `rows`, in pieces; their value; and how many did not reach a minimum.
    fn fit_rows(
        &self,
        context: &Context,
        rows: &[&[u32]],
        sample: impl Fn(usize) -> RowSample + Sync,
    ) -> (Vec<Tall>, f64, usize) {
        let ridge = |&sigma: &f64| self.penalty.slope(sigma) + self.penalty.ridge() * sigma;
        let ridges = self.point.sigma.iter().map(ridge);
        let (ridges, right) = (
            Vec::from_iter(ridges.chain(self.offset_ridge)),
            self.right(),
        );
        let work = rows.iter().map(|row| row.len()).sum::<usize>() * (self.point.rank() + 1);
        let shares = even_ranges(rows.len(), context.pool.tasks(work / TASK_WORK));
        let fits = context.pool.map(shares, |share| {
            let mut unknowns = Tall::zeros(share.len(), ridges.len());
            let (mut value, mut unfinished) = (0.0, 0);
            for (unknowns, samples) in unknowns.each_row_mut().zip(&rows[share]) {
                let samples: Vec<_> = samples.iter().map(|&at| sample(at as usize)).collect();
                let (share, is_done) = fit_row(self.loss, &right, &ridges, &samples, unknowns);
                (value, unfinished) = (value + share, unfinished + usize::from(!is_done));
            }
            (unknowns, value, unfinished)
        });
        let (value, unfinished) = fits
            .iter()
            .fold((0.0, 0), |sum, fit| (sum.0 + fit.1, sum.1 + fit.2));
        (
            fits.into_iter().map(|fit| fit.0).collect(),
            value,
            unfinished,
        )
    }
}
