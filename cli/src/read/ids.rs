//! The rows or the columns of triplets: indices as far as they can be, and else labels.

use foldhash::HashMap;

use super::cell::{Cell, Kind};
use super::text::Text;
use crate::Result;
use crate::matrix::{Axis, Entry, MAX_LINES};

/// Indices are labels if most up to the largest do not occur, and more than this many.
const FEW_GAPS: usize = 16;

/// A different number for each label of up to 15 bytes, made without a loop.
#[inline(always)]
fn packed(label: &[u8]) -> Option<u128> {
    let halves = match (label.first_chunk().zip(label.last_chunk()), label.first_chunk().zip(label.last_chunk())) {
        _ if label.len() > 15 => return None,
        (Some((&first, &last)), _) => [u64::from_le_bytes(first), u64::from_le_bytes(last) >> 8],
        (_, Some((&first, &last))) => [first, last].map(|half| u32::from_le_bytes(half).into()),
        _ => [label.iter().fold(0, |key, &byte| key << 8 | u64::from(byte)), 0],
    };
    Some(u128::from(halves[0]) | u128::from(halves[1]) << 64 | (label.len() as u128) << 120)
}

/// The index that a cell of up to 8 digits holds, the first of which is not 0. It reads them all at once.
#[inline(always)]
fn short_index(text: &Text, cell: Cell) -> Option<u32> {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    let word =
        text.bytes[cell.at..].first_chunk().filter(|word| (1..=8).contains(&cell.bytes.len()) && word[0] != b'0')?;
    let digits = (u64::from_le_bytes(*word) ^ (ONES * u64::from(b'0'))) << (64 - 8 * cell.bytes.len());
    if (digits | digits.wrapping_add(ONES * 6)) & (ONES * 0xf0) != 0 {
        return None;
    }
    let pairs = (digits * 10 + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs * 100 + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    Some((fours.wrapping_mul(10_000) + (fours >> 32)) as u32)
}

/// Numbers each label in the order of arrival.
#[derive(Default)]
pub struct Labels {
    all: Vec<Box<[u8]>>,
    /// Those that fit in their key, which saves a miss of the cache for each record.
    short: HashMap<u128, u32>,
    long: HashMap<Box<[u8]>, u32>,
}

impl Labels {
    #[inline(always)]
    fn number(&mut self, label: &[u8]) -> u32 {
        let key = packed(label);
        if let Some(&number) = key.and_then(|key| self.short.get(&key)) {
            return number;
        }
        self.long.get(label).copied().unwrap_or_else(|| {
            let number = self.all.len() as u32;
            self.all.push(label.into());
            match key {
                Some(key) => self.short.insert(key, number),
                None => self.long.insert(label.into(), number),
            };
            number
        })
    }
}

#[derive(Default)]
pub struct Indices {
    has_zero: bool,
    largest: u32,
    /// Those of records whose value is unknown.
    bare: Vec<u32>,
}

pub enum Ids {
    Indices(Indices),
    Labels(Labels),
}

impl Ids {
    pub fn new(are_labels: bool) -> Self {
        match are_labels {
            true => Self::Labels(Labels::default()),
            false => Self::Indices(Indices::default()),
        }
    }

    /// A number for the cell, which `finish` turns into its line. `None` for a label among indices.
    #[inline(always)]
    pub fn take(
        &mut self,
        text: &Text,
        cell: Cell,
        what: &str,
        first: u32,
        mark: u8,
        has_value: bool,
    ) -> Result<Option<u32>> {
        let refuse = || {
            let advice = if cell.number() == Some(0.0) { "; --index-base 0 counts from 0" } else { "" };
            text.refuse(
                cell.at,
                format!("the {what} is {cell}, but must be a label, or a whole number from {first} on{advice}"),
            )
        };
        match self {
            Self::Labels(_) if cell.is_blank() => refuse(),
            Self::Labels(labels) => Ok(Some(labels.number(&cell.label()))),
            Self::Indices(indices) => {
                let index = match short_index(text, cell).ok_or_else(|| cell.kind()) {
                    Ok(index) => index,
                    Err(Kind::Text) => return Ok(None),
                    Err(Kind::Number(_)) if cell.may_be_thousands() && cell.decimal_mark() != Some(mark) => {
                        return text
                            .refuse(cell.at, format!("the {what} is {cell}: save it without thousands separators"));
                    }
                    // Such as an ISBN, whose zeros are part of it.
                    Err(Kind::Number(x))
                        if x >= f64::from(MAX_LINES) || matches!(cell.bytes, [b'0', b'0'..=b'9', ..]) =>
                    {
                        return Ok(None);
                    }
                    Err(Kind::Number(x)) if x >= f64::from(first) && f64::from(x as u32) == x => x as u32,
                    Err(_) => return refuse(),
                };
                indices.has_zero = indices.has_zero || index == 0;
                indices.largest = indices.largest.max(index);
                if !has_value {
                    indices.bare.push(index);
                }
                Ok(Some(index))
            }
        }
    }

    /// Takes in those of a later part of the file, and renumbers this `side` of its entries.
    pub fn absorb(&mut self, later: Self, entries: &mut [Entry], side: usize) {
        match (self, later) {
            (Self::Labels(own), Self::Labels(later)) => {
                let numbers = Vec::from_iter(later.all.iter().map(|label| own.number(label)));
                entries.iter_mut().for_each(|entry| entry.at[side] = numbers[entry.at[side] as usize]);
            }
            (Self::Indices(own), Self::Indices(later)) => {
                own.has_zero = own.has_zero || later.has_zero;
                own.largest = own.largest.max(later.largest);
                own.bare.extend(later.bare);
            }
            _ => unreachable!("all parts are read alike"),
        }
    }

    pub fn has_zero(&self) -> bool {
        matches!(self, Self::Indices(Indices { has_zero: true, .. }))
    }

    /// Turns this `side` of the entries into lines. Labels are put in order.
    pub fn finish(self, entries: &mut [Entry], side: usize, first: u32) -> Axis {
        match self {
            Self::Labels(labels) => {
                let mut labels = Vec::from_iter(labels.all.into_iter().zip(0u32..));
                labels.sort_unstable();
                let mut lines = vec![0; labels.len()];
                (0..).zip(&labels).for_each(|(line, label)| lines[label.1 as usize] = line);
                entries.iter_mut().for_each(|entry| entry.at[side] = lines[entry.at[side] as usize]);
                Axis::Labelled(labels.into_iter().map(|label| label.0).collect())
            }
            Self::Indices(Indices { largest, bare, .. }) => {
                // A bit for each index, whose pages cost nothing until they are touched.
                let mut marks = vec![0u64; largest as usize / 64 + 1];
                for index in entries.iter().map(|entry| entry.at[side]).chain(bare) {
                    marks[index as usize / 64] |= 1 << (index % 64);
                }
                let words = (0u32..).zip(&marks).filter(|word| *word.1 != 0);
                let used = words.flat_map(|(word, bits)| {
                    (0..64).filter(move |bit| bits >> bit & 1 == 1).map(move |bit| 64 * word + bit)
                });
                let used = Vec::from_iter(used);
                let len = (largest + 1 - first) as usize;
                if len - used.len() <= used.len().max(FEW_GAPS) {
                    entries.iter_mut().for_each(|entry| entry.at[side] -= first);
                    return Axis::Counted { first, len };
                }
                let mut before = vec![0; marks.len()];
                used.iter().enumerate().rev().for_each(|(line, &index)| before[index as usize / 64] = line as u32);
                for index in entries.iter_mut().map(|entry| &mut entry.at[side]) {
                    let word = *index as usize / 64;
                    *index = before[word] + (marks[word] & ((1 << (*index % 64)) - 1)).count_ones();
                }
                Axis::Labelled(used.iter().map(|index| index.to_string().into_bytes().into()).collect())
            }
        }
    }
}
