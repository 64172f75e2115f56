//! The known entries, and what the file calls their rows and columns.

use std::borrow::Cow;

use foldhash::HashMap;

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
}

impl Matrix {
    pub fn shape(&self) -> [usize; 2] {
        self.axes.each_ref().map(Axis::len)
    }
}
