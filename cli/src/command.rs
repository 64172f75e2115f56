//! One run of the program.

use foldhash::{HashMap, HashSet};

use crate::Result;
use crate::answers::{write_all, write_pairs, write_top};
use crate::fit::Fit;
use crate::flags::Flags;
use crate::matrix::Entry;
use crate::output::Output;
use crate::read::{Data, Text, read_pairs};
use crate::report::{Report, warn};

pub fn run(flags: &Flags) -> Result<()> {
    let output = flags.output.as_deref().map(Output::prepare).transpose()?;
    let report = Report::new(output.as_ref().is_some_and(Output::is_stdout));
    let mut data = Data::read(Text::load(&flags.input)?, &flags.reading)?;
    if flags.show {
        report.line(&data.listing());
        return Ok(());
    }
    let fresh = flags.fold_in.as_deref().map(|path| data.read_more(Text::load(path)?, &flags.reading)).transpose()?;
    let axes = &fresh.as_ref().unwrap_or(&data).matrix.axes;
    let pairs =
        flags.predict.as_deref().map(|path| read_pairs(&Text::load(path)?, &flags.reading, axes)).transpose()?;
    data.description.iter().for_each(|line| report.line(line));

    let shape @ [m, n] = data.matrix.shape();
    let entries = &mut data.matrix.entries;
    let hidden = (flags.holdout * entries.len() as f64).round() as usize;
    if hidden == entries.len() {
        return Err(format!("{} leaves no entry to fit", flags.input.display()));
    }
    let (kept, held) = hide(entries, hidden, flags.seed);
    report.line(&format!("{m} x {n}, {} entries to fit, {hidden} held out", kept.len()));
    let mut fit = Fit::new(flags, shape, kept, &report)?;
    if hidden > 0 {
        report.line(&score(&fit, kept, held));
    }
    // The fit knows nothing of a column without entries.
    let top = flags.top.map(|count| (count, used_columns(kept)));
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
            warn(&format!(
                "complete: warning: the data lacks the row or the column of {unknown} of the pairs, which get NA"
            ));
        }
        let errors = pairs.iter().filter_map(|pair| Some(fit.predict(pair.at?) - pair.value?));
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

/// Moves a random choice of the entries to the end, and splits them off.
fn hide(entries: &mut [Entry], count: usize, mut state: u64) -> (&[Entry], &[Entry]) {
    let kept = entries.len() - count;
    for last in (kept..entries.len()).rev() {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        entries.swap(((state >> 16) % (last as u64 + 1)) as usize, last);
    }
    entries.split_at(kept)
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

fn score(fit: &Fit, kept: &[Entry], held: &[Entry]) -> String {
    let mut rows = HashMap::<u32, [f64; 2]>::default();
    for entry in kept {
        let [sum, count] = rows.entry(entry.at[0]).or_default();
        *sum += entry.value;
        *count += 1.0;
    }
    let overall = kept.iter().map(|entry| entry.value).sum::<f64>() / kept.len() as f64;
    let mean = |entry: &Entry| rows.get(&entry.at[0]).map_or(overall, |[sum, count]| sum / count);
    format!(
        "held-out RMSE {:.4} (row means {:.4})",
        rms(held.iter().map(|entry| fit.predict(entry.at.map(|i| i as usize)) - entry.value)),
        rms(held.iter().map(|entry| mean(entry) - entry.value))
    )
}
