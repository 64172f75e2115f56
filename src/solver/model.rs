//! The offsets and scales that turn X into predictions, and the objective that fits them.

use super::handle::Solver;
use super::input::{ensure_finite, ensure_len, ensure_positive, ensure_sample_count};
use super::options::ScaleKind;
use super::units::Units;
use crate::error::{Error, contain};
use crate::linalg::{Pair, Side};
use crate::objective::{Active, Axis};
use crate::runtime::{Buffer, Pool};
use crate::table::{Columns, Entries, OffsetData, OffsetKinds};

/// A prediction is column offset + column scale * (row offset + X).
#[derive(Clone)]
pub struct Offsets {
    /// The lines that `rows` and `columns` are for.
    pub active: Active,
    pub rows: Buffer<f64>,
    /// The offset and the scale of each.
    pub columns: Buffer<[f64; 2]>,
    /// The offset of any other column. Its scale is 1, and any other row's offset is 0.
    pub other_column: f64,
}

impl Offsets {
    pub fn none(full: Pair<usize>) -> Self {
        Self {
            active: full.map(|full| Axis::of(full, 0, 0..0)),
            rows: Buffer::default(),
            columns: Buffer::default(),
            other_column: 0.0,
        }
    }

    pub fn row(&self, index: usize) -> f64 {
        self.active
            .left
            .place(index)
            .map_or(0.0, |place| self.rows[place])
    }

    pub fn column(&self, index: usize) -> [f64; 2] {
        let place = self.active.right.place(index);
        place.map_or([self.other_column, 1.0], |place| self.columns[place])
    }

    pub fn predict(&self, position: Pair<usize>, entry: f64) -> f64 {
        let [offset, scale] = self.column(position.right);
        offset + scale * (self.row(position.left) + entry)
    }
}

/// The caller's data as the options `offsets` and `scale` have it solved.
pub struct Adjusted {
    pub data: OffsetData,
    units: Units,
    /// What it was made for.
    purpose: (Active, OffsetKinds, ScaleKind, bool),
}

impl Solver<'_> {
    /// Makes the adjusted data that the options and the active call for, if any.
    pub(super) fn adjust(&mut self) -> Result<(), Error> {
        let (options, plan) = (&self.options, self.options.plan());
        let purpose = (
            self.active.clone(),
            plan,
            options.scale,
            options.loss().is_of_residual(),
        );
        let Some(given) = &mut self.given else {
            return Ok(());
        };
        given
            .adjusted
            .take_if(|adjusted| adjusted.purpose != purpose);
        let is_needed = plan.columns != Columns::Zero || options.scale != ScaleKind::None;
        if is_needed && given.adjusted.is_none() {
            let raw = Entries::of(given.objective.get(), self.shape);
            ensure_sample_count(raw.len())?;
            let units = Units::of(&raw, options);
            let (entries, squares) = units.convert(&raw);
            drop(raw);
            let data = OffsetData::new(
                &Pool::new(options.threads),
                &entries,
                self.max_rank,
                plan,
                squares,
            );
            given.adjusted = Some(Adjusted {
                data,
                units,
                purpose,
            });
        }
        Ok(())
    }

    /// Replaces the offsets with those that go with the current point.
    pub(super) fn record_offsets(&mut self, pool: &Pool) {
        let Some(adjusted) = self
            .given
            .as_mut()
            .and_then(|given| given.adjusted.as_mut())
        else {
            self.offsets = Offsets::none(self.active.full());
            return;
        };
        self.options.apply_to(&mut adjusted.data);
        let (fitted, mean) = adjusted.data.offsets_at(pool, &self.point.factors());
        let columns = adjusted.units.columns.iter().zip(&*fitted.right);
        self.offsets = Offsets {
            active: self.active.clone(),
            columns: Buffer::collect(
                columns.map(|(&[centre, scale], offset)| [centre + scale * offset, scale]),
            ),
            rows: fitted.left,
            other_column: adjusted.units.other_centre + mean,
        };
    }

    /// Writes the m row offsets, the n column offsets and the n column scales, as far as wanted.
    /// A prediction is `column_offsets[j] + column_scales[j] * (row_offsets[i] + X[i, j])`.
    pub fn offsets(
        &self,
        row_offsets: Option<&mut [f64]>,
        column_offsets: Option<&mut [f64]>,
        column_scales: Option<&mut [f64]>,
    ) -> Result<(), Error> {
        let parts = [row_offsets, column_offsets, column_scales];
        self.ensure_parts(parts.each_ref().map(|part| part.as_deref()))?;
        for (which, part) in parts.into_iter().enumerate() {
            for (index, out) in part.into_iter().flatten().enumerate() {
                *out = match which {
                    0 => self.offsets.row(index),
                    _ => self.offsets.column(index)[which - 1],
                };
            }
        }
        Ok(())
    }

    /// Replaces what [`Self::offsets`] reads, until the next solve. `None` means 0, 0 and 1.
    pub fn set_offsets(
        &mut self,
        row_offsets: Option<&[f64]>,
        column_offsets: Option<&[f64]>,
        column_scales: Option<&[f64]>,
    ) -> Result<(), Error> {
        self.ensure_parts([row_offsets, column_offsets, column_scales])?;
        ensure_finite("row_offsets", row_offsets.unwrap_or_default())?;
        ensure_finite("column_offsets", column_offsets.unwrap_or_default())?;
        ensure_positive("column_scales", column_scales.unwrap_or_default())?;
        self.offsets = contain::<_, Error>(|| {
            let mut offsets = Offsets::none(self.active.full());
            if let Some(rows) = row_offsets {
                offsets.active.left = Axis::all(rows.len());
                offsets.rows = Buffer::collect(rows.iter().copied());
            }
            if let Some(given) = column_offsets.or(column_scales) {
                let column = |j: usize| {
                    [
                        column_offsets.map_or(0.0, |o| o[j]),
                        column_scales.map_or(1.0, |s| s[j]),
                    ]
                };
                offsets.active.right = Axis::all(given.len());
                offsets.columns = Buffer::collect((0..given.len()).map(column));
            }
            Ok(offsets)
        })?;
        self.forget_results();
        Ok(())
    }

    fn ensure_parts(&self, parts: [Option<&[f64]>; 3]) -> Result<(), Error> {
        let names = ["row_offsets", "column_offsets", "column_scales"];
        let sides = [Side::Left, Side::Right, Side::Right];
        (0..parts.len()).try_for_each(|which| {
            let expected = self.active[sides[which]].full;
            parts[which].map_or(Ok(()), |part| {
                ensure_len(names[which], part.len(), expected)
            })
        })
    }
}
