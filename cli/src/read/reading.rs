//! What the user has said about a file.

use super::marks::Marks;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Format {
    MatrixMarket,
    Triplets,
    Table,
}

/// The default leaves everything to detection.
#[derive(Clone, Default, PartialEq)]
pub struct Reading {
    pub format: Option<Format>,
    pub skip: Option<usize>,
    pub header: Option<bool>,
    pub header_lines: Option<usize>,
    pub row_names: Option<bool>,
    pub decimal_comma: Option<bool>,
    pub from_zero: Option<bool>,
    /// The fields with the row, the column and the value, and those of a table that hold no values.
    /// Each is a title, or a number from 1.
    pub columns: Vec<String>,
    pub text: Vec<String>,
    pub missing: Marks,
}

impl Reading {
    /// Whether a flag is given that only a table takes.
    pub(crate) fn is_for_table(&self) -> bool {
        self.row_names.is_some() || self.header_lines.is_some() || !self.text.is_empty()
    }

    /// The same for triplets.
    pub(crate) fn is_for_triplets(&self) -> bool {
        self.from_zero.is_some() || !self.columns.is_empty()
    }
}
