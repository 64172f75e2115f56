//! How a delimited file separates its fields and writes its numbers.

use std::io::{self, Write};

use super::formula::{GUARD, needs_guard};
use super::text::is_line_end;
use crate::report::shortest;

/// Enough lines to outvote a title or an odd name.
const LINES_SAMPLED: usize = 20;
/// Lines that are longer show their separator well before they end.
const BYTES_SAMPLED: usize = 1 << 22;

#[derive(Clone, Copy, PartialEq)]
pub enum Separator {
    Byte(u8),
    /// Two, as in MovieLens's files.
    Colons,
    /// Any run of them.
    Blanks,
}

impl Separator {
    pub const TAB: Self = Self::Byte(b'\t');

    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Byte(byte) => std::slice::from_ref(byte),
            Self::Colons => b"::",
            Self::Blanks => b" ",
        }
    }

    /// The one that most lines hold outside quotes. The comma loses a tie, since it may be a decimal mark.
    pub fn of(text: &[u8]) -> Self {
        let candidates = [Self::Byte(b','), Self::Byte(b'|'), Self::Byte(b';'), Self::TAB, Self::Colons];
        let mut lines = 0;
        let mut votes = [0; 5];
        let mut seen = [false; 5];
        let mut is_quoted = false;
        for (at, &byte) in text.iter().enumerate().take(BYTES_SAMPLED) {
            // A quote within a word, as in 5", opens nothing.
            is_quoted ^= byte == b'"' && (is_quoted || at == 0 || !text[at - 1].is_ascii_alphanumeric());
            if is_quoted || is_line_end(byte) {
                continue;
            }
            let is_padding = byte == b'\t' && at > 0 && b",;".contains(&text[at - 1]);
            for (seen, candidate) in seen.iter_mut().zip(candidates) {
                *seen |= !is_padding && text[at..].starts_with(candidate.bytes());
            }
            if text.get(at + 1).is_none_or(|&next| is_line_end(next)) {
                (0..votes.len()).for_each(|k| votes[k] += usize::from(std::mem::take(&mut seen[k])));
                lines += 1;
                if lines == LINES_SAMPLED {
                    break;
                }
            }
        }
        let counts = (0..votes.len()).map(|k| (votes[k] + usize::from(seen[k]), candidates[k]));
        let best = counts.filter(|&(count, _)| count > 0 && 2 * count >= lines).max_by_key(|best| best.0);
        best.map_or(Self::Blanks, |best| best.1)
    }
}

#[derive(Clone, Copy)]
pub struct Dialect {
    pub separator: Separator,
    pub decimal_mark: u8,
}

impl Default for Dialect {
    fn default() -> Self {
        Self { separator: Separator::Byte(b','), decimal_mark: b'.' }
    }
}

impl Dialect {
    pub fn mark_in_words(self) -> &'static str {
        if self.decimal_mark == b',' { "comma" } else { "point" }
    }

    pub fn number(self, x: f64) -> String {
        if self.decimal_mark == b',' { shortest(x).replace('.', ",") } else { shortest(x) }
    }

    /// So that it reads back as the same label, and no spreadsheet runs it.
    pub fn write_label(self, file: &mut dyn Write, label: &[u8]) -> io::Result<()> {
        match needs_guard(label) {
            true => self.write_field(file, &[GUARD, label].concat()),
            false => self.write_field(file, label),
        }
    }

    /// In quotes if it needs them.
    pub fn write_field(self, file: &mut dyn Write, field: &[u8]) -> io::Result<()> {
        let is_special = |&byte: &u8| byte == b'"' || is_line_end(byte) || byte == self.separator.bytes()[0];
        if !field.iter().any(is_special) {
            return file.write_all(field);
        }
        let mut escaped = vec![0; 2 * field.len()];
        let (.., length) = csv_core::quote(field, &mut escaped, b'"', b'\\', true);
        file.write_all(&[b"\"", &escaped[..length], b"\""].concat())
    }
}
