//! Picks the form of a file, and reads it.

use super::dialect::Dialect;
use super::reading::{Format, Reading};
use super::remedy::Trials;
use super::sheet::Sheet;
use super::table::{Layout, Table};
use super::text::Text;
use super::{long, market};
use crate::Result;
use crate::matrix::{Axis, Matrix};

pub enum Form {
    MatrixMarket,
    Triplets,
    /// Only a table needs its text to be written again.
    Table(Box<Table>),
}

pub struct Data {
    pub(crate) matrix: Matrix,
    pub(crate) form: Form,
    pub(crate) dialect: Dialect,
    /// What was detected, so that a wrong guess shows.
    pub(crate) description: Vec<String>,
}

impl Data {
    pub fn read(text: Text, reading: &Reading) -> Result<Self> {
        let trials = Trials::on(&text, |sample, reading| Self::parse(sample, reading).is_ok());
        Self::parse(text, reading).map_err(|message| message + &trials.advice(reading).unwrap_or_default())
    }

    fn parse(text: Text, reading: &Reading) -> Result<Self> {
        // Other files open with a comment after % too, which --skip leaves out.
        let skips_comment = reading.skip.is_some() && !market::is_meant(&text);
        if (market::has_banner(&text) && !skips_comment) || reading.format == Some(Format::MatrixMarket) {
            let format = reading.format.map(|_| Format::MatrixMarket);
            if *reading != (Reading { format, missing: reading.missing.clone(), ..Reading::default() }) {
                return text.refuse_file("the flags for delimited files do not apply to a Matrix Market file");
            }
            return Ok(Self {
                matrix: market::read(&text, &reading.missing)?,
                form: Form::MatrixMarket,
                dialect: Dialect::default(),
                description: Vec::new(),
            });
        }
        let sheet = Sheet::new(&text, reading)?;
        let title = sheet
            .has_title
            .then(|| format!("what is above line {} is taken for a title", text.line_number(sheet.starts[0])));

        let (matrix, dialect, mut description, form) = match reading.format.or_else(|| long::guess_format(&sheet, reading)) {
            None => {
                let count = sheet.used_width;
                let hint = if sheet.used_width == 3 { ", or the header row,col,value" } else { "" };
                return sheet.refuse_top(format!("this could be triplets or a table of {count} columns: give --format triplets or --format table{hint}"));
            }
            Some(Format::Triplets) if !reading.is_for_table() => {
                let (matrix, dialect, description) = long::read(&sheet, reading)?;
                (matrix, dialect, vec![description], Form::Triplets)
            }
            Some(Format::Table) if !reading.is_for_triplets() => {
                let (layout, matrix, description) = Layout::read(&sheet, reading)?;
                (matrix, layout.dialect, description, Form::Table(Box::new(Table { text, layout })))
            }
            _ => return text.refuse_file("--index-base and --columns are only for triplets, and --row-names, --header-lines and --text only for a table"),
        };
        description[0] += &format!("; decimal {}", dialect.mark_in_words());
        description.extend(title);
        Ok(Self { matrix, form, dialect, description })
    }

    /// Reads further rows for the same columns. What was detected here holds there too, since a few rows say little.
    pub(crate) fn read_more(&self, text: Text, reading: &Reading) -> Result<Self> {
        let mut reading = reading.clone();
        let name = text.name.clone();
        let own = &self.matrix.axes[1];
        match &self.form {
            Form::MatrixMarket => {}
            Form::Triplets => {
                let counts_from_one =
                    self.matrix.axes.iter().any(|axis| matches!(axis, Axis::Counted { first: 1, .. }));
                reading.format = Some(Format::Triplets);
                reading.from_zero = Some(!counts_from_one);
            }
            Form::Table(table) => {
                let names = &table.layout.names;
                reading.format = Some(Format::Table);
                reading.row_names = Some(names.has_row_names);
                reading.header = Some(names.header_lines > 0);
                reading.header_lines = Some(names.header_lines);
                reading.text = names.text.iter().map(|field| (field + 1).to_string()).collect();
            }
        }
        let mut new = Self::read(text, &reading)?;
        let shown = |axis: &Axis, column| format!("{:?}", String::from_utf8_lossy(&axis.name(column)));
        let columns = std::mem::replace(&mut new.matrix.axes[1], own.clone());
        if let Form::Triplets = new.form {
            // Triplets show only the columns that they use.
            let find = own.finder();
            for column in new.matrix.entries.iter_mut().map(|entry| &mut entry.at[1]) {
                let found = match (&self.form, &columns) {
                    (Form::MatrixMarket, Axis::Counted { .. }) => {
                        Some(*column as usize).filter(|&column| column < own.len())
                    }
                    _ => find(&columns.name(*column as usize)),
                };
                *column = found.ok_or_else(|| {
                    format!(
                        "{name} has the column {}, but must have only those of the first file",
                        shown(&columns, *column as usize)
                    )
                })? as u32;
            }
        } else if columns.len() != own.len() {
            return Err(format!("{name} has {} columns, but must have {}", columns.len(), own.len()));
        } else if let (Form::Table(_), Some(j)) = (&self.form, (0..own.len()).find(|&j| columns.name(j) != own.name(j)))
        {
            return Err(format!(
                "{name}: the column {} must be {}, as in the first table",
                shown(&columns, j),
                shown(own, j)
            ));
        }
        Ok(new)
    }

    /// The shape and the entries, on one line. Rows and columns count from 1, but for labels of triplets.
    pub fn listing(&self) -> String {
        let [m, n] = self.matrix.shape();
        let name = |side: usize, index: u32| match (&self.form, &self.matrix.axes[side]) {
            (Form::Triplets, Axis::Labelled(labels)) => String::from_utf8_lossy(&labels[index as usize]).into(),
            _ => (index + 1).to_string(),
        };
        let entries =
            self.matrix.known().iter().map(|([i, j], value)| format!(" {},{}={value}", name(0, i), name(1, j)));
        format!("{m}x{n}{}", String::from_iter(entries))
    }
}
