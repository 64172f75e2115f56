//! New rows for a model: each minimises its own share of the objective, with the columns' side held.

use std::time::Instant;

use super::determinacy::judge_new_rows;
use super::handle::Solver;
use super::input::{MAX_SIDE, Positions, check_data, ensure_len, ensure_sample_count};
use super::model::Offsets;
use super::options::{OffsetKind, Options};
use super::report::Status;
use super::units::is_flat;
use crate::error::{Error, contain, ensure};
use crate::linalg::{Pair, Side, Svd, Tall};
use crate::objective::Axis;
use crate::runtime::{Buffer, Context, even_ranges};
use crate::table::{RowSample, fit_row};

/// The samples times the rank that pay for one more thread.
const TASK_WORK: usize = 20_000;

impl Solver<'_> {
    /// Fits `new_rows` rows from some of their entries, with V sqrt(Sigma), the column offsets and
    /// the scales held. Returns a solved `new_rows`-by-n solver that has no objective.
    pub fn fold_in(
        &self,
        new_rows: usize,
        positions: Positions,
        values: &[f64],
        weights: Option<&[f64]>,
    ) -> Result<Solver<'static>, Error> {
        let started = Instant::now();
        ensure!(
            (1..=MAX_SIDE).contains(&new_rows),
            InvalidArgument,
            "new_rows is {new_rows}, but must be from 1 to {MAX_SIDE}"
        );
        let mut out = Solver::new(
            new_rows,
            self.active.right.full,
            self.max_rank.min(new_rows),
        )?;
        out.options = self.options_for_new_rows()?;
        ensure_sample_count(positions.count())?;
        ensure_len("values", values.len(), positions.count())?;
        let position = positions.checked(out.active.full())?;
        check_data(values, weights, false)?.check(self.options.loss)?;
        contain(|| {
            let loss = self.options.loss();
            let weight = |at: usize| weights.map_or(1.0, |weights| weights[at]);
            let is_used = |&at: &u32| {
                let column = self.offsets.column(position(at as usize).right);
                weight(at as usize) > 0.0 && !is_flat(column)
            };
            let mut order = Buffer::collect((0..values.len() as u32).filter(is_used));
            order.sort_unstable_by_key(|&at| (position(at as usize).starting_at(Side::Left), at));
            let rows: Vec<&[u32]> = order
                .chunk_by(|&a, &b| position(a as usize).left == position(b as usize).left)
                .collect();
            let (columns, offsets) = (&self.active.right, &self.offsets);
            let sample = |at: usize| {
                let column = position(at).right;
                let [offset, scale] = offsets.column(column);
                // A loss of the residual is taken in the units of X, and any other at the prediction.
                let (value, offset, scale) = match loss.is_of_residual() {
                    true => ((values[at] - offset) / scale, 0.0, 1.0),
                    false => (values[at], offset, scale),
                };
                RowSample {
                    place: columns.place(column),
                    value,
                    weight: weight(at),
                    offset,
                    scale,
                }
            };
            let index = |row: &[u32]| position(row[0] as usize).left;
            let left = Axis::of(new_rows, 1, rows.iter().map(|row| index(row)));
            let distinct = |row: &[u32]| {
                row.chunk_by(|&a, &b| position(a as usize) == position(b as usize))
                    .count()
            };
            let counts = rows.iter().map(|row| distinct(row));
            let is_penalised = out.options.nuclear.number() > 0.0 || out.options.ridge > 0.0;
            let needed = if is_penalised { 0 } else { self.point.rank() };
            let (undetermined, causes) = judge_new_rows(new_rows, counts, needed);
            let places = rows
                .iter()
                .map(|row| left.place(index(row)).unwrap_or_default());
            self.fit_rows(
                &mut out,
                left.clone(),
                places.zip(rows.iter().copied()).collect(),
                sample,
            )?;
            out.message += &causes;
            out.report.undetermined = undetermined as f64;
            out.report.seconds = started.elapsed().as_secs_f64();
            Ok(out)
        })
    }

    /// Gives `out` its point, offsets and report. Each of `rows` is a place in `left` and its samples.
    fn fit_rows(
        &self,
        out: &mut Solver,
        left: Axis,
        rows: Vec<(usize, &[u32])>,
        sample: impl Fn(usize) -> RowSample + Sync,
    ) -> Result<(), Error> {
        let (options, sigma, rank) = (&out.options, &self.point.sigma, self.point.rank());
        let (nuclear, offset_ridge) = (options.nuclear.number(), options.offset_ridge.number());
        let right = self
            .point
            .basis
            .right
            .clone()
            .scaled_columns(|a| sigma[a].sqrt());
        let penalties = sigma.iter().map(|sigma| nuclear + options.ridge * sigma);
        let penalties: Vec<f64> = penalties
            .chain(options.plan().rows.then_some(offset_ridge))
            .collect();
        let (context, loss) = (Context::new(options.threads), options.loss());
        let work = rows.iter().map(|row| row.1.len()).sum::<usize>() * (rank + 1);
        let shares = even_ranges(rows.len(), context.pool.tasks(work / TASK_WORK));
        let fits = context.pool.map(shares, |share| {
            let mut unknowns = Tall::zeros(share.len(), penalties.len());
            let (mut value, mut unfinished) = (0.0, 0);
            for (unknowns, (_, samples)) in unknowns.each_row_mut().zip(&rows[share]) {
                let samples: Vec<_> = samples.iter().map(|&at| sample(at as usize)).collect();
                let (share, is_done) = fit_row(loss, &right, &penalties, &samples, unknowns);
                (value, unfinished) = (value + share, unfinished + usize::from(!is_done));
            }
            (unknowns, value, unfinished)
        });
        let (value, unfinished) = fits
            .iter()
            .fold((0.0, 0), |sum, fit| (sum.0 + fit.1, sum.1 + fit.2));
        ensure!(
            value.is_finite(),
            Numerical,
            "the loss of the new rows is beyond the range of a double; rescale the problem"
        );

        let (mut factor, mut row_offsets) =
            (Tall::zeros(left.len(), rank), Buffer::zeros(left.len()));
        for (unknowns, &(place, _)) in fits.iter().flat_map(|fit| fit.0.each_row()).zip(&rows) {
            factor.row_mut(place).copy_from_slice(&unknowns[..rank]);
            row_offsets[place] = unknowns.get(rank).copied().unwrap_or(0.0);
        }
        let point = Svd::of_product(&context, &Pair::with(Side::Left, factor, right))?;
        out.move_to(
            Pair::with(Side::Left, left.clone(), self.active.right.clone()),
            point,
        );
        out.offsets = Offsets {
            active: Pair::with(Side::Left, left, self.offsets.active.right.clone()),
            rows: row_offsets,
            columns: self.offsets.columns.clone(),
            other_column: self.offsets.other_column,
        };
        (out.report.status, out.message) = match unfinished {
            0 => (
                Status::Converged,
                "converged: each new row is at its minimum".to_owned(),
            ),
            count => (
                Status::IterationLimit,
                format!(
                    "{count} of the new rows did not reach a minimum; set nuclear or offset_ridge"
                ),
            ),
        };
        (
            out.report.value,
            out.report.nuclear,
            out.report.offset_ridge,
        ) = (value, nuclear, offset_ridge);
        Ok(())
    }

    /// The options, with the latest solve's figure in the place of each `auto`.
    fn options_for_new_rows(&self) -> Result<Options, Error> {
        ensure!(
            !self
                .given
                .as_ref()
                .is_some_and(|given| given.form.is_callback()),
            InvalidSetup,
            "rows are folded in under a built-in loss, but the objective is a callback"
        );
        let mut options = Options {
            initial_rank: 0,
            ..self.options.clone()
        };
        // A restored model shows by itself that its rows have offsets.
        if self.offsets.rows.iter().any(|&offset| offset != 0.0) && !options.plan().rows {
            options.offsets = OffsetKind::Both;
        }
        let ridge = if options.plan().rows {
            self.report.offset_ridge
        } else {
            0.0
        };
        options.nuclear = options.nuclear.or(self.report.nuclear);
        options.offset_ridge = options.offset_ridge.or(ridge);
        for (name, setting) in [
            ("nuclear", options.nuclear),
            ("offset_ridge", options.offset_ridge),
        ] {
            ensure!(
                !setting.number().is_nan(),
                InvalidSetup,
                "option {name} is auto, but no solve has chosen it; for a stored model, set it to the info {name} of the solve that made the model"
            );
        }
        Ok(options)
    }
}
