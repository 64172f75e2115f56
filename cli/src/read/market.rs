//! Matrix Market files.

use super::cell::{Cell, Kind, classify, is_among};
use super::marks::{self, Marks};
use super::text::{Text, is_line_end};
use crate::Result;
use crate::matrix::{Axis, MAX_LINES, Matrix};
use crate::value::Value;

const MAX_LISTED: u64 = 1 << 53;
/// One more than the banner has, which is enough to refuse any longer line.
const MOST_WORDS: usize = 6;

#[derive(Clone)]
struct Lines<'a> {
    text: &'a Text,
    marks: &'a Marks,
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
            self.words.extend(words.take(MOST_WORDS).map(|bytes| Cell::bare(bytes, at)));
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

    /// `None` if it is unknown.
    fn value(&self, word: usize) -> Result<Option<f64>> {
        let cell = self.words[word];
        match self.kind(word) {
            kind if self.marks.contains(cell.bytes, kind) => Ok(None),
            Kind::Number(x) => Ok(Some(x)),
            Kind::Blank | Kind::Unknown => Ok(None),
            Kind::Text => self.refuse(format!("the value {cell} is not a finite number{}", marks::advice(cell))),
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
    is_complex: bool,
    is_hermitian: bool,
    /// 1 for symmetric or Hermitian, -1 for skew-symmetric, and else 0.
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
            is_complex: field.is("complex"),
            is_hermitian: symmetry.is("hermitian"),
            mirror: i64::from(symmetry.is("symmetric|hermitian")) - i64::from(symmetry.is("skew-symmetric")),
        };
        if !format.is("array|coordinate") {
            lines.refuse(format!("the format is {format}, but must be coordinate or array"))
        } else if !banner.is_integer && !field.is("real|double|complex|pattern") {
            lines.refuse(format!("the field is {field}, but must be real, complex, integer or pattern"))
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

    /// The entry across the diagonal from one with this value.
    fn mirrored(&self, value: Value) -> Value {
        let sign = self.mirror as f64;
        let imaginary_sign = if self.is_hermitian { -sign } else { sign };
        Value { real: sign * value.real, imaginary: value.imaginary.map(|part| imaginary_sign * part) }
    }

    /// The value in the words from `first` on. A complex one is unknown if either part is.
    fn value(&self, lines: &Lines, first: usize) -> Result<Option<Value>> {
        if self.is_pattern {
            return Ok(Some(Value::real(1.0)));
        }
        let real = lines.value(first)?;
        if self.is_complex {
            return Ok(real.zip(lines.value(first + 1)?).map(|(real, part)| Value { real, imaginary: Some(part) }));
        }
        if self.is_integer && real.is_some_and(|x| x.fract() != 0.0) {
            let word = lines.words[first];
            return lines.refuse(format!("the value {word} is not an integer, as the banner says it is"));
        }
        Ok(real.map(Value::real))
    }

    /// The entry on the present line, if it is known. An array's is at `place`, which counts from 1.
    fn entry(&self, lines: &Lines, [m, n]: [u64; 2], mut place: [u64; 2]) -> Result<Option<([u32; 2], Value)>> {
        let indices = if self.is_array { 0 } else { 2 };
        let count = indices + usize::from(!self.is_pattern) + usize::from(self.is_complex);
        if lines.words.len() != count {
            return lines.refuse(format!("an entry must have {count} number{}", if count > 1 { "s" } else { "" }));
        }
        if !self.is_array {
            place = [lines.whole(0, "the row", 1, m)?, lines.whole(1, "the column", 1, n)?];
        }
        let Some(value) = self.value(lines, indices)? else {
            return Ok(None);
        };
        if self.mirror != 0 && place[0] == place[1] && self.mirrored(value) != value {
            return lines.refuse(match self.is_hermitian {
                true => "a Hermitian matrix has real numbers on its diagonal",
                false => "a skew-symmetric matrix has zeros on its diagonal",
            });
        }
        Ok(Some((place.map(|index| index as u32 - 1), value)))
    }
}

/// Whether the text opens like a banner, even a faulty one.
pub fn has_banner(text: &Text) -> bool {
    let first = text.bytes[text.start..].trim_ascii_start().split(u8::is_ascii_whitespace).next().unwrap_or_default();
    first.starts_with(b"%%") || is_among(first, "%matrixmarket|%")
}

/// Whether the first line is meant as a banner, and is no mere comment.
pub fn is_meant(text: &Text) -> bool {
    const NAME: &[u8] = b"matrixmarket";
    let first = text.bytes[text.start..].trim_ascii_start().split(|&byte| is_line_end(byte)).next().unwrap_or_default();
    first.starts_with(b"%%") || first.windows(NAME.len()).any(|word| word.eq_ignore_ascii_case(NAME))
}

pub fn read(text: &Text, marks: &Marks) -> Result<Matrix> {
    let lines = &mut Lines { text, marks, at: text.start, next: text.start, words: Vec::new() };
    let banner = Banner::read(lines)?;
    let (shape @ [m, n], mut listed) = banner.size(lines)?;
    // A skew-symmetric array should leave out its diagonal. Only the count shows one that does not.
    let mut omits_diagonal = banner.is_array && banner.mirror < 0;
    let mut ahead = lines.clone();
    if omits_diagonal && std::iter::from_fn(|| ahead.advance(false).then_some(())).count() as u64 == listed + n {
        omits_diagonal = false;
        listed += n;
    }
    let axes = shape.map(|len| Axis::from_one(len as usize));
    let mut matrix = Matrix { axes, entries: Vec::new(), imaginary: banner.is_complex.then(Vec::new) };
    let mut place = [1 + u64::from(omits_diagonal), 1];
    let mut is_lower = None;
    for count in 0..listed {
        if !lines.advance(false) {
            return lines.refuse(format!("the file ends after {count} of {listed} entries"));
        }
        if let Some(([i, j], value)) = banner.entry(lines, shape, place)? {
            if banner.mirror != 0 && i != j {
                if *is_lower.get_or_insert(i > j) != (i > j) {
                    return lines.refuse("the banner allows one triangle, but both have entries");
                }
                matrix.push([j, i], banner.mirrored(value));
            }
            matrix.push([i, j], value);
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
    if omits_diagonal {
        (0..n as u32).for_each(|i| matrix.push([i, i], Value::real(0.0)));
    }
    match lines.advance(false) {
        true => lines.refuse(format!("more than the {listed} entries that were announced")),
        false => Ok(matrix),
    }
}
