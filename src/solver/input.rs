//! Checks of the caller's arrays. What passes here is never checked again.

use super::options::LossKind;
use crate::error::{Error, ensure, error, short};
use crate::linalg::{Pair, Side};
use crate::runtime::vectorized;

/// Positions are held in 32 bits.
pub const MAX_SIDE: usize = i32::MAX as usize;
pub const MAX_SAMPLES: usize = u32::MAX as usize;

/// Positions in X, in any order.
#[derive(Clone, Copy, Debug)]
pub struct Positions<'a> {
    rows: &'a [i64],
    cols: &'a [i64],
    index_base: i32,
}

impl<'a> Positions<'a> {
    /// `index_base` is the index of the first row and column: 0 or 1.
    pub fn new(rows: &'a [i64], cols: &'a [i64], index_base: i32) -> Self {
        Self { rows, cols, index_base }
    }

    pub(super) fn count(&self) -> usize {
        self.rows.len()
    }

    pub(super) fn index_base(&self) -> i64 {
        self.index_base.into()
    }

    /// Checks every index, and returns the position of each sample counted from zero.
    pub(super) fn checked(self, shape: Pair<usize>) -> Result<impl Fn(usize) -> Pair<usize> + Sync + Copy + 'a, Error> {
        let base = i64::from(self.index_base);
        ensure!(base == 0 || base == 1, InvalidArgument, "index_base is {base}, but must be 0 or 1");
        ensure_len("cols", self.cols.len(), self.rows.len())?;
        let indices = Pair::new(self.rows, self.cols);
        let misfit = |base: i64| {
            Side::BOTH.into_iter().find_map(|side| {
                let len = shape[side] as u64;
                let outside = move |index: &i64| index.wrapping_sub(base) as u64 >= len;
                first_where(indices[side], outside).map(|sample| (side, sample))
            })
        };
        if let Some((side, sample)) = misfit(base) {
            let hint = match misfit(1 - base) {
                None => format!("; all indices would fit index_base {}", 1 - base),
                Some(_) => String::new(),
            };
            return Err(error!(
                InvalidArgument,
                "{}[{sample}] is {}, but must be from {base} to {} with index_base {base}{hint}",
                Pair::new("rows", "cols")[side],
                indices[side][sample],
                shape[side] as i64 - 1 + base
            ));
        }
        Ok(move |sample: usize| indices.map(|indices| (indices[sample] - base) as usize))
    }
}

/// As `position`, but by blocks without an early exit, which the compiler can turn into vectors.
fn first_where<T>(items: &[T], test: impl Fn(&T) -> bool) -> Option<usize> {
    const BLOCK: usize = 1024;
    let block = items.chunks(BLOCK).position(|block| {
        vectorized(
            #[inline(always)]
            || block.iter().fold(false, |any, x| any | test(x)),
        )
    })?;
    items[block * BLOCK..].iter().position(test).map(|index| block * BLOCK + index)
}

pub fn ensure_len(name: &str, len: usize, expected: usize) -> Result<(), Error> {
    ensure!(len == expected, InvalidArgument, "{name} has {len} entries, but must have {expected}");
    Ok(())
}

pub fn ensure_sample_count(count: usize) -> Result<(), Error> {
    ensure!(
        count <= MAX_SAMPLES,
        InvalidArgument,
        "count is {count}, but one process holds at most {MAX_SAMPLES} samples"
    );
    Ok(())
}

pub fn ensure_constraint_count(count: usize) -> Result<(), Error> {
    ensure!(count <= MAX_SAMPLES, InvalidArgument, "constraints is {count}, but must be at most {MAX_SAMPLES}");
    Ok(())
}

fn ensure_all(name: &str, numbers: &[f64], is_bad: impl Fn(&f64) -> bool, words: &str) -> Result<(), Error> {
    match first_where(numbers, is_bad) {
        Some(index) => {
            Err(error!(InvalidArgument, "{name}[{index}] is {}, but must be {words}", short(numbers[index])))
        }
        None => Ok(()),
    }
}

pub fn ensure_finite(name: &str, numbers: &[f64]) -> Result<(), Error> {
    ensure_all(name, numbers, |x| !x.is_finite(), "finite")
}

pub fn ensure_positive(name: &str, numbers: &[f64]) -> Result<(), Error> {
    ensure_all(name, numbers, |x| !x.is_finite() || *x <= 0.0, "finite and above 0")
}

/// Whether each pair of bounds leaves room for a number.
pub fn ensure_bounds(lower: &[f64], upper: &[f64]) -> Result<(), Error> {
    ensure_all("lower", lower, |x| x.is_nan() || *x == f64::INFINITY, "a number or -inf")?;
    ensure_all("upper", upper, |x| x.is_nan() || *x == f64::NEG_INFINITY, "a number or inf")?;
    match lower.iter().zip(upper).position(|(lower, upper)| lower > upper) {
        Some(index) => Err(error!(
            InvalidArgument,
            "lower[{index}] is {}, but must be at most upper[{index}], which is {}",
            short(lower[index]),
            short(upper[index])
        )),
        None => Ok(()),
    }
}

/// Why some losses cannot be used with the data.
#[derive(Default)]
pub struct Misfits(Vec<(LossKind, Error)>);

impl Misfits {
    pub fn check(&self, loss: LossKind) -> Result<(), Error> {
        let misfit = self.0.iter().find(|misfit| misfit.0 == loss);
        misfit.map_or(Ok(()), |misfit| Err(misfit.1.clone()))
    }
}

/// Checks built-in data.
pub fn check_data(values: &[f64], weights: Option<&[f64]>, nan_is_missing: bool) -> Result<Misfits, Error> {
    if nan_is_missing {
        ensure_all("values", values, |x| x.is_infinite(), "finite, or NaN for a missing entry")?;
    } else {
        ensure_finite("values", values)?;
    }
    if let Some(weights) = weights {
        ensure_len("weights", weights.len(), values.len())?;
        let is_bad = |weight: &f64| !(0.0..f64::INFINITY).contains(weight);
        // The weight of a missing entry is never used, so it may be missing too.
        let excused = |(weight, value): (&f64, &f64)| weight.is_nan() && value.is_nan();
        if first_where(weights, is_bad).is_some() {
            let mut pairs = weights.iter().zip(values);
            if let Some(index) = pairs.position(|pair| is_bad(pair.0) && !excused(pair)) {
                return Err(error!(
                    InvalidArgument,
                    "weights[{index}] is {}, but must be finite and at least 0",
                    short(weights[index])
                ));
            }
        }
    }
    let is_no_probability = |x: &f64| !x.is_nan() && !(0.0..=1.0).contains(x);
    let logistic = ensure_all("values", values, is_no_probability, "in [0, 1] for loss logistic");
    let poisson = ensure_all("values", values, |x| *x < 0.0, "at least 0 for loss poisson");
    let checks = [(LossKind::Logistic, logistic), (LossKind::Poisson, poisson)];
    let failed = checks.into_iter().filter_map(|(loss, check)| Some((loss, check.err()?)));
    Ok(Misfits(failed.collect()))
}
