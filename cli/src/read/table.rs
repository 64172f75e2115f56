//! Reads a table whose unknown cells are blank or NA, and writes it again with those cells filled in.

use std::io::{self, Write};

use super::cell::Cell;
use super::decimals::Decimals;
use super::dialect::Dialect;
use super::formula::{GUARD, is_formula};
use super::marks::Marks;
use super::names::Names;
use super::reading::Reading;
use super::records::Records;
use super::sheet::{Sheet, is_blank};
use super::text::Text;
use crate::Result;
use crate::matrix::{Axis, Entry, Matrix};

pub struct Layout {
    pub names: Names,
    pub dialect: Dialect,
    marks: Marks,
    /// The field of each column of the matrix.
    fields: Vec<usize>,
    /// Where the rows start in the text.
    start: usize,
    /// Where the header has names that a spreadsheet would run as formulas.
    formulas: Vec<usize>,
}

pub struct Table {
    pub text: Text,
    pub layout: Layout,
}

fn warn_of_total(text: &Text, name: Cell) {
    if name.is("total|totals|grand total|sum") {
        text.warn(name.at, format!("{name} is fitted like any other data"));
    }
}

/// Those levels of the header that tell the columns apart, joined by slashes.
fn column_names(header: &[Vec<Cell>], fields: &[usize]) -> Axis {
    let varies = |line: &&Vec<Cell>| fields.iter().any(|&field| line[field].bytes != line[fields[0]].bytes);
    let mut levels = Vec::from_iter(header.iter().filter(varies));
    levels.extend(header.first().filter(|_| levels.is_empty()));
    let name = |&field: &usize| Vec::from_iter(levels.iter().map(|line| line[field].label())).join(&b'/').into();
    if header.is_empty() { Axis::from_one(fields.len()) } else { Axis::Labelled(fields.iter().map(name).collect()) }
}

impl Layout {
    /// Where rows have names, a blank record is only a gap. Elsewhere it is a row of unknowns.
    fn is_row(&self, record: &[Cell]) -> bool {
        !(self.names.has_row_names && is_blank(record))
    }

    /// Also returns the matrix and a description.
    pub fn read(sheet: &Sheet, reading: &Reading) -> Result<(Self, Matrix, Vec<String>)> {
        let names = Names::of(sheet, reading)?;
        let text = sheet.text;
        let has_header = names.header_lines > 0;
        let has_row_names = names.has_row_names;
        let header = &sheet.head[sheet.top..][..names.header_lines];
        let (from, right) = if has_header { (sheet.top + header.len(), sheet.used_width) } else { (0, sheet.width) };
        let mut layout = Self {
            fields: (usize::from(has_row_names)..right)
                .filter(|field| names.text.binary_search(field).is_err())
                .collect(),
            start: sheet.starts[from],
            formulas: header.iter().flatten().filter(|name| is_formula(name.bytes)).map(|name| name.at).collect(),
            dialect: Dialect::default(),
            marks: reading.missing.clone(),
            names,
        };
        let mut decimals = Decimals::new(sheet, reading.decimal_comma, "; --text passes a column through");
        let mut entries = Vec::new();
        let mut labels = Vec::new();
        let mut rows = 0;
        let mut last_name = None;
        let mut first_blank = None;
        let mut uses_last = false;
        sheet.each_record(sheet.body(from), |record| {
            if let Some(stray) = record[right..].iter().find(|cell| !cell.is_blank()) {
                return text.refuse(
                    stray.at,
                    format!("{stray} is in a column without a name; --header no reads a table that has no names"),
                );
            }
            if layout.is_row(record) {
                for (column, &field) in (0..).zip(&layout.fields) {
                    entries.extend(decimals.value(record, field)?.map(|value| Entry { at: [rows, column], value }));
                }
                labels.extend(has_row_names.then(|| record[0].label().into()));
                rows += 1;
                last_name = Some(record[0]);
                first_blank = first_blank.or(is_blank(record).then_some(record[0].at));
                uses_last |= !record[right - 1].is_blank();
            }
            Ok(())
        })?;
        layout.dialect = decimals.finish()?;
        if rows == 0 || layout.fields.is_empty() {
            return sheet
                .refuse_top("the table has names but no values; --header no and --row-names no read names as values");
        }

        // Spreadsheets leave totals and stray separators, which read as part of the matrix.
        let totals =
            header.first().map(|names| names[right - 1]).into_iter().chain(last_name.filter(|_| has_row_names));
        totals.for_each(|name| warn_of_total(text, name));
        if !uses_last && !has_header {
            text.warn(sheet.starts[0], "each line ends with a separator, which counts as a column of unknowns");
        }
        first_blank.inspect(|&at| text.warn(at, "each line of only separators counts as a row of unknowns"));

        let with = |has| if has { "with" } else { "without" };
        let lines = if header.len() > 1 { format!(" in {} lines", header.len()) } else { String::new() };
        let mut description =
            vec![format!("read a table {} column names{lines}, {} row names", with(has_header), with(has_row_names))];
        if !layout.names.text.is_empty() {
            let name =
                |&field: &usize| header.first().map_or((field + 1).to_string(), |names| names[field].to_string());
            description.push(format!(
                "these columns are passed through as text: {}",
                Vec::from_iter(layout.names.text.iter().map(name)).join(", ")
            ));
        }
        let rows = if has_row_names { Axis::Labelled(labels) } else { Axis::from_one(rows as usize) };
        let matrix = Matrix::real([rows, column_names(header, &layout.fields)], entries);
        Ok((layout, matrix, description))
    }
}

impl Table {
    /// Copies the text, but for the unknown cells, and an apostrophe before each name that is a formula.
    pub fn write_filled(&self, file: &mut dyn Write, predict: impl Fn([usize; 2]) -> f64) -> io::Result<()> {
        let layout = &self.layout;
        let bytes = &self.text.bytes;
        let mut copied = 0;
        let mut cut = |file: &mut dyn Write, at: usize, length: usize| {
            file.write_all(&bytes[std::mem::replace(&mut copied, at + length)..at])
        };
        for &at in &layout.formulas {
            cut(file, at, 0).and_then(|()| file.write_all(GUARD))?;
        }
        let mut records = Records::new(&self.text, layout.dialect.separator, &layout.marks, layout.start);
        let mut record = Vec::new();
        let mut row = 0;
        while records.next_into(&mut record).map_err(io::Error::other)?.is_some() {
            if !layout.is_row(&record) {
                continue;
            }
            if layout.names.has_row_names && is_formula(record[0].bytes) {
                cut(file, record[0].at, 0).and_then(|()| file.write_all(GUARD))?;
            }
            let cells = layout.fields.iter().map(|&field| record[field]).enumerate();
            for (column, cell) in cells.filter(|(_, cell)| cell.value().is_none()) {
                cut(file, cell.at, cell.bytes.len())?;
                let number = layout.dialect.number(predict([row, column]));
                match cell.is_quoted {
                    true => file.write_all(number.as_bytes())?,
                    false => layout.dialect.write_field(file, number.as_bytes())?,
                }
            }
            row += 1;
        }
        cut(file, bytes.len(), 0)
    }
}
