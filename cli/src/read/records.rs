//! Splits delimited text into records of cells, which point into it.

use csv_core::{ReadFieldResult, Reader, ReaderBuilder};

use super::cell::Cell;
use super::dialect::Separator;
use super::marks::Marks;
use super::text::{Text, is_line_end};
use crate::Result;
use crate::limits::{MAX_FIELD_BYTES, MAX_FIELDS};

pub struct Records<'a> {
    text: &'a Text,
    bytes: &'a [u8],
    separator: Separator,
    marks: &'a Marks,
    reader: Reader,
    /// The bytes that may end a field without quotes.
    stops: [u8; 4],
    at: usize,
}

/// Without blanks and no-break spaces at either end.
#[inline(always)]
fn trimmed(mut cell: Cell) -> Cell {
    if matches!(cell.bytes, [b'!'..=b'~'] | [b'!'..=b'~', .., b'!'..=b'~']) {
        return cell;
    }
    while let [b' ' | b'\t', rest @ ..] | [0xc2, 0xa0, rest @ ..] = cell.bytes {
        cell.at = cell.at + cell.bytes.len() - rest.len();
        cell.bytes = rest;
    }
    while let [rest @ .., b' ' | b'\t'] | [rest @ .., 0xc2, 0xa0] = cell.bytes {
        cell.bytes = rest;
    }
    cell
}

impl<'a> Records<'a> {
    pub fn new(text: &'a Text, separator: Separator, marks: &'a Marks, at: usize) -> Self {
        let reader = ReaderBuilder::new().delimiter(separator.bytes()[0]).build();
        let stops = [b'\r', b'\n', separator.bytes()[0], if separator == Separator::Blanks { b'\t' } else { b'\n' }];
        Self { text, bytes: &text.bytes, separator, marks, reader, stops, at }
    }

    /// Reads the next line that is not empty, and returns where it starts.
    #[inline(always)]
    pub fn next_into(&mut self, cells: &mut Vec<Cell<'a>>) -> Result<Option<usize>> {
        cells.clear();
        while self.is_at_line_end() {
            if self.at == self.bytes.len() {
                return Ok(None);
            }
            self.at += 1;
        }
        let start = self.at;
        loop {
            self.is_at_line_end();
            let cell = match &self.bytes[self.at..] {
                rest @ [b'"', ..] => self.quoted(rest)?,
                rest => self.bare(rest),
            };
            if cells.len() == MAX_FIELDS || cell.bytes.len() > MAX_FIELD_BYTES {
                return self.refuse_size(start, cells.len());
            }
            cells.push(cell);
            if self.is_at_line_end() {
                self.marks.apply(cells);
                return Ok(Some(start));
            }
            if self.separator != Separator::Blanks {
                self.at += self.separator.bytes().len();
            }
        }
    }

    /// For the field that follows `before` others in the line at `start`.
    #[cold]
    fn refuse_size<T>(&self, start: usize, before: usize) -> Result<T> {
        let message = match before {
            MAX_FIELDS => format!("more than the limit of {MAX_FIELDS} fields; save so wide a matrix as triplets"),
            _ => format!("field {} is longer than the limit of {MAX_FIELD_BYTES} bytes", before + 1),
        };
        self.text.refuse(start, message)
    }

    /// Skips any padding first.
    #[inline(always)]
    fn is_at_line_end(&mut self) -> bool {
        loop {
            match self.bytes.get(self.at) {
                Some(b'!'..) => return false,
                Some(&byte @ (b' ' | b'\t')) if self.separator != Separator::Byte(byte) => self.at += 1,
                next => return next.is_none_or(|&byte| is_line_end(byte)),
            }
        }
    }

    /// Tests eight bytes at a time, since a loop over each would be mispredicted at every field.
    #[inline(always)]
    fn first_stop(&self, bytes: &[u8]) -> usize {
        const ONES: u64 = u64::from_le_bytes([1; 8]);
        let (words, tail) = bytes.as_chunks::<8>();
        for (index, &word) in words.iter().enumerate() {
            let differences = self.stops.map(|stop| u64::from_le_bytes(word) ^ (ONES * u64::from(stop)));
            let zeros = differences.iter().fold(0, |zeros, x| zeros | (x.wrapping_sub(ONES) & !x)) & (ONES << 7);
            if zeros != 0 {
                return 8 * index + zeros.trailing_zeros() as usize / 8;
            }
        }
        8 * words.len() + tail.iter().take_while(|byte| !self.stops.contains(byte)).count()
    }

    /// How far it has read.
    pub fn position(&self) -> usize {
        self.at
    }

    /// Without quotes there is nothing to parse, and a plain search is far faster.
    #[inline(always)]
    fn bare(&mut self, rest: &'a [u8]) -> Cell<'a> {
        let at = self.at;
        let mut length = 0;
        loop {
            length += self.first_stop(&rest[length..]);
            let is_single_colon = self.separator == Separator::Colons
                && rest[length..].starts_with(b":")
                && !rest[length..].starts_with(b"::");
            if !is_single_colon {
                break;
            }
            length += 1;
        }
        self.at += length;
        trimmed(Cell::bare(&rest[..length], at))
    }

    /// The reader accepts any use of quotes, and would so read a damaged file as some other one.
    #[inline(never)]
    fn quoted(&mut self, rest: &'a [u8]) -> Result<Cell<'a>> {
        let mut length = 0;
        let mut copy = [0; 64];
        loop {
            let (result, read, _) = self.reader.read_field(&rest[length..], &mut copy);
            length += read;
            if !matches!(result, ReadFieldResult::InputEmpty | ReadFieldResult::OutputFull) {
                break;
            }
        }
        let mut close = 1;
        loop {
            match rest[close..length] {
                [b'"', b'"', ..] => close += 2,
                [b'"', ..] => break,
                [_, ..] => close += 1,
                [] => return self.text.refuse(self.at, "a quote is never closed"),
            }
        }
        let cell = Cell { is_quoted: true, ..Cell::bare(&rest[1..close], self.at + 1) };
        let after = self.at + close + 1;
        self.at = after;
        let is_separated = self.is_at_line_end()
            || self.bytes[self.at..].starts_with(self.separator.bytes())
            || (self.separator == Separator::Blanks && self.at > after);
        match is_separated {
            true => Ok(trimmed(cell)),
            false => self.text.refuse(cell.at, format!("text follows the closing quote of {cell}")),
        }
    }
}
