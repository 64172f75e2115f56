//! The known entries, and what the file calls their rows and columns.

use std::borrow::Cow;

use foldhash::HashMap;

use crate::value::Value;

/// The most rows or columns that the library takes.
pub const MAX_LINES: u32 = i32::MAX as u32;

#[derive(Clone)]
pub enum Axis {
    /// Lines with consecutive numbers.
    Counted {
        first: u32,
        len: usize,
    },
    Labelled(Vec<Box<[u8]>>),
}

impl Axis {
    pub fn from_one(len: usize) -> Self {
        Self::Counted { first: 1, len }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Counted { len, .. } => *len,
            Self::Labelled(labels) => labels.len(),
        }
    }

    pub fn name(&self, index: usize) -> Cow<'_, [u8]> {
        match self {
            Self::Counted { first, .. } => (index + *first as usize).to_string().into_bytes().into(),
            Self::Labelled(labels) => Cow::from(&*labels[index]),
        }
    }

    /// Finds a line by its name. A whole number may be written in any way, such as 7.0.
    pub fn finder(&self) -> impl Fn(&[u8]) -> Option<usize> {
        let places: HashMap<&[u8], usize> = match self {
            Self::Counted { .. } => HashMap::default(),
            Self::Labelled(labels) => labels.iter().map(|label| &**label).zip(0..labels.len()).rev().collect(),
        };
        move |name| {
            let whole = || crate::read::whole_number(name);
            match *self {
                Self::Counted { first, len } => whole()?.checked_sub(first).map(|i| i as usize).filter(|&i| i < len),
                Self::Labelled(_) => places.get(name).or_else(|| places.get(whole()?.to_string().as_bytes())).copied(),
            }
        }
    }
}

/// Indices count from 0.
#[derive(Clone, Copy)]
pub struct Entry {
    pub at: [u32; 2],
    pub value: f64,
}

// SAFETY: it holds only numbers.
unsafe impl bytemuck::Zeroable for Entry {}

pub struct Matrix {
    /// The rows, and the columns.
    pub axes: [Axis; 2],
    pub entries: Vec<Entry>,
    /// The imaginary part of each entry, if the matrix is complex. They lie apart, so that real data pays nothing.
    pub imaginary: Option<Vec<f64>>,
}

/// A stretch of a matrix's entries.
#[derive(Clone, Copy)]
pub struct Known<'a> {
    pub entries: &'a [Entry],
    pub imaginary: Option<&'a [f64]>,
}

impl Known<'_> {
    pub fn iter(self) -> impl Iterator<Item = ([u32; 2], Value)> + Clone {
        self.entries.iter().enumerate().map(move |(k, entry)| {
            (entry.at, Value { real: entry.value, imaginary: self.imaginary.map(|parts| parts[k]) })
        })
    }

    pub fn split_at(self, count: usize) -> (Self, Self) {
        let (first, rest) = self.entries.split_at(count);
        (
            Self { entries: first, imaginary: self.imaginary.map(|parts| &parts[..count]) },
            Self { entries: rest, imaginary: self.imaginary.map(|parts| &parts[count..]) },
        )
    }
}

impl Matrix {
    pub fn real(axes: [Axis; 2], entries: Vec<Entry>) -> Self {
        Self { axes, entries, imaginary: None }
    }

    pub fn is_complex(&self) -> bool {
        self.imaginary.is_some()
    }

    pub fn known(&self) -> Known<'_> {
        Known { entries: &self.entries, imaginary: self.imaginary.as_deref() }
    }

    pub fn push(&mut self, at: [u32; 2], value: Value) {
        self.entries.push(Entry { at, value: value.real });
        if let Some(parts) = &mut self.imaginary {
            parts.push(value.imaginary.unwrap_or(0.0));
        }
    }

    pub fn swap(&mut self, a: usize, b: usize) {
        self.entries.swap(a, b);
        if let Some(parts) = &mut self.imaginary {
            parts.swap(a, b);
        }
    }

    pub fn shape(&self) -> [usize; 2] {
        self.axes.each_ref().map(Axis::len)
    }
}
