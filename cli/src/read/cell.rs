//! One field of a file, as a number, a mark for "unknown" or text.

use std::borrow::Cow;
use std::fmt;

use super::formula::unguarded;
use crate::matrix::MAX_LINES;

const UNKNOWN: &str = "na|n/a|#n/a|<na>|null|?|.|..";
const MINUS: &str = "\u{2212}";
/// So many digits always fit a double.
const EXACT_DIGITS: usize = 15;
/// A message shows this many bytes of a cell.
const SHOWN: usize = 40;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Blank,
    Unknown,
    Number(f64),
    Text,
}

#[derive(Clone, Copy)]
pub struct Cell<'a> {
    /// Without the quotes and blanks around it.
    pub bytes: &'a [u8],
    /// Where those start in the text.
    pub at: usize,
    pub is_quoted: bool,
    /// Whether `--missing` names it.
    pub is_marked: bool,
}

/// Whether `word`, in any letter case, is in a list such as "one|two".
pub fn is_among(word: &[u8], list: &str) -> bool {
    list.split('|').any(|each| each.as_bytes().eq_ignore_ascii_case(word))
}

/// The usual way to write a number: a few digits, with at most one decimal mark among them.
#[inline(always)]
fn plain(word: &[u8], mark: u8) -> Option<f64> {
    const TENS: [f64; EXACT_DIGITS] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14];
    let mut digits = 0;
    let mut decimals = None;
    for (index, &byte) in word.iter().enumerate().take(EXACT_DIGITS) {
        match byte {
            b'0'..=b'9' => digits = 10 * digits + i64::from(byte - b'0'),
            _ if (byte == b'.' || byte == mark) && index > 0 && decimals.is_none() => {
                decimals = Some(word.len() - index - 1)
            }
            _ => return None,
        }
    }
    // Both numbers are exact, so their quotient is correctly rounded.
    (1..=EXACT_DIGITS)
        .contains(&word.len())
        .then(|| decimals.map_or(digits as f64, |count| digits as f64 / TENS[count]))
}

/// A number is finite, and has a point or the other decimal `mark`.
#[inline(always)]
pub fn classify(word: &[u8], mark: u8) -> Kind {
    plain(word, mark).map_or_else(|| classify_any(word, mark), Kind::Number)
}

#[inline(never)]
fn classify_any(word: &[u8], mark: u8) -> Kind {
    let Ok(text) = str::from_utf8(word) else {
        return Kind::Text;
    };
    let number = text.parse::<f64>().or_else(|_| text.replace(MINUS, "-").replace(char::from(mark), ".").parse());
    match number {
        Ok(x) if x.is_finite() => Kind::Number(x),
        Ok(x) if x.is_nan() => Kind::Unknown,
        _ if word.is_empty() => Kind::Blank,
        _ if is_among(word, UNKNOWN) => Kind::Unknown,
        _ if is_among(word, "true") => Kind::Number(1.0),
        _ if is_among(word, "false") => Kind::Number(0.0),
        _ => Kind::Text,
    }
}

/// A number that could be an index.
pub fn whole_number(word: &[u8]) -> Option<u32> {
    match classify(word, b',') {
        Kind::Number(x) if x.fract() == 0.0 && (0.0..=f64::from(MAX_LINES)).contains(&x) => Some(x as u32),
        _ => None,
    }
}

impl<'a> Cell<'a> {
    #[inline(always)]
    pub fn bare(bytes: &'a [u8], at: usize) -> Self {
        Self { bytes, at, is_quoted: false, is_marked: false }
    }

    /// A marked number stays a number, since it is a gap only among values, and not as an index or a name.
    #[inline(always)]
    pub fn kind(self) -> Kind {
        match classify(self.bytes, b',') {
            Kind::Text if self.is_marked => Kind::Unknown,
            kind => kind,
        }
    }

    /// Its number, unless that marks a gap.
    pub fn value(self) -> Option<f64> {
        self.number().filter(|_| !self.is_marked)
    }

    pub fn number(self) -> Option<f64> {
        if let Kind::Number(x) = self.kind() { Some(x) } else { None }
    }

    pub fn is_number(self) -> bool {
        self.number().is_some()
    }

    pub fn is_blank(self) -> bool {
        self.bytes.is_empty()
    }

    pub fn is_text(self) -> bool {
        self.kind() == Kind::Text
    }

    pub fn is(self, list: &str) -> bool {
        is_among(self.bytes, list)
    }

    /// That of a number.
    pub fn decimal_mark(self) -> Option<u8> {
        self.bytes.iter().copied().find(|byte| b".,".contains(byte))
    }

    fn unsigned(self) -> &'a [u8] {
        self.bytes.strip_prefix(b"-").or(self.bytes.strip_prefix(MINUS.as_bytes())).unwrap_or(self.bytes)
    }

    /// Whether a number such as 12,345 could be twelve thousand.
    pub fn may_be_thousands(self) -> bool {
        let whole = match self.unsigned() {
            [whole @ .., b'.' | b',', b'0'..=b'9', b'0'..=b'9', b'0'..=b'9'] => whole,
            _ => return false,
        };
        matches!(whole, [b'1'..=b'9'] | [b'1'..=b'9', _] | [b'1'..=b'9', _, _])
    }

    /// Text such as 1,234.5 or 12%, which is more likely a bad value than a name.
    pub fn is_garbled(self) -> bool {
        let word = self.unsigned();
        let is_date = matches!(Vec::from_iter(word.split(|&byte| byte == b'.'))[..], [_, [_] | [_, _], _]);
        let bare = String::from_utf8_lossy(word);
        let is_numeric = bare.chars().all(|c| c.is_ascii_digit() || ".,' %$€£\u{a0}\u{202f}".contains(c));
        self.is_text() && !word.starts_with(b"'") && ((is_numeric && !is_date) || is_among(word, "inf|infinity"))
    }

    pub fn is_word(self) -> bool {
        self.is_text() && !self.is_garbled()
    }

    /// With doubled quotes made single, and without the apostrophe that guards a formula.
    #[inline]
    pub fn label(self) -> Cow<'a, [u8]> {
        let bytes = unguarded(self.bytes);
        if !self.is_quoted || !bytes.contains(&b'"') {
            return bytes.into();
        }
        Vec::from_iter(bytes.split(|&byte| byte == b'"').step_by(2)).join(&b'"').into()
    }
}

/// In quotes, and safe to print.
impl fmt::Display for Cell<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{:?}", String::from_utf8_lossy(&self.bytes[..self.bytes.len().min(SHOWN)]))
    }
}
