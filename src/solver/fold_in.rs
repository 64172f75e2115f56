//! The call that fits new rows to a model.

use std::time::Instant;

use super::handle::Solver;
use super::input::{MAX_SIDE, Positions, check_data, ensure_len, ensure_sample_count};
use super::options::{OffsetKind, Options};
use crate::error::{Error, contain, ensure};
use crate::geometry::Point;
use crate::objective::{Datum, Nuclear, Penalty};
use crate::runtime::Context;
use crate::table::{Model, Tunable};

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
        self.ensure_general("folding rows in")?;
        ensure!(
            (1..=MAX_SIDE).contains(&new_rows),
            InvalidArgument,
            "new_rows is {new_rows}, but must be from 1 to {MAX_SIDE}"
        );
        let mut out = Solver::new(new_rows, self.active.right.full, self.max_rank.min(new_rows))?;
        out.options = self.options_for_new_rows()?;
        ensure_sample_count(positions.count())?;
        ensure_len("values", values.len(), positions.count())?;
        let position = positions.checked(out.active.full())?;
        check_data(values, weights, false)?.check(self.options.loss)?;
        let options = &out.options;
        let weight = |at| weights.map_or(1.0, |weights| weights[at]);
        let nuclear = options.nuclear_parts().unwrap_or(Nuclear::default());
        let offset_ridge = options.offset_ridge.number();
        ensure!(
            !nuclear.is_balanced() || self.counts.is_some(),
            InvalidSetup,
            "option nuclear_balance is above 0, but the numbers of samples that it rests on are not known; for a stored model, call crfdr_set_counts"
        );
        let model = Model {
            point: &self.point,
            active: &self.active,
            counts: self.counts.as_ref().filter(|_| nuclear.is_balanced()),
            offsets: &self.offsets,
            loss: options.loss(),
            penalty: Penalty::new(options.ridge, nuclear),
            offset_ridge: options.offset_kinds().rows.then_some(offset_ridge),
        };
        let datum = |at| Datum { position: position(at), value: values[at], weight: weight(at) };
        let new = contain(|| model.fold_in(&Context::new(options.threads), new_rows, values.len(), datum))?;
        out.active = new.active;
        out.point = Point::new(new.point);
        out.offsets = new.offsets;
        let report = &mut out.report;
        (report.status, out.message) = new.ending;
        report.figures.value = new.value;
        report.figures.undetermined = new.undetermined as f64;
        report.nuclear = nuclear;
        report.offset_ridge = offset_ridge;
        report.seconds = started.elapsed().as_secs_f64();
        Ok(out)
    }

    /// The options, with the latest solve's figure in the place of each `auto`.
    fn options_for_new_rows(&self) -> Result<Options, Error> {
        ensure!(
            !self.given.as_ref().is_some_and(|given| given.is_callback()),
            InvalidSetup,
            "rows are folded in under a built-in loss, but the objective is a callback"
        );
        let mut options = Options { initial_rank: 0, ..self.options.clone() };
        // A restored model shows by itself that its rows have offsets.
        if self.offsets.rows.iter().any(|&offset| offset != 0.0) && !options.offset_kinds().rows {
            options.offsets = OffsetKind::Both;
        }
        let ridge = if options.offset_kinds().rows { self.report.offset_ridge } else { 0.0 };
        // A solve without a weight has no shape to choose.
        let unused = options.nuclear == Tunable::Fixed(0.0);
        let chosen = if unused { Nuclear::default() } else { self.report.nuclear };
        for (name, setting, chosen) in [
            ("nuclear", &mut options.nuclear, chosen.weight),
            ("nuclear_knee", &mut options.nuclear_knee, chosen.knee),
            ("nuclear_balance", &mut options.nuclear_balance, chosen.balance),
            ("offset_ridge", &mut options.offset_ridge, ridge),
        ] {
            *setting = Tunable::Fixed(setting.unwrap_or(chosen));
            ensure!(
                !setting.number().is_nan(),
                InvalidSetup,
                "option {name} is auto, but no solve has chosen it; for a stored model, set it to the info {name} of the solve that made the model"
            );
        }
        Ok(options)
    }
}
