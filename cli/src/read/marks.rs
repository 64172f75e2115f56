//! The marks of a gap that `--missing` adds to the usual ones.

use super::cell::{Cell, Kind, classify};

#[derive(Clone, Default, PartialEq)]
pub struct Marks {
    words: Vec<String>,
    /// These match however they are written, so -999 is also -999.0.
    numbers: Vec<f64>,
}

impl<S: AsRef<str>> FromIterator<S> for Marks {
    fn from_iter<I: IntoIterator<Item = S>>(given: I) -> Self {
        let mut marks = Self::default();
        for mark in given {
            let mark = mark.as_ref().trim();
            match classify(mark.as_bytes(), b'.') {
                Kind::Number(x) => marks.numbers.push(x),
                _ => marks.words.push(mark.into()),
            }
        }
        marks
    }
}

impl Marks {
    /// `kind` is that of the `word` without these marks.
    pub(super) fn contains(&self, word: &[u8], kind: Kind) -> bool {
        match kind {
            Kind::Number(x) => self.numbers.contains(&x),
            _ => self.words.iter().any(|mark| mark.as_bytes().eq_ignore_ascii_case(word)),
        }
    }

    #[inline(always)]
    pub(super) fn apply(&self, record: &mut [Cell]) {
        if !self.words.is_empty() || !self.numbers.is_empty() {
            record.iter_mut().for_each(|cell| cell.is_marked = self.contains(cell.bytes, cell.kind()));
        }
    }
}

/// The end of a message about a cell that is no value. The flag is written as a shell takes it.
pub fn advice(cell: Cell) -> String {
    const LONGEST: usize = 20;
    let fits = |mark: &&str| mark.len() <= LONGEST && !mark.contains(|c: char| c.is_control() || "',".contains(c));
    let mark = str::from_utf8(cell.bytes).ok().filter(fits);
    mark.map_or(String::new(), |mark| format!("; if it marks a gap, give --missing '{mark}'"))
}
