//! Decides which lines and columns of a table hold names or other text. Where two readings are likely, it asks for a flag.

use foldhash::HashSet;

use super::cell::{Cell, is_among};
use super::marks;
use super::reading::Reading;
use super::sheet::{Sheet, is_blank, is_year};
use crate::Result;

/// The usual titles of a column of names.
const CORNERS: &str =
    "name|names|label|index|row|rows|rownames|user|userid|item|sample|country|year|date|unnamed: 0|id";
/// pandas writes a line for each level of its columns, and one more. No table has more than these.
pub const MOST_HEADER_LINES: usize = 6;
/// A column that holds numbers too is text only with so many different words, since one may mean "unknown".
const SEVERAL: usize = 3;

pub struct Names {
    pub header_lines: usize,
    pub has_row_names: bool,
    /// The other fields that hold no values.
    pub text: Vec<usize>,
}

/// What a stretch of the first row or column holds.
struct Edge<'a> {
    cells: Vec<Cell<'a>>,
    names: usize,
    numbers: usize,
    /// The first that is no value.
    odd: Option<Cell<'a>>,
    /// The steps between them, if all are whole numbers that rise or fall, as identifiers and years do.
    steps: Option<Vec<f64>>,
}

impl Edge<'_> {
    fn is_consecutive(&self) -> bool {
        self.steps.as_ref().is_some_and(|steps| steps.iter().all(|&step| step == 1.0))
    }

    fn counts_from_zero(&self) -> bool {
        self.is_consecutive() && self.cells[0].number() == Some(0.0)
    }

    fn is_years(&self) -> bool {
        self.steps.is_some() && self.cells.len() >= 2 && self.cells.iter().all(|&cell| is_year(cell))
    }
}

struct Judge<'s, 'a> {
    sheet: &'s Sheet<'a>,
    /// Whether some number has no quotes, so that quotes mark names.
    has_bare_number: bool,
    has_fraction: bool,
    text: Vec<usize>,
}

fn titles_names(corner: Cell) -> bool {
    let ending = &corner.bytes[corner.bytes.len().saturating_sub(3)..];
    corner.is(CORNERS) || is_among(ending, "_id| id|.id") || matches!(ending, [b'a'..=b'z', b'I', b'd' | b'D'])
}

/// Whether two names are of one series, as "row1" and "row2" or "a" and "b" are.
fn are_alike(a: &[u8], b: &[u8]) -> bool {
    match (a, b) {
        ([a], [b]) => a.wrapping_add(1) == *b,
        _ => a.iter().zip(b).find(|(a, b)| a != b).is_some_and(|(a, b)| a.is_ascii_digit() && b.is_ascii_digit()),
    }
}

/// The fields after the first that hold words, from this record on.
fn text_fields(sheet: &Sheet, from: usize) -> Vec<usize> {
    let is_text = |&field: &usize| {
        let column = sheet.column(field, from);
        let words = Vec::from_iter(column.clone().filter(|cell| cell.is_word()).map(|cell| cell.bytes));
        let others = column.filter(|cell| cell.is_number() || cell.is_garbled()).count();
        words.len() > others && (others == 0 || HashSet::from_iter(words).len() >= SEVERAL)
    };
    (1..sheet.used_width).filter(is_text).collect()
}

