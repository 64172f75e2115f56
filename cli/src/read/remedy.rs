//! Finds the `--skip` or `--header-lines` that would read a refused file, by trying them on its first lines.

use super::cell::{Cell, Kind};
use super::long::guess_format;
use super::market;
use super::names::MOST_HEADER_LINES;
use super::reading::{Format, Reading};
use super::records::Records;
use super::sheet::Sheet;
use super::text::Text;

/// The longest preamble that is looked for. Those of instruments and archives can exceed a hundred lines.
const MOST_SKIPPED: usize = 300;
/// The trials see so much of the file, which keeps a refusal quick.
const SAMPLE_LINES: usize = MOST_SKIPPED + 100;
const SAMPLE_BYTES: usize = 1 << 18;

pub struct Trials {
    sample: Text,
    is_readable: fn(Text, &Reading) -> bool,
}

/// No flag is offered that would drop such a record, since that hides a mistake in the data.
fn is_data(record: &[Cell], sheet: &Sheet) -> bool {
    let numbers = record.iter().filter(|cell| cell.is_number()).count();
    let words = record.iter().filter(|cell| cell.is_text()).count();
    record.len() == sheet.width
        && (numbers > words || matches!(record[sheet.used_width - 1].kind(), Kind::Number(_) | Kind::Unknown))
}

impl Trials {
    pub fn on(text: &Text, is_readable: fn(Text, &Reading) -> bool) -> Self {
        Self { sample: text.sample(SAMPLE_LINES, SAMPLE_BYTES), is_readable }
    }

    /// The end of the message for a file that was refused under `reading`.
    pub fn advice(&self, reading: &Reading) -> Option<String> {
        // A sample that reads has its mistake further down.
        if market::is_meant(&self.sample) || self.reads(reading) {
            return None;
        }
        let header = self
            .header_lines(reading)
            .map(|lines| format!("; if the header has {lines} lines, give --header-lines {lines}"));
        header.or_else(|| {
            let lines = self.skip(reading)?;
            Some(format!("; if the data or its header starts in line {}, give --skip {lines}", lines + 1))
        })
    }

    fn reads(&self, reading: &Reading) -> bool {
        (self.is_readable)(self.sample.sample(SAMPLE_LINES, SAMPLE_BYTES), reading)
    }

    fn header_lines(&self, reading: &Reading) -> Option<usize> {
        let sheet = Sheet::new(&self.sample, reading).ok()?;
        if reading.header == Some(false) || reading.format.or_else(|| guess_format(&sheet, reading))? != Format::Table {
            return None;
        }
        let may_be_names = sheet.head[sheet.top + 1..].iter().take_while(|record| !is_data(record, &sheet)).count();
        (2..=MOST_HEADER_LINES.min(1 + may_be_names))
            .find(|&lines| self.reads(&Reading { header: Some(true), header_lines: Some(lines), ..reading.clone() }))
    }

    fn skip(&self, reading: &Reading) -> Option<usize> {
        let text = &self.sample;
        // Where the lines did not even split alike, it is progress that they do, though another flag may be needed.
        let original = Sheet::new(text, reading).ok();
        let format = |sheet: &Sheet| reading.format.or_else(|| guess_format(sheet, reading));
        let were_triplets = original.as_ref().and_then(format) == Some(Format::Triplets);
        let mut skipped = Vec::new();
        let given = reading.skip.unwrap_or(0);
        let mut at = text.after_lines(given);
        for lines in given + 1..=MOST_SKIPPED {
            skipped.push(at);
            at = text.next_line(at);
            if at == text.bytes.len() {
                break;
            }
            let trial = Reading { skip: Some(lines), ..reading.clone() };
            // A last note above a header of two names would pass for a header that lacks its corner.
            let is_plausible =
                |sheet: &Sheet| sheet.head.get(1).is_some_and(|next| !sheet.is_top_short || is_data(next, sheet));
            let Some(sheet) = Sheet::new(text, &trial).ok().filter(is_plausible) else {
                continue;
            };
            let holds_data = |&start: &usize| {
                let mut record = Vec::new();
                let found = Records::new(text, sheet.separator, &trial.missing, start).next_into(&mut record);
                found.is_ok_and(|found| found.is_some_and(|found| found < at)) && is_data(&record, &sheet)
            };
            if skipped.iter().any(holds_data) {
                break;
            }
            // Triplets without their header may pass for a table, which mends nothing.
            let changes_form = were_triplets && format(&sheet) != Some(Format::Triplets);
            if original.is_none() || (!changes_form && self.reads(&trial)) {
                return Some(lines);
            }
        }
        None
    }
}
