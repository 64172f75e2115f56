//! The solve, and predictions from it.

use std::fmt::Display;

use crfdr::{Positions, Solver, Structure};

use crate::Result;
use crate::flags::{Flags, set_option};
use crate::matrix::{Entry, Known, Matrix};
use crate::report::{Report, rounded, warn};
use crate::value::Value;

/// The highest rank without `--auto`, and with it.
const RANKS: [usize; 2] = [10, 30];
/// Columns are in different units if their deviations differ by this factor,
const MIXED_UNITS: f64 = 4.0;
/// among those that are half full or have this many entries.
const WELL_FILLED: f64 = 20.0;

pub struct Fit {
    solver: Solver<'static>,
    /// Turns a logit or a logarithm into the units of the data.
    link: fn(f64) -> f64,
}

fn in_words(error: impl Display) -> String {
    error.to_string()
}

/// Lends the entries out in the library's form.
fn as_samples<T>(known: Known, work: impl FnOnce(Positions, &[f64]) -> T) -> T {
    let [rows, columns] =
        [0, 1].map(|side| Vec::from_iter(known.entries.iter().map(|entry| i64::from(entry.at[side]))));
    let mut values = Vec::with_capacity(known.entries.len() + known.imaginary.map_or(0, <[f64]>::len));
    values.extend(known.iter().flat_map(|(_, value)| value.parts()));
    work(Positions::new(&rows, &columns, 0), &values)
}

/// Ratings and time series have none.
fn has_mixed_units([m, n]: [usize; 2], entries: &[Entry]) -> bool {
    let mut moments = vec![[0.0; 3]; n];
    for entry in entries {
        let [count, mean, squares] = &mut moments[entry.at[1] as usize];
        let step = entry.value - *mean;
        *count += 1.0;
        *mean += step / *count;
        *squares += step * (entry.value - *mean);
    }
    let telling =
        moments.iter().filter(|[count, _, squares]| *count >= WELL_FILLED.min(m as f64 / 2.0) && *squares > 0.0);
    let deviations = telling.map(|[count, _, squares]| (squares / count).sqrt());
    deviations.clone().fold(0.0, f64::max) > MIXED_UNITS * deviations.fold(f64::INFINITY, f64::min)
}

fn given<'a>(flags: &'a Flags, name: &str) -> Option<&'a str> {
    flags.options.iter().find(|option| option.0 == name).map(|option| &*option.1)
}

/// The options that `--auto` stands for.
fn automatic<'a>(flags: &'a Flags, shape: [usize; 2], entries: &[Entry], report: &Report) -> Vec<(&'a str, &'a str)> {
    let has_units = matches!(given(flags, "loss"), None | Some("squared" | "huber"));
    let nuclear = given(flags, "nuclear").unwrap_or("auto");
    let scale = given(flags, "scale")
        .unwrap_or_else(|| if has_units && has_mixed_units(shape, entries) { "columns" } else { "none" });
    let offsets = given(flags, "offsets").unwrap_or(if scale == "columns" { "columns" } else { "both" });
    let mut options = vec![("nuclear", nuclear), ("offsets", offsets), ("scale", scale)];
    if nuclear == "auto" {
        options.extend(["nuclear_knee", "nuclear_balance"].map(|name| (name, given(flags, name).unwrap_or("auto"))));
    }
    let words = options.iter().map(|(name, value)| format!(" --{} {value}", name.replace('_', "-")));
    report.line(&format!("as with{}", String::from_iter(words)));
    options
}

impl Fit {
    pub fn new(flags: &Flags, shape @ [m, n]: [usize; 2], known: Known, report: &Report) -> Result<Self> {
        let mut options = Vec::from_iter(flags.options.iter().map(|(name, value)| (&**name, &**value)));
        if flags.is_auto {
            options.extend(automatic(flags, shape, known.entries, report));
        }
        let mut values = known.iter().map(|(_, value)| value);
        if known.entries.len() > 1 && values.next().is_some_and(|first| values.all(|value| value == first)) {
            warn("all known entries are equal, so the fit ranks nothing; for clicks, add zeros for some of the others");
        }
        let rank = flags.rank.unwrap_or(RANKS[usize::from(flags.is_auto)].min(m).min(n));
        let structure = if known.imaginary.is_some() { Structure::Complex } else { Structure::General };
        let mut solver = Solver::new_structured(m, n, rank, structure).map_err(in_words)?;
        as_samples(known, |at, values| solver.set_sampled_data(at, values, None)).map_err(in_words)?;
        for (name, value) in options.into_iter().chain([("verbose", "1")]) {
            set_option(&mut solver, name, value)?;
        }
        let log = report.clone();
        solver.set_log(Box::new(move |line| log.line(line)));
        solver.set_progress(Some(Box::new(report.watcher())));
        let ending = solver.solve();
        report.end_bar();
        ending.map_err(in_words)?;
        let link: fn(f64) -> f64 = match given(flags, "loss") {
            Some("logistic") => |x| 1.0 / (1.0 + (-x).exp()),
            Some("poisson") => f64::exp,
            _ => |x| x,
        };
        let fit = Self { solver, link };
        fit.warn_if_undetermined("the log says why")?;
        let value = fit.solver.info("value").map_err(in_words)?;
        let rank = fit.solver.singular_values().len();
        report.line(&format!("objective {} at rank {rank}", rounded(value, 10)));
        Ok(fit)
    }

    pub fn fold_in(&self, new: &Matrix) -> Result<Self> {
        let folded = as_samples(new.known(), |at, values| self.solver.fold_in(new.shape()[0], at, values, None));
        let fit = Self { solver: folded.map_err(in_words)?, link: self.link };
        fit.warn_if_undetermined(fit.solver.message())?;
        Ok(fit)
    }

    fn warn_if_undetermined(&self, cause: &str) -> Result<()> {
        let count = self.solver.info("undetermined").map_err(in_words)?;
        if count > 0.0 {
            let lines = if count > 1.0 { "rows and columns are" } else { "row or column is" };
            warn(&format!("{count} {lines} undetermined: {cause}"));
        }
        Ok(())
    }

    pub fn predict(&self, [row, column]: [usize; 2]) -> Value {
        let is_complex = self.solver.structure() == Structure::Complex;
        let mut parts = [f64::NAN; 2];
        let wanted = &mut parts[..1 + usize::from(is_complex)];
        _ = self.solver.entries(Positions::new(&[row as i64], &[column as i64], 0), wanted);
        Value { real: (self.link)(parts[0]), imaginary: is_complex.then_some(parts[1]) }
    }

    /// The predictions at these `columns` of one row of a real matrix.
    pub fn predict_row(&self, row: usize, columns: &[i64]) -> Vec<f64> {
        let mut entries = vec![f64::NAN; columns.len()];
        _ = self.solver.entries(Positions::new(&vec![row as i64; columns.len()], columns, 0), &mut entries);
        entries.into_iter().map(self.link).collect()
    }
}
