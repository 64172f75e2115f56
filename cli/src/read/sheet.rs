//! A delimited file: its first records, by which it is judged, and a way through all of them.

use std::ops::Range;

use super::cell::Cell;
use super::dialect::Separator;
use super::marks::Marks;
use super::reading::{Format, Reading};
use super::records::Records;
use super::text::Text;
use crate::Result;
use crate::limits::MAX_FIELDS;

/// The first records hold this many cells, unless they are fewer than the next number.
const HEAD_CELLS: usize = 100_000;
/// That is also how far down a header is looked for.
const TOP_RECORDS: usize = 12;
/// Very wide records stop sooner, at this many cells, to spare memory.
const MOST_HEAD_CELLS: usize = 8 * MAX_FIELDS;
/// A line is far outside the rest if it lies so many of their ranges beyond at least so many values.
const FAR_RANGES: f64 = 3.0;
const FAR_VALUES: usize = 5;

pub type Record<'a> = Vec<Cell<'a>>;

pub struct Sheet<'a> {
    pub text: &'a Text,
    pub separator: Separator,
    marks: &'a Marks,
    /// The first records that follow any title, each `width` cells long.
    pub head: Vec<Record<'a>>,
    /// Where each of them starts, and then the rest of the file.
    pub starts: Vec<usize>,
    pub width: usize,
    /// Without the blank columns at the right.
    pub used_width: usize,
    /// The first record that is not blank.
    pub top: usize,
    /// Whether the first record lacked one cell, and a blank one was put in front.
    pub is_top_short: bool,
    pub has_title: bool,
}

pub fn is_blank(record: &[Cell]) -> bool {
    record.iter().all(|cell| cell.is_blank())
}

pub fn is_year(cell: Cell) -> bool {
    cell.bytes.len() == 4 && cell.number().is_some_and(|x| (1700.0..=2200.0).contains(&x))
}

fn used(record: &[Cell]) -> usize {
    record.iter().filter(|cell| !cell.is_blank()).count()
}

/// Whether it holds only names: text, years, or pandas' 0, 1, 2 after a blank.
fn is_header_like(record: &[Cell]) -> bool {
    let is_name = |(index, cell): (usize, &Cell)| {
        !cell.is_number() || is_year(*cell) || (record[0].is_blank() && cell.number() == Some(index as f64 - 1.0))
    };
    let names = record.iter().filter(|cell| cell.is_text() || cell.is_number()).count();
    names > 1 && 2 * names >= record.len() && record.iter().enumerate().all(is_name)
}

/// R's write.table gives the row names no cell in the header. It quotes them, unless they are plain text.
fn lacks_corner(records: &[Record]) -> bool {
    let is_name = |cell: &Cell| cell.is_quoted || cell.is_text();
    // A separator at the end of each line but the first looks much the same.
    matches!(records, [top, next, ..] if next.len() == top.len() + 1
        && top.iter().chain(&next[..1]).all(is_name) && !next[top.len()].is_blank())
}

/// How many of the first records are a title, notes or the gap below them.
fn title_records(records: &[Record], header: Option<bool>) -> usize {
    let width = records.get(TOP_RECORDS).or(records.last()).map_or(0, Vec::len);
    let is_note = |record: &&Record| {
        let is_narrow = record.len() != width || used(record) == 1 || 3 * used(record) <= width;
        is_blank(record)
            || (is_narrow && record.iter().find(|cell| !cell.is_blank()).is_some_and(|cell| cell.is_text()))
    };
    let notes = records.iter().take(TOP_RECORDS).take_while(is_note).count();
    let opens_table = |&at: &usize| {
        let rest = &records[at..];
        let is_data = rest.get(1).is_some_and(|next| !is_header_like(next));
        rest.first().is_some_and(|top| is_header_like(top) && top.len() == width) || (is_data && lacks_corner(rest))
    };
    // Only a header shows that a line with few cells is no row of unknowns. One without a separator is none anyway.
    let below = (0..=notes).find(opens_table).filter(|_| header != Some(false));
    let bare = records[..notes].iter().take_while(|record| record.len() == 1 && width > 1).count();
    below.filter(|&at| !records[..at].iter().all(|record| is_blank(record))).unwrap_or(if below == Some(0) {
        0
    } else {
        bare
    })
}

impl<'a> Sheet<'a> {
    pub fn new(text: &'a Text, reading: &'a Reading) -> Result<Self> {
        let mut at = text.after_lines(reading.skip.unwrap_or(0));
        let separator = match text.bytes[at..text.line_end(at)] {
            // Excel's convention.
            [b's', b'e', b'p', b'=', byte] if byte != b'"' => {
                at = text.next_line(at);
                if byte == b' ' { Separator::Blanks } else { Separator::Byte(byte) }
            }
            _ => Separator::of(&text.bytes[at..]),
        };
        let sheet = Self::split(text, reading, separator, at)?;
        // Where tabs give too few fields for triplets, blanks must part the others.
        let wants_triplets = reading.format == Some(Format::Triplets) || reading.is_for_triplets();
        if wants_triplets && separator == Separator::TAB && sheet.used_width < 3 && sheet.has_inner_blanks() {
            return Self::split(text, reading, Separator::Blanks, at);
        }
        Ok(sheet)
    }