impl<'a> Judge<'_, 'a> {
    /// R quotes names, even those that are numbers. A decimal comma may be in quotes only to protect it.
    fn is_name(&self, cell: Cell) -> bool {
        cell.is_text()
            || (cell.is_number() && cell.is_quoted && self.has_bare_number && cell.decimal_mark() != Some(b','))
    }

    fn edge(&self, cells: impl Iterator<Item = Cell<'a>>) -> Edge<'a> {
        let cells = Vec::from_iter(cells);
        let count = |test: &dyn Fn(Cell) -> bool| cells.iter().filter(|&&cell| test(cell)).count();
        let wholes: Option<Vec<f64>> = cells
            .iter()
            .map(|cell| cell.number().filter(|_| cell.decimal_mark().is_none() && !cell.is("true|false")))
            .collect();
        let steps = wholes
            .filter(|all| !all.is_empty())
            .map(|all| Vec::from_iter(all.windows(2).map(|pair| pair[1] - pair[0])));
        Edge {
            names: count(&|cell| self.is_name(cell) && !cell.is_garbled()),
            numbers: count(&|cell| cell.is_number() && !self.is_name(cell)),
            odd: cells.iter().copied().find(|&cell| self.is_name(cell)),
            steps: steps.filter(|steps| steps.iter().all(|step| step * steps[0] > 0.0)),
            cells,
        }
    }

    fn value_fields(&self, from: usize) -> impl Iterator<Item = usize> + Clone {
        (from..self.sheet.used_width).filter(|field| self.text.binary_search(field).is_err())
    }

    fn row(&self, record: usize, from: usize) -> Edge<'a> {
        self.edge(self.value_fields(from).map(|field| self.sheet.head[record][field]))
    }

    /// Whether numbers look more like labels than like values: years, pandas' 0, 1, 2, or a count beside fractions.
    fn may_be_labels(&self, edge: &Edge) -> bool {
        let count = edge.cells.len();
        edge.is_years()
            || (count >= 2 && edge.counts_from_zero())
            || (count >= 3 && edge.is_consecutive() && self.has_fraction)
    }

    fn guess_header(&self, row_names: Option<bool>) -> Option<bool> {
        let sheet = self.sheet;
        let corner = self.sheet.first()[0];
        let row = self.row(sheet.top, 1);
        let column = self.edge(sheet.column(0, sheet.top + 1));
        let is_column_named = row_names.unwrap_or(column.names > 0);
        let is_corner_value = corner.is_number() && !self.is_name(corner);
        let is_pandas = (is_column_named || column.counts_from_zero())
            && (is_column_named || row.names > 0 || row.counts_from_zero());
        if sheet.is_top_short
            || (row.names > 0
                && (row.numbers == 0
                    || self.edge(row.cells.iter().copied().filter(|cell| cell.is_number())).is_years())
                && !is_corner_value)
            || (corner.is_blank() && row_names != Some(false) && is_pandas)
            || (titles_names(corner) && row.names + row.numbers > 0)
            || (row.cells.is_empty() && corner.is_text() && column.numbers > 0)
        {
            return Some(true);
        }
        let verdicts = Vec::from_iter(self.value_fields(0).filter_map(|field| sheet.stands_out(field)));
        let is_far = 2 * verdicts.iter().filter(|&&is_far| is_far).count() > verdicts.len();
        let is_doubtful = if row.odd.is_some() {
            true
        } else if self.is_name(corner) {
            if is_column_named && column.cells.first().is_some_and(|next| are_alike(corner.bytes, next.bytes)) {
                return Some(false);
            } else if row.is_years() {
                return Some(true);
            }
            !is_column_named || row.steps.is_some() || row.numbers == 0
        } else if corner.is_blank() {
            row_names != Some(false) && row.steps.is_some() && (column.steps.is_some() || self.may_be_labels(&row))
        } else {
            self.may_be_labels(&self.row(sheet.top, usize::from(row_names == Some(true))))
        };
        (!is_doubtful && !is_far).then_some(false)
    }

    fn has_header(&self, reading: &Reading) -> Result<bool> {
        let sheet = self.sheet;
        if reading.header == Some(false) && sheet.is_top_short {
            return sheet.refuse_top("one field fewer than the next line, which only a header may have");
        }
        let rest = self.row(sheet.top, 1);
        match reading.header.or_else(|| self.guess_header(reading.row_names)) {
            Some(has_header) => Ok(has_header),
            None if rest.odd.is_some() => self.ask(&rest, "row", "--header"),
            None if is_blank(&sheet.first()[1..]) => sheet.refuse_top(
                "this looks like a title: give --skip to leave it out, or --header no if it is a row of unknowns",
            ),
            None => self.ask(&self.row(sheet.top, 0), "row", "--header"),
        }
    }

    /// pandas writes a line for each level of its columns, and then one with only the title of its rows.
    fn header_lines(&self) -> Result<usize> {
        let head = &self.sheet.head[self.sheet.top..];
        let top = self.row(self.sheet.top, 1);
        let has_levels = top.cells.windows(2).any(|pair| pair[0].is_text() && pair[0].bytes == pair[1].bytes);
        let level = |line: usize| self.row(self.sheet.top + line, 1);
        let lines = 1..head.len().saturating_sub(1).min(MOST_HEADER_LINES);
        let is_named = |&line: &usize| {
            let level = level(line);
            level.numbers == 0 && 2 * level.cells.iter().filter(|cell| cell.is_word()).count() > top.cells.len()
        };
        let named = 1 + lines.clone().take_while(is_named).count();
        let titles_rows = |&line: &usize| {
            let level = level(line);
            line >= 2
                && head[line][0].is_text()
                && 2 * head[line].iter().filter(|cell| !cell.is_blank()).count() <= head[line].len()
                && level.numbers == 0
                && level.cells.last().is_some_and(|cell| cell.is_blank())
        };
        match lines.clone().filter(|&line| has_levels || line == named).find(titles_rows) {
            Some(line) => Ok(line + 1),
            None if has_levels
                && named == 1
                && !lines.is_empty()
                && !head[1][0].is_number()
                && (head[0][0].is_blank() || head[2][0].is_number()) =>
            {
                self.sheet.refuse_top(
                    "names repeat, so the next line may hold names too: give --header-lines 1 or --header-lines 2",
                )
            }
            None => Ok(named),
        }
    }

    fn has_row_names(&self, header_lines: usize) -> Result<bool> {
        let sheet = self.sheet;
        let corner = self.sheet.first()[0];
        let row = self.row(sheet.top, 1);
        let column = self.edge(sheet.column(0, sheet.top + header_lines));
        let is_titled =
            header_lines > 1 && sheet.head[sheet.top + header_lines - 1].last().is_some_and(|cell| cell.is_blank());
        let guess = if is_titled || (header_lines > 0 && (corner.is_blank() || titles_names(corner))) {
            Some(true)
        } else if column.odd.is_some() {
            (column.numbers == 0 && column.names > 0).then_some(true)
        } else if header_lines > 0 && corner.is_text() && row.names == 0 && !row.cells.is_empty() {
            // A word among numbered columns is the title of the rows.
            Some(true)
        } else {
            (!self.may_be_labels(&column)).then_some(false)
        };
        guess.map_or_else(|| self.ask(&column, "column", "--row-names"), Ok)
    }

    fn ask<T>(&self, edge: &Edge, line: &str, flag: &str) -> Result<T> {
        let cell = edge.odd.or(edge.cells.first().copied()).unwrap_or(self.sheet.first()[0]);
        let gap = edge.odd.filter(|odd| odd.is_text()).map_or(String::new(), marks::advice);
        let message = format!(
            "cannot tell whether the first {line}, with {cell}, holds names or values: give {flag} yes or {flag} no{gap}"
        );
        self.sheet.text.refuse(cell.at, message)
    }
}

