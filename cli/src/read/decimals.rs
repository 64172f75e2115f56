//! Reads the values of a delimited file, which all share one decimal mark.

use super::cell::{Cell, Kind};
use super::dialect::{Dialect, Separator};
use super::marks;
use super::sheet::Sheet;
use super::text::Text;
use crate::Result;

pub struct Decimals<'a> {
    text: &'a Text,
    dialect: Dialect,
    evidence: Evidence<'a>,
    /// What a user can do about text among the values.
    remedy: &'static str,
}

#[derive(Clone, Copy)]
enum Evidence<'a> {
    None,
    /// The mark is unusual for the separator, and every number with it, from this one on, could be thousands.
    Doubtful(Cell<'a>),
    /// By this number, or by a flag.
    Certain(Option<Cell<'a>>),
}

impl<'a> Decimals<'a> {
    pub fn new(sheet: &Sheet<'a>, is_comma: Option<bool>, remedy: &'static str) -> Self {
        let separator = sheet.separator;
        let usual = sheet.separator == Separator::Byte(b';');
        Self {
            text: sheet.text,
            dialect: Dialect { separator, decimal_mark: if is_comma.unwrap_or(usual) { b',' } else { b'.' } },
            evidence: if is_comma.is_some() { Evidence::Certain(None) } else { Evidence::None },
            remedy,
        }
    }

    /// `None` if it is unknown.
    #[inline(always)]
    pub fn value(&mut self, record: &[Cell<'a>], field: usize) -> Result<Option<f64>> {
        let cell = record[field];
        let number = field + 1;
        let x = match cell.kind() {
            Kind::Number(x) if !cell.is_marked => x,
            Kind::Number(_) | Kind::Blank | Kind::Unknown => return Ok(None),
            Kind::Text => {
                let rule = "must be blank, NA or a finite number without units or thousands separators";
                return self.text.refuse(
                    cell.at,
                    format!("field {number} is {cell}, but {rule}{}{}", marks::advice(cell), self.remedy),
                );
            }
        };
        self.note_mark(cell).map(|()| Some(x))
    }

    /// Takes in what was found in a later part of the file.
    pub fn absorb(&mut self, later: &Self) -> Result<()> {
        match later.evidence {
            Evidence::Doubtful(cell) | Evidence::Certain(Some(cell)) => self.note_mark(cell),
            _ => Ok(()),
        }
    }

    #[inline(always)]
    fn note_mark(&mut self, cell: Cell<'a>) -> Result<()> {
        let Some(mark) = cell.decimal_mark() else {
            return Ok(());
        };
        match (&self.evidence, mark == self.dialect.decimal_mark) {
            (Evidence::Certain(_), true) => {}
            (Evidence::Doubtful(_), true) if cell.may_be_thousands() => {}
            (Evidence::None, false) if cell.may_be_thousands() => {
                (self.dialect.decimal_mark, self.evidence) = (mark, Evidence::Doubtful(cell))
            }
            (Evidence::None, _) | (_, true) => {
                (self.dialect.decimal_mark, self.evidence) = (mark, Evidence::Certain(Some(cell)))
            }
            (_, false) => {
                let own = char::from(self.dialect.decimal_mark);
                let advice = match self.evidence {
                    Evidence::Certain(None) => "--decimal says so",
                    _ => "save the file with one mark and no thousands separators",
                };
                return self
                    .text
                    .refuse(cell.at, format!("a value is {cell}, but the decimal mark is '{own}'; {advice}"));
            }
        }
        Ok(())
    }

    pub fn mark(&self) -> u8 {
        self.dialect.decimal_mark
    }

    pub fn finish(self) -> Result<Dialect> {
        let Evidence::Doubtful(cell) = self.evidence else {
            return Ok(self.dialect);
        };
        let flag = self.dialect.mark_in_words();
        let advice = format!("give --decimal {flag}, or save the file without thousands separators");
        self.text.refuse(cell.at, format!("{cell} may be a fraction or thousands: {advice}"))
    }
}
