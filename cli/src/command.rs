//! One run of the program.

use foldhash::{HashMap, HashSet};

use crate::Result;
use crate::answers::{write_all, write_pairs, write_top};
use crate::fit::Fit;
use crate::flags::Flags;
use crate::limits::MAX_WRITTEN;
use crate::matrix::{Entry, Known, Matrix};
use crate::output::Output;
use crate::read::{Data, Text, read_pairs};
use crate::report::{Report, warn};
use crate::value::Value;

pub fn run(flags: &Flags) -> Result<()> {
    let output = flags.output.as_deref().map(Output::prepare).transpose()?;
    let report = Report::new(output.as_ref().is_some_and(Output::is_stdout));
    let mut data = Data::read(Text::load(&flags.input)?, &flags.reading)?;
    if flags.show {
        report.line(&data.listing());
        return Ok(());
    }
    let fresh = flags.fold_in.as_deref().map(|path| data.read_more(Text::load(path)?, &flags.reading)).transpose()?;
    let written = &fresh.as_ref().unwrap_or(&data).matrix;
    if data.matrix.is_complex() || written.is_complex() {
        check_complex_flags(flags)?;
    }
    let pairs =
        flags.predict.as_deref().map(|path| read_pairs(&Text::load(path)?, &flags.reading, written)).transpose()?;
    if output.is_some() && pairs.is_none() {
        check_output_size(written, &data.matrix, flags.top)?;
    }
    data.description.iter().for_each(|line| report.line(line));

    let shape @ [m, n] = data.matrix.shape();
    let count = data.matrix.entries.len();
    let hidden = (flags.holdout * count as f64).round() as usize;
    if hidden == count {
        return Err(format!("{} leaves no entry to fit", flags.input.display()));
    }
    let (kept, held) = hide(&mut data.matrix, hidden, flags.seed);
    report.line(&format!("{m} x {n}, {} entries to fit, {hidden} held out", kept.entries.len()));
    let mut fit = Fit::new(flags, shape, kept, &report)?;
    if hidden > 0 {
        report.line(&score(&fit, kept, held));
    }
    // The fit knows nothing of a column without entries.
    let top = flags.top.map(|count| (count, used_columns(kept.entries)));
    if let Some(fresh) = fresh {
        fit = fit.fold_in(&fresh.matrix)?;
        data = fresh;
    }
    let Some(output) = output else {
        return Ok(());
    };
    if let Some(pairs) = pairs {
        let unknown = pairs.iter().filter(|pair| pair.at.is_none()).count();
        if unknown > 0 {
            warn(&format!("the data lacks the row or the column of {unknown} of the pairs, which get NA"));
        }
        let errors = pairs.iter().filter_map(|pair| Some(fit.predict(pair.at?).distance(pair.value?)));
        if let count @ 1.. = errors.clone().count() {
            report.line(&format!("RMSE {:.4} on the {count} listed values", rms(errors)));
        }
        return output.write(|file| write_pairs(file, &data, &fit, &pairs));
    }
    let is_array = output.path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("mtx"));
    output.write(|file| match top {
        Some((count, offered)) => write_top(file, &mut data, &fit, count, &offered),
        None => write_all(file, &data, &fit, is_array),
    })
}

fn check_complex_flags(flags: &Flags) -> Result<()> {
    let refused = [
        (flags.is_auto, "--auto is only for real data: give --rank, and a number for --nuclear if there is noise"),
        (flags.top.is_some(), "--top is only for real data, since complex numbers have no order: give --predict"),
        (flags.fold_in.is_some(), "--fold-in is only for real data: put the new rows in the first file"),
    ];
    refused.into_iter().find(|(is_given, _)| *is_given).map_or(Ok(()), |(_, message)| Err(message.into()))
}

/// `written` is the `fitted` matrix, or the rows that are folded in.
fn check_output_size(written: &Matrix, fitted: &Matrix, top: Option<usize>) -> Result<()> {
    let [m, n] = written.shape();
    let size = |width: usize| m as u64 * width as u64;
    if size(n) <= MAX_WRITTEN {
        return Ok(());
    }
    let (width, advice) = match top {
        Some(count) => (count.min(used_columns(&fitted.entries).len()), "give --predict, or a smaller --top"),
        None => (n, "give --predict for listed pairs, or --top for each row's best"),
    };
    match size(width) <= MAX_WRITTEN {
        true => Ok(()),
        false => {
            Err(format!("the output would hold {m} x {width} entries, above the limit of {MAX_WRITTEN}: {advice}"))
        }
    }
}

/// Moves a random choice of the entries to the end, and splits them off.
fn hide(matrix: &mut Matrix, count: usize, mut state: u64) -> (Known<'_>, Known<'_>) {
    let kept = matrix.entries.len() - count;
    for last in (kept..kept + count).rev() {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        matrix.swap(((state >> 16) % (last as u64 + 1)) as usize, last);
    }
    matrix.known().split_at(kept)
}

fn used_columns(entries: &[Entry]) -> Vec<i64> {
    let mut columns = Vec::from_iter(HashSet::from_iter(entries.iter().map(|entry| i64::from(entry.at[1]))));
    columns.sort_unstable();
    columns
}

fn rms(errors: impl Iterator<Item = f64>) -> f64 {
    let (squares, count) = errors.fold((0.0, 0.0), |(squares, count), error| (squares + error * error, count + 1.0));
    (squares / count).sqrt()
}

#[derive(Default)]
struct Mean {
    sum: Value,
    count: f64,
}

impl Mean {
    fn add(&mut self, value: Value) {
        self.sum = self.sum.plus(1.0, value);
        self.count += 1.0;
    }

    fn get(&self) -> Value {
        Value::default().plus(1.0 / self.count, self.sum)
    }
}

fn score(fit: &Fit, kept: Known, held: Known) -> String {
    let mut rows = HashMap::<u32, Mean>::default();
    let mut overall = Mean::default();
    for ([row, _], value) in kept.iter() {
        rows.entry(row).or_default().add(value);
        overall.add(value);
    }
    format!(
        "held-out RMSE {:.4} (row means {:.4})",
        rms(held.iter().map(|(at, value)| fit.predict(at.map(|i| i as usize)).distance(value))),
        rms(held.iter().map(|([row, _], value)| rows.get(&row).unwrap_or(&overall).get().distance(value)))
    )
}