impl Names {
    pub fn of(sheet: &Sheet, reading: &Reading) -> Result<Self> {
        let given: Vec<usize> = reading.text.iter().map(|name| sheet.field(name, "--text")).collect::<Result<_>>()?;
        let text_from = |record| {
            let mut text = [text_fields(sheet, record), given.clone()].concat();
            text.sort_unstable();
            text.dedup();
            text
        };
        let mut numbers = sheet.head.iter().flatten().filter(|cell| cell.is_number());
        let mut judge = Judge {
            has_bare_number: numbers.clone().any(|cell| !cell.is_quoted),
            has_fraction: numbers.any(|cell| cell.decimal_mark().is_some()),
            // Further lines of names are outvoted by the numbers below them.
            text: text_from(sheet.top + 1),
            sheet,
        };
        let header_lines = match (judge.has_header(reading)?, reading.header_lines) {
            (false, _) => 0,
            (true, Some(lines)) if sheet.top + lines > sheet.head.len() => {
                return sheet.refuse_top("the table has names but no values: give a smaller --header-lines");
            }
            (true, Some(lines)) => lines,
            (true, None) => judge.header_lines()?,
        };
        judge.text = text_from(sheet.top + header_lines);
        // The line that titles the rows does so for each of their levels.
        if let Some(last) = sheet
            .head
            .get(sheet.top + header_lines.max(1) - 1)
            .filter(|last| header_lines > 2 && last[sheet.used_width - 1].is_blank())
        {
            judge.text.extend((1..sheet.used_width).take_while(|&field| !last[field].is_blank()));
            judge.text.sort_unstable();
            judge.text.dedup();
        }
        let has_row_names = match reading.row_names {
            Some(said) => said,
            None => given.contains(&0) || judge.has_row_names(header_lines)?,
        };
        judge.text.retain(|&field| field > 0 || !has_row_names);
        Ok(Self { header_lines, has_row_names, text: judge.text })
    }
}
