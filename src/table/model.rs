//! The offsets and scales that turn X into predictions, and the data in the units of X.

use super::entries::Entries;
use super::offset_data::OffsetData;
use super::offsets::{Columns, OffsetKinds, OffsetRule};
use super::request::Request;
use super::units::Units;
use crate::linalg::{Pair, Svd};
use crate::objective::{Active, Axis};
use crate::runtime::{Buffer, Pool};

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
        self.active.left.place(index).map_or(0.0, |place| self.rows[place])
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
    active: Active,
    purpose: Purpose,
}

/// What adjusted data depends on, beside the active lines.
#[derive(PartialEq)]
struct Purpose {
    offsets: OffsetKinds,
    is_scaled: bool,
    is_of_residual: bool,
}

fn purpose(request: &Request) -> Purpose {
    Purpose { offsets: request.offsets, is_scaled: request.is_scaled, is_of_residual: request.loss.is_of_residual() }
}

impl Adjusted {
    pub fn is_needed(request: &Request) -> bool {
        request.offsets.columns != Columns::Zero || request.is_scaled
    }

    pub fn new(pool: &Pool, raw: Entries, active: &Active, request: &Request) -> Self {
        let units = Units::of(&raw, request);
        let (entries, squares) = units.convert(&raw);
        drop(raw);
        Self {
            data: OffsetData::new(pool, &entries, request.method.max_rank, request.offsets, squares),
            units,
            active: active.clone(),
            purpose: purpose(request),
        }
    }

    pub fn serves(&self, active: &Active, request: &Request) -> bool {
        self.active == *active && self.purpose == purpose(request)
    }

    /// The offsets that go with `point`.
    pub fn offsets_at(&mut self, pool: &Pool, point: &Svd, rule: OffsetRule) -> Offsets {
        let (mut fitted, mut mean) = self.data.offsets_at(pool, &point.factors(), rule);
        // Columns in units of their own say nothing about one without samples.
        if self.purpose.offsets.columns == Columns::Free {
            mean = 0.0;
            let columns = fitted.right.iter_mut().zip(&*self.data.counts().right);
            columns.filter(|column| *column.1 == 0).for_each(|column| *column.0 = 0.0);
        }
        let columns = self.units.columns.iter().zip(&*fitted.right);
        Offsets {
            active: self.active.clone(),
            columns: Buffer::collect(columns.map(|(&[centre, scale], offset)| [centre + scale * offset, scale])),
            rows: fitted.left,
            other_column: self.units.other_centre + mean,
        }
    }
}
