//! One account of what calls of f and the solver's own algebra cost, in seconds.
//!
//! It comes from the sizes and the option `evaluation_seconds`, and never from the clock, so that
//! the same input gives the same bits. Only its ratios matter.

use std::num::NonZeroUsize;

use super::contract::{Objective, Storage, Traits};
use crate::linalg::Pair;

/// What a call costs at any size: for the factors, and for entries of X, whose users mostly have a slower f.
const FACTOR_CALL: f64 = 1e-5;
const ENTRY_CALL: f64 = 3e-4;
/// For each entry of the factors, and for each of X that f depends on.
const FACTOR_ENTRY: f64 = 1.5e-8;
const MATRIX_ENTRY: f64 = 1e-7;
/// A function of the factors spends as long on its own data as on so many columns.
const DATA_COLUMNS: f64 = 4.0;
/// A multiplication and an addition in a product of matrices.
const PRODUCT_STEP: f64 = 6e-11;
/// A product is dear if it costs this many calls.
const DEAR_CALLS: f64 = 2.0;
/// A dense SVD takes as long as this many products of its size.
const SVD_PRODUCTS: f64 = 25.0;

/// A built-in pass takes this long for each sample and each line, with one column. The steps' own
/// work on a line is counted in, since such a call costs less than that.
const PASS_SAMPLE: f64 = 1e-9;
const PASS_LINE: f64 = 3e-8;

/// What a built-in pass over so many `samples` costs.
pub fn pass_seconds(shape: Pair<usize>, samples: usize) -> f64 {
    FACTOR_CALL + PASS_SAMPLE * samples as f64 + PASS_LINE * shape.total() as f64
}

/// The traits of a wrapper of `inner` that shows only products, and adds so many `seconds` to a call.
pub fn wrapped(inner: &dyn Objective, seconds: f64) -> Traits {
    let own = inner.traits();
    let density = inner.coverage().map_or(1.0, |coverage| (coverage.positions / own.shape.area()).min(1.0));
    let call_seconds = match own.is_callback() {
        true => Costs::new(own, density, 0.0).call(1),
        false => pass_seconds(own.shape, (density * own.shape.area()) as usize),
    };
    Traits {
        storage: Storage::Products,
        loss: None,
        is_complete: false,
        is_fused: true,
        call_seconds: Some(call_seconds + seconds),
        ..own
    }
}

#[derive(Clone, Copy)]
pub struct Costs {
    traits: Traits,
    /// The fraction of the entries that f is given.
    density: f64,
    /// What the caller says that a call costs, over what the sizes suggest.
    factor: f64,
}

impl Costs {
    /// `evaluation_seconds` is 0 where the caller has not said.
    pub fn new(traits: Traits, density: f64, evaluation_seconds: f64) -> Self {
        let by_size = Self { traits, density, factor: 1.0 };
        match Some(evaluation_seconds).filter(|&given| given > 0.0).or(traits.call_seconds) {
            Some(seconds) => Self { factor: seconds / by_size.call(1), ..by_size },
            None => by_size,
        }
    }

    /// One value and gradient, at factors with so many columns.
    pub fn call(&self, columns: usize) -> f64 {
        let Traits { shape, structure, storage, .. } = self.traits;
        let parts = structure.parts() as f64;
        self.factor
            * match storage {
                Storage::Products => {
                    FACTOR_CALL
                        + FACTOR_ENTRY
                            * parts
                            * shape.total() as f64
                            * (DATA_COLUMNS + self.traits.call_width(columns) as f64)
                }
                _ => {
                    ENTRY_CALL
                        + parts
                            * self.density
                            * shape.area()
                            * (MATRIX_ENTRY + 3.0 * PRODUCT_STEP * parts * columns as f64)
                }
            }
    }

    /// A product of the gradient at a point of this `rank` with so many columns, in the cheapest way.
    pub fn gradient_product(&self, rank: usize, columns: usize) -> f64 {
        match self.traits.narrow_width {
            Some(_) => self.in_wide_calls(columns).min(self.in_narrow_calls(rank, columns)),
            None if self.traits.storage == Storage::Products => 0.5 * self.call(columns),
            None => self.product(1, 1, columns) * self.density * self.traits.shape.area(),
        }
    }

    /// Whether a product with more columns than `max_rank` costs many calls, as in a large lifted function.
    pub fn is_width_dear(&self) -> bool {
        let is_large = self.traits.product_width < self.traits.shape.min();
        self.traits
            .narrow_width
            .is_some_and(|narrow| is_large && self.in_wide_calls(1) > DEAR_CALLS * self.call(narrow.get()))
    }

    /// For the lifted form, through its further columns.
    pub fn in_wide_calls(&self, columns: usize) -> f64 {
        columns.div_ceil(self.traits.product_width) as f64 * self.call(self.traits.max_columns)
    }

    /// For the lifted form, through the columns that a point of this `rank` leaves idle.
    pub fn in_narrow_calls(&self, rank: usize, columns: usize) -> f64 {
        match self.traits.narrow_width.map_or(0, NonZeroUsize::get).saturating_sub(rank) {
            0 => f64::INFINITY,
            idle => columns.div_ceil(idle) as f64 * self.call(rank),
        }
    }

    /// A product of matrices with these three sizes.
    pub fn product(&self, a: usize, b: usize, c: usize) -> f64 {
        PRODUCT_STEP * self.traits.structure.parts().pow(2) as f64 * a as f64 * b as f64 * c as f64
    }

    pub fn svd(&self, size: usize) -> f64 {
        SVD_PRODUCTS * self.product(size, size, size)
    }
}