    fn split(text: &'a Text, reading: &'a Reading, separator: Separator, mut at: usize) -> Result<Self> {
        // NumPy's header.
        if separator == Separator::Blanks && text.bytes[at..].starts_with(b"# ") {
            at += 2;
        }
        let mut records = Records::new(text, separator, &reading.missing, at);
        let mut record = Vec::new();
        let mut head = Vec::new();
        let mut starts = Vec::new();
        let mut cells = 0;
        loop {
            let start = records.next_into(&mut record)?;
            starts.push(start.unwrap_or(text.bytes.len()));
            if start.is_none() || cells >= MOST_HEAD_CELLS || (cells >= HEAD_CELLS && head.len() > 2 * TOP_RECORDS) {
                break;
            }
            cells += record.len();
            head.push(record.clone());
        }
        let title = if reading.skip.is_some() { 0 } else { title_records(&head, reading.header) };
        head = head.split_off(title);
        starts = starts.split_off(title);
        let is_top_short = lacks_corner(&head);
        if is_top_short {
            head[0].insert(0, Cell::bare(b"", starts[0]));
        }
        let Some(top) = head.iter().position(|record| !is_blank(record)) else {
            return text.refuse(text.start, "the file holds no data");
        };
        let last_used = |record: &Record| record.iter().rposition(|cell| !cell.is_blank());
        let sheet = Self {
            width: head[0].len(),
            used_width: head.iter().filter_map(last_used).max().map_or(0, |last| last + 1),
            has_title: title > 0,
            text,
            separator,
            marks: &reading.missing,
            head,
            starts,
            top,
            is_top_short,
        };
        sheet.head.iter().zip(&sheet.starts).try_for_each(|(record, &start)| sheet.check_width(record, start))?;
        if sheet.width == 1 {
            return text.refuse(
                text.start,
                "expected a Matrix Market banner, or fields between commas, semicolons, tabs or blanks",
            );
        }
        Ok(sheet)
    }

    /// Whether most records have a blank within a field that has no quotes.
    fn has_inner_blanks(&self) -> bool {
        let has_blank = |record: &&Record| record.iter().any(|cell| !cell.is_quoted && cell.bytes.contains(&b' '));
        2 * self.head.iter().filter(has_blank).count() > self.head.len()
    }

    #[inline]
    fn check_width(&self, record: &[Cell], start: usize) -> Result<()> {
        if record.len() == self.width {
            return Ok(());
        }
        let count = record.len();
        let first = self.text.line_number(self.starts[usize::from(self.is_top_short)]);
        let plural = if count == 1 { "" } else { "s" };
        let hint = if start == self.starts[1] { "; --skip leaves out lines above the data" } else { "" };
        self.text.refuse(start, format!("{count} field{plural}, but line {first} has {}{hint}", self.width))
    }

    pub fn first(&self) -> &[Cell<'a>] {
        &self.head[self.top]
    }

    /// The head's cells in one column, from a record on, without those of blank records.
    pub fn column(&self, field: usize, from: usize) -> impl Iterator<Item = Cell<'a>> + Clone {
        self.head.iter().skip(from).filter(|record| !is_blank(record)).map(move |record| record[field])
    }

    /// Whether the number in the first line is far outside the range of those below it.
    pub fn stands_out(&self, field: usize) -> Option<bool> {
        let first = self.first()[field].value()?;
        let rest = self.column(field, self.top + 1).filter_map(Cell::value);
        let low = rest.clone().reduce(f64::min)?;
        let high = rest.clone().reduce(f64::max)?;
        let margin = FAR_RANGES * (high - low);
        (rest.count() >= FAR_VALUES && margin > 0.0).then_some(first < low - margin || first > high + margin)
    }

    /// The field with this title, or else with this number from 1.
    pub fn field(&self, name: &str, flag: &str) -> Result<usize> {
        let titled = self.first().iter().position(|cell| *cell.label() == *name.as_bytes() && !cell.is_number());
        let numbered = name.parse::<usize>().ok().filter(|number| (1..=self.width).contains(number));
        titled.or(numbered.map(|number| number - 1)).map_or_else(
            || {
                self.refuse_top(format!(
                    "{flag} has {name:?}, which is no title here, and no number from 1 to {}",
                    self.width
                ))
            },
            Ok,
        )
    }

    pub fn refuse_top<T>(&self, message: impl std::fmt::Display) -> Result<T> {
        self.text.refuse(self.starts[self.top], message)
    }

    /// The text from this record of the head on.
    pub fn body(&self, from: usize) -> Range<usize> {
        self.starts[from.min(self.head.len())]..self.text.bytes.len()
    }

    /// Goes through the records that start in `part`. Returns whether the last also ends there.
    #[inline(always)]
    pub fn each_record(&self, part: Range<usize>, mut visit: impl FnMut(&[Cell<'a>]) -> Result<()>) -> Result<bool> {
        let mut records = Records::new(self.text, self.separator, self.marks, part.start);
        let mut record = Vec::new();
        let mut end = 0;
        while let Some(start) = records.next_into(&mut record)?.filter(|&start| start < part.end) {
            self.check_width(&record, start)?;
            visit(&record)?;
            end = records.position();
        }
        Ok(end <= part.end)
    }
}
