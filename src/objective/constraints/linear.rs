//! Sparse linear constraints lower <= <A, X> <= upper, each scaled so that A has norm 1.
//!
//! Like the other forms that work on entries, they see a complex X with a real row for each part.

use crate::linalg::{Pair, Pattern, Structure};
use crate::runtime::{Buffer, Pool};

/// An entry of the A of constraint number `which`.
#[derive(Clone, Copy)]
pub struct Coefficient {
    pub which: usize,
    pub position: Pair<usize>,
    pub number: f64,
}

pub struct LinearConstraints {
    /// The positions that any constraint has, each once.
    pub(super) pattern: Pattern,
    /// Where each constraint's entries end, and for each entry its sample of the pattern and its number.
    ends: Buffer<u32>,
    samples: Buffer<u32>,
    numbers: Buffer<f64>,
    /// What each constraint has been divided by.
    pub norms: Buffer<f64>,
    /// The lower and the upper bound of each.
    pub bounds: Buffer<[f64; 2]>,
    /// The number that the caller gave the first.
    pub index_base: usize,
}

fn key(position: Pair<usize>) -> u64 {
    (position.left as u64) << 32 | position.right as u64
}

fn position(key: u64) -> Pair<usize> {
    Pair::new((key >> 32) as usize, key as u32 as usize)
}

/// Sorts entries of the form [constraint, key, bits of the number], and adds up those at one position.
fn merged(entries: &mut [[u64; 3]]) -> &mut [[u64; 3]] {
    entries.sort_unstable();
    let mut len = 0;
    for at in 0..entries.len() {
        if len > 0 && entries[at][..2] == entries[len - 1][..2] {
            entries[len - 1][2] = (f64::from_bits(entries[len - 1][2]) + f64::from_bits(entries[at][2])).to_bits();
        } else {
            entries[len] = entries[at];
            len += 1;
        }
    }
    &mut entries[..len]
}

impl LinearConstraints {
    pub fn new(
        pool: &Pool,
        shape: Pair<usize>,
        max_rank: usize,
        structure: Structure,
        coefficients: impl Iterator<Item = Coefficient> + Clone,
        mut bounds: Buffer<[f64; 2]>,
        index_base: usize,
    ) -> Self {
        let packed = |entry: Coefficient| [entry.which as u64, key(entry.position), entry.number.to_bits()];
        let mut entries = Buffer::collect(coefficients.filter(|entry| entry.number != 0.0).map(packed));
        let mut entries = merged(&mut entries);
        let mut norms = Buffer::<f64>::zeros(bounds.len());
        for &[which, _, bits] in entries.iter() {
            norms[which as usize] = norms[which as usize].hypot(f64::from_bits(bits));
        }
        for (norm, bounds) in norms.iter_mut().zip(bounds.iter_mut()) {
            *norm = if *norm > 0.0 { *norm } else { 1.0 };
            *bounds = bounds.map(|bound| bound / *norm);
        }
        // Half of a symmetric X tells all.
        if structure == Structure::Psd {
            entries.iter_mut().for_each(|entry| entry[1] = entry[1].max(entry[1].rotate_left(32)));
            entries = merged(entries);
        }

        let mut keys = Buffer::collect(entries.iter().map(|entry| entry[1]));
        keys.sort_unstable();
        let keys = Buffer::collect(keys.chunk_by(|a, b| a == b).map(|same| same[0]));
        let keys = &keys[..];
        let (pattern, [origins]) =
            Pattern::new(pool, shape, max_rank, keys.len(), move |at| position(keys[at]), |at| [at as u32]);
        let mut places = Buffer::<u32>::zeros(keys.len());
        (0..).zip(origins.iter()).for_each(|(place, &origin)| places[origin as usize] = place);

        let mut ends = Buffer::<u32>::zeros(bounds.len());
        entries.iter().for_each(|entry| ends[entry[0] as usize] += 1);
        (1..ends.len()).for_each(|which| ends[which] += ends[which - 1]);
        let mut samples = Buffer::zeros(entries.len());
        let mut numbers = Buffer::zeros(entries.len());
        for (at, &[which, key, bits]) in entries.iter().enumerate() {
            samples[at] = places[keys.partition_point(|&other| other < key)];
            numbers[at] = f64::from_bits(bits) / norms[which as usize];
        }
        Self { pattern, ends, samples, numbers, norms, bounds, index_base }
    }

    pub fn len(&self) -> usize {
        self.bounds.len()
    }

    /// How many numbers all constraints have.
    pub(super) fn entry_count(&self) -> usize {
        self.numbers.len()
    }

    /// The samples and the numbers of each constraint.
    fn rows(&self) -> impl Iterator<Item = (&[u32], &[f64])> {
        let (samples, numbers) = (&self.samples[..], &self.numbers[..]);
        self.ends.iter().scan(0, move |start, &end| {
            let range = std::mem::replace(start, end as usize)..end as usize;
            Some((&samples[range.clone()], &numbers[range]))
        })
    }

    /// Writes each <A, X>, from the `entries` of X on the pattern.
    pub(super) fn levels(&self, entries: &[f64], levels: &mut [f64]) {
        for (level, (samples, numbers)) in levels.iter_mut().zip(self.rows()) {
            *level = samples.iter().zip(numbers).map(|(&sample, number)| entries[sample as usize] * number).sum();
        }
    }

    /// Writes the `entries` on the pattern of the sum of each A times its weight.
    pub(super) fn combine(&self, weights: &[f64], entries: &mut [f64]) {
        entries.fill(0.0);
        for (&weight, (samples, numbers)) in weights.iter().zip(self.rows()) {
            samples.iter().zip(numbers).for_each(|(&sample, number)| entries[sample as usize] += weight * number);
        }
    }
}
