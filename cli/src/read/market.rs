//! Matrix Market files.

use super::cell::{Cell, Kind, classify, is_among};
use super::text::Text;
use crate::Result;
use crate::matrix::{Axis, Entry, MAX_LINES, Matrix};

const MAX_LISTED: u64 = 1 << 53;

#[derive(Clone)]
struct Lines<'a> {
    text: &'a Text,
    /// The starts of the present line and of the next.
    at: usize,
    next: usize,
    words: Vec<Cell<'a>>,
}

impl Lines<'_> {
    /// Splits the next line that holds anything into words. Returns false at the end of the file.
    fn advance(&mut self, keeps_comment: bool) -> bool {
        self.words.clear();
        while self.words.is_empty() && self.next < self.text.bytes.len() {
            let at = self.next;
            let end = self.text.line_end(self.next);
            self.at = at;
            self.next = self.text.next_line(end);
            let line =
                self.text.bytes[at..end].split(|&byte| byte == b'%' && !keeps_comment).next().unwrap_or_default();
            let words = line.split(|byte| b" \t\x0b\x0c".contains(byte)).filter(|word| !word.is_empty());
            self.words.extend(words.map(|bytes| Cell { bytes, at, is_quoted: false }));
        }
        !self.words.is_empty()
    }

    fn refuse<T>(&self, message: impl std::fmt::Display) -> Result<T> {
        self.text.refuse(self.at, message)
    }

    /// Fortran writes its exponent with a D.
    fn kind(&self, word: usize) -> Kind {
        let bytes = self.words[word].bytes;
        match classify(bytes, b'.') {
            Kind::Text => classify(
                &Vec::from_iter(bytes.iter().map(|&byte| if b"dD".contains(&byte) { b'e' } else { byte })),
                b'.',
            ),
            kind => kind,
        }
    }

    #[inline]
    fn whole(&self, word: usize, what: &str, low: u64, high: u64) -> Result<u64> {
        match self.kind(word) {
            Kind::Number(x) if x as u64 as f64 == x && (low..=high).contains(&(x as u64)) => Ok(x as u64),
            _ => {
                self.refuse(format!("{what} is {}, but must be a whole number from {low} to {high}", self.words[word]))
            }
        }
    }
}

struct Banner {
    is_array: bool,
    is_integer: bool,
    is_pattern: bool,
    /// 1 for symmetric, -1 for skew-symmetric, and else 0.
    mirror: i64,
}

impl Banner {
    fn read(lines: &mut Lines) -> Result<Self> {
        lines.advance(true);
        let (format, field, symmetry) = match lines.words[..] {
            [first, object, format, field, symmetry]
                if first.is("%%matrixmarket|%matrixmarket") && object.is("matrix") =>
            {
                (format, field, symmetry)
            }
            _ => {
                return lines.refuse("expected the banner \"%%MatrixMarket matrix FORMAT FIELD SYMMETRY\"");
            }
        };
        let banner = Self {
            is_array: format.is("array"),
            is_integer: field.is("integer|unsigned-integer"),
            is_pattern: field.is("pattern"),
            mirror: i64::from(symmetry.is("symmetric|hermitian")) - i64::from(symmetry.is("skew-symmetric")),
        };
        if !format.is("array|coordinate") {
            lines.refuse(format!("the format is {format}, but must be coordinate or array"))
        } else if !banner.is_integer && !field.is("real|double|pattern") {
            lines.refuse(format!("the field is {field}, but must be real, integer or pattern"))
        } else if banner.mirror == 0 && !symmetry.is("general") {
            lines.refuse(format!(
                "the symmetry is {symmetry}, but must be general, symmetric, hermitian or skew-symmetric"
            ))
        } else if banner.is_pattern && banner.is_array {
            lines.refuse("an array cannot have the field pattern")
        } else {
            Ok(banner)
        }
    }

