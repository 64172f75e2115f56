//! The calls that store and restore the offsets, the scales and the counts of a model.

use super::handle::Solver;
use super::input::{ensure_finite, ensure_len, ensure_positive};
use crate::error::{Error, contain, error};
use crate::linalg::{Pair, Side};
use crate::objective::Axis;
use crate::runtime::Buffer;
use crate::table::Offsets;

const COUNT_NAMES: Pair<&str> = Pair { left: "row_counts", right: "column_counts" };

impl Solver<'_> {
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
        self.ensure_general("setting offsets")?;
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
                let column = |j: usize| [column_offsets.map_or(0.0, |o| o[j]), column_scales.map_or(1.0, |s| s[j])];
                offsets.active.right = Axis::all(given.len());
                offsets.columns = Buffer::collect((0..given.len()).map(column));
            }
            Ok(offsets)
        })?;
        self.forget_results();
        Ok(())
    }

    /// Writes the numbers of samples in the m rows and the n columns that `nuclear_balance` rests on,
    /// as far as wanted. All are 0 after a solve without that option.
    pub fn counts(&self, row_counts: Option<&mut [i64]>, column_counts: Option<&mut [i64]>) -> Result<(), Error> {
        let mut parts = Pair::new(row_counts, column_counts);
        for side in Side::BOTH {
            let Some(out) = &mut parts[side] else {
                continue;
            };
            ensure_len(COUNT_NAMES[side], out.len(), self.active[side].full)?;
            out.fill(0);
            for (lines, counts) in self.counts.iter() {
                lines[side].indices().zip(&*counts[side]).for_each(|(index, &count)| out[index] = count.into());
            }
        }
        Ok(())
    }

    /// Replaces what [`Self::counts`] reads, until the next solve.
    pub fn set_counts(&mut self, row_counts: &[i64], column_counts: &[i64]) -> Result<(), Error> {
        self.ensure_general("setting counts")?;
        let parts = Pair::new(row_counts, column_counts);
        for side in Side::BOTH {
            ensure_len(COUNT_NAMES[side], parts[side].len(), self.active[side].full)?;
            if let Some(index) = parts[side].iter().position(|&count| u32::try_from(count).is_err()) {
                return Err(error!(
                    InvalidArgument,
                    "{}[{index}] is {}, but must be from 0 to {}",
                    COUNT_NAMES[side],
                    parts[side][index],
                    u32::MAX
                ));
            }
        }
        let counts =
            contain::<_, Error>(|| Ok(parts.map(|part| Buffer::collect(part.iter().map(|&count| count as u32)))))?;
        self.counts = Some((self.active.full().map(Axis::all), counts));
        Ok(())
    }

    fn ensure_parts(&self, parts: [Option<&[f64]>; 3]) -> Result<(), Error> {
        let names = ["row_offsets", "column_offsets", "column_scales"];
        let sides = [Side::Left, Side::Right, Side::Right];
        (0..parts.len()).try_for_each(|which| {
            let expected = self.active[sides[which]].full;
            parts[which].map_or(Ok(()), |part| ensure_len(names[which], part.len(), expected))
        })
    }
}
