//! Distinct positions grouped by the lines, rows or columns, of the longer side of X.

use std::ops::Range;

use crate::linalg::pair::{Pair, Side};
use crate::runtime::{Buffer, Pool};

/// The operations on whole rows that pay for one more thread.
const TASK_WORK: usize = 20_000;

/// Only lines with a sample are held, and each has its samples in ascending order.
pub struct Lines {
    /// The longer side.
    pub side: Side,
    /// The length of the shorter side.
    pub width: usize,
    /// Each line's index on its side.
    pub owners: Buffer<u32>,
    /// Each sample's index on the shorter side.
    pub indices: Buffer<u32>,
    /// The samples before each line, and last their total.
    starts: Buffer<u32>,
}

/// The items of a sequence, grouped by a key and otherwise in their order.
pub struct Groups {
    starts: Buffer<u32>,
    items: Buffer<u32>,
}

impl Groups {
    pub fn new(keys: usize, items: impl Iterator<Item = u32> + Clone, key: impl Fn(usize) -> u32) -> Self {
        let mut starts = Buffer::<u32>::zeros(keys + 2);
        let cursors = &mut starts[..];
        items.clone().for_each(|item| cursors[key(item as usize) as usize + 2] += 1);
        (2..keys + 2).for_each(|key| cursors[key] += cursors[key - 1]);
        let mut sorted = Buffer::zeros(cursors[keys + 1] as usize);
        let places = &mut sorted[..];
        for item in items {
            let cursor = &mut cursors[key(item as usize) as usize + 1];
            places[*cursor as usize] = item;
            *cursor += 1;
        }
        Self { starts, items: sorted }
    }

    #[inline]
    pub fn of(&self, key: usize) -> &[u32] {
        &self.items[self.starts[key] as usize..self.starts[key + 1] as usize]
    }
}

impl Lines {
    /// The place of a position that was left out.
    pub const NOWHERE: u32 = u32::MAX;

    /// Groups the `wanted` ones among `positions`, which are pairs of a line and an index within
    /// it. Also returns the sample that each position became.
    pub fn new(shape: Pair<usize>, positions: &[[u32; 2]], wanted: impl Fn(usize) -> bool) -> (Self, Buffer<u32>) {
        let side = shape.shorter().other();
        let (length, width) = shape.starting_at(side);
        let items = (0..positions.len() as u32).filter(|&item| wanted(item as usize));
        let by_index = Groups::new(width, items, |item| positions[item][1]);
        let sorted = Groups::new(length, by_index.items.iter().copied(), |item| positions[item][0]);
        drop(by_index);

        let repeats = || sorted.items.chunk_by(|&a, &b| positions[a as usize] == positions[b as usize]);
        let count = (0..length).filter(|&line| !sorted.of(line).is_empty()).count();
        let mut lines = Self {
            side,
            width,
            owners: Buffer::zeros(count),
            indices: Buffer::zeros(repeats().count()),
            starts: Buffer::zeros(count + 1),
        };
        let mut places = Buffer::zeros(positions.len());
        places.fill(Self::NOWHERE);
        let mut filled = 0;
        for (sample, items) in repeats().enumerate() {
            let [owner, index] = positions[items[0] as usize];
            filled += usize::from(filled == 0 || lines.owners[filled - 1] != owner);
            lines.owners[filled - 1] = owner;
            lines.starts[filled] = sample as u32 + 1;
            lines.indices[sample] = index;
            items.iter().for_each(|&item| places[item as usize] = sample as u32);
        }
        (lines, places)
    }

    pub fn count(&self) -> usize {
        self.owners.len()
    }

    /// The samples of some consecutive lines.
    #[inline(always)]
    pub fn span(&self, lines: Range<usize>) -> Range<usize> {
        self.starts[lines.start] as usize..self.starts[lines.end] as usize
    }

    #[inline(always)]
    pub fn samples(&self, line: usize) -> Range<usize> {
        self.span(line..line + 1)
    }

    /// The pairs of samples that share a line.
    pub fn pairs(&self) -> f64 {
        let pairs = |line| (self.samples(line).len() as f64 + 0.5).powi(2) / 2.0;
        (0..self.count()).map(pairs).sum()
    }

    /// One range of lines for each thread that a job of `work` operations a sample can keep busy.
    pub fn shares(&self, pool: &Pool, work: usize) -> Vec<Range<usize>> {
        let total = self.indices.len();
        let tasks = pool.tasks(total.saturating_mul(work) / TASK_WORK);
        let cut = |task| self.starts.partition_point(|&start| (start as usize) < total * task / tasks);
        (0..tasks).map(|task| cut(task)..cut(task + 1)).collect()
    }
}