    /// The shape, and how many entries follow.
    fn size(&self, lines: &mut Lines) -> Result<([u64; 2], u64)> {
        if !lines.advance(false) || lines.words.len() != 3 - usize::from(self.is_array) {
            let rest = if self.is_array { " and columns" } else { ", columns and entries" };
            return lines.refuse(format!("expected the numbers of rows{rest}"));
        }
        let m = lines.whole(0, "the number of rows", 1, MAX_LINES.into())?;
        let n = lines.whole(1, "the number of columns", 1, MAX_LINES.into())?;
        let listed = match (self.is_array, self.mirror) {
            (_, 1 | -1) if m != n => {
                return lines.refuse("a symmetric or skew-symmetric matrix must be square");
            }
            (false, _) => lines.whole(2, "the number of entries", 0, MAX_LISTED)?,
            (true, 0) => m * n,
            (true, mirror) => n * n.saturating_add_signed(mirror) / 2,
        };
        Ok(([m, n], listed))
    }

    /// The entry on the present line, if it is known. An array's is at `place`, which counts from 1.
    fn entry(&self, lines: &Lines, [m, n]: [u64; 2], mut place: [u64; 2]) -> Result<Option<Entry>> {
        let count = if self.is_array { 1 } else { 3 - usize::from(self.is_pattern) };
        if lines.words.len() != count {
            return lines.refuse(format!("an entry must have {count} number{}", if count > 1 { "s" } else { "" }));
        }
        if !self.is_array {
            place = [lines.whole(0, "the row", 1, m)?, lines.whole(1, "the column", 1, n)?];
        }
        let word = lines.words[count - 1];
        match if self.is_pattern { Kind::Number(1.0) } else { lines.kind(count - 1) } {
            Kind::Text => lines.refuse(format!("the value {word} is not a finite number")),
            Kind::Number(x) if self.is_integer && x.fract() != 0.0 => {
                lines.refuse(format!("the value {word} is not an integer, as the banner says it is"))
            }
            Kind::Number(x) if self.mirror < 0 && place[0] == place[1] && x != 0.0 => {
                lines.refuse("a skew-symmetric matrix has zeros on its diagonal")
            }
            Kind::Number(value) => Ok(Some(Entry { at: place.map(|index| index as u32 - 1), value })),
            Kind::Blank | Kind::Unknown => Ok(None),
        }
    }
}

/// Whether the text opens like a banner, even a faulty one.
pub fn has_banner(text: &Text) -> bool {
    let first = text.bytes[text.start..].trim_ascii_start().split(u8::is_ascii_whitespace).next().unwrap_or_default();
    first.starts_with(b"%%") || is_among(first, "%matrixmarket|%")
}

pub fn read(text: &Text) -> Result<Matrix> {
    let lines = &mut Lines { text, at: text.start, next: text.start, words: Vec::new() };
    let banner = Banner::read(lines)?;
    let (shape @ [m, n], mut listed) = banner.size(lines)?;
    // A skew-symmetric array should leave out its diagonal. Only the count shows one that does not.
    let mut omits_diagonal = banner.is_array && banner.mirror < 0;
    let mut ahead = lines.clone();
    if omits_diagonal && std::iter::from_fn(|| ahead.advance(false).then_some(())).count() as u64 == listed + n {
        omits_diagonal = false;
        listed += n;
    }
    let mut entries = Vec::new();
    let mut place = [1 + u64::from(omits_diagonal), 1];
    let mut is_lower = None;
    for count in 0..listed {
        if !lines.advance(false) {
            return lines.refuse(format!("the file ends after {count} of {listed} entries"));
        }
        if let Some(entry @ Entry { at: [i, j], value }) = banner.entry(lines, shape, place)? {
            if banner.mirror != 0 && i != j {
                if *is_lower.get_or_insert(i > j) != (i > j) {
                    return lines.refuse("the banner allows one triangle, but both have entries");
                }
                entries.push(Entry { at: [j, i], value: banner.mirror as f64 * value });
            }
            entries.push(entry);
        }
        place = match place {
            [i, j] if i < m => [i + 1, j],
            [_, j] if banner.mirror != 0 => [j + 1 + u64::from(omits_diagonal), j + 1],
            [_, j] => [1, j + 1],
        };
    }
    // A file that is cut within its last number looks whole in every other way.
    if text.line_end(lines.at) == text.bytes.len() {
        text.warn(lines.at, "no newline ends the last entry, so it may be cut short");
    }
    entries.extend((0..if omits_diagonal { n as u32 } else { 0 }).map(|i| Entry { at: [i, i], value: 0.0 }));
    match lines.advance(false) {
        true => lines.refuse(format!("more than the {listed} entries that were announced")),
        false => Ok(Matrix { axes: shape.map(|len| Axis::from_one(len as usize)), entries }),
    }
}
