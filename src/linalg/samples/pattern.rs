//! The positions of the samples, laid out for fast passes, and the split of a pass among threads.
//!
//! Inside, the longer side of X is called its rows. Samples are sorted by block of columns and then
//! by row, so a pass streams the rows while one block of the other factor stays in the L2 cache.

use std::ops::Range;

use bytemuck::Pod;

use super::kernel::{LOOKAHEAD, Run, Segment, Term};
use super::sort::sort;
use crate::linalg::pair::{Pair, Side};
use crate::linalg::tall::Tall;
use crate::runtime::{Buffer, Pool, arch_for, padded, split_by, vectorized};

/// The bytes of a block of the column factor and of its product: a common L2 cache.
const BLOCK_BYTES: usize = 1 << 20;
/// Up to this many blocks' worth of bytes, what misses the L2 cache is found in the L3.
const BLOCKS_IN_L3: usize = 4;
/// Blocks are widened until a row has about this many samples in each, since a short segment
/// costs as much as several misses to the L3 cache, or one to memory.
const MIN_SEGMENT: [usize; 2] = [64, 12];
/// The samples times the row length that pay for one more thread.
const TASK_WORK: usize = 200_000;

/// Validated positions.
pub struct Pattern {
    shape: Pair<usize>,
    /// The side whose indices are `columns`.
    column_side: Side,
    /// Padded for the kernel's look-ahead.
    columns: Buffer<u32>,
    segments: Buffer<Segment>,
    /// The range of `segments` that each block holds.
    blocks: Vec<Range<usize>>,
    /// The number of samples before each row, and last their total.
    before_row: Buffer<u32>,
}

/// Each further thread's own copy of the product on the column side.
#[derive(Default)]
pub struct Spare(Vec<Buffer<f64>>);

/// Where a pass puts gradient * right (on the left side) and gradient' * left (on the right).
pub type Products<'a> = Pair<Option<&'a mut Tall>>;

/// One thread's share of a pass.
struct Task<'a, 'b> {
    first_row: usize,
    /// For each block, the segments and the part of the per-sample output that goes with them.
    runs: Vec<(Range<usize>, &'a mut [f64])>,
    row_product: &'b mut [f64],
    column_product: &'b mut [f64],
}

impl Pattern {
    /// Sorts `count` positions, which must be in range, and with them the numbers that each sample
    /// has as its `load`. `count` must fit in 32 bits.
    pub fn new<T: Pod + Send, const N: usize>(
        pool: &Pool,
        shape: Pair<usize>,
        max_rank: usize,
        count: usize,
        position: impl Fn(usize) -> Pair<usize> + Sync + Copy,
        load: impl Fn(usize) -> [T; N] + Sync + Copy,
    ) -> (Self, [Buffer<T>; N]) {
        let column_side = shape.shorter();
        let (width, rows) = shape.starting_at(column_side);
        let for_cache = (width * padded(max_rank) * 2 * size_of::<f64>()).div_ceil(BLOCK_BYTES);
        let min_segment = MIN_SEGMENT[usize::from(for_cache > BLOCKS_IN_L3)];
        let blocks = for_cache.min(count / (rows * min_segment)).clamp(1, width);
        let reciprocal = ((blocks as u64) << 32) / width as u64;
        let locate = move |sample| {
            let (column, row) = position(sample).starting_at(column_side);
            let block = (column as u64 * reciprocal) >> 32;
            (block as usize * rows + row, column as u32)
        };

        let sorted = sort(pool, count, LOOKAHEAD, blocks * rows, locate, load);

        let mut segments = Buffer::zeros(sorted.lengths.iter().filter(|&&len| len > 0).count());
        let mut before_row = Buffer::<u32>::zeros(rows + 1);
        let mut ranges = Vec::new();
        let mut filled = 0;
        let mut total = 0;
        for block in sorted.lengths.chunks(rows) {
            let first = filled;
            for (row, len) in block.iter().enumerate().filter(|(_, len)| **len > 0) {
                before_row[row + 1] += len;
                total += len;
                segments[filled] = [row as u32, total];
                filled += 1;
            }
            ranges.push(first..filled);
        }
        (0..rows).for_each(|row| before_row[row + 1] += before_row[row]);
        let pattern = Self { shape, column_side, columns: sorted.columns, segments, blocks: ranges, before_row };
        (pattern, sorted.loads)
    }

    pub fn shape(&self) -> Pair<usize> {
        self.shape
    }

    pub fn len(&self) -> usize {
        self.columns.len() - LOOKAHEAD
    }

    /// Where the segment with this index starts.
    fn start_of(&self, segment: usize) -> usize {
        let previous = segment.checked_sub(1);
        previous.map_or(0, |previous| self.segments[previous][1] as usize)
    }

    /// The lines of the longer side whose index is a multiple of `every`, in pieces: each is a line
    /// and some of its samples.
    pub fn pieces(&self, every: usize) -> impl Iterator<Item = (usize, Range<usize>)> {
        let segments = self.segments.iter().enumerate();
        let picked = segments.filter(move |(_, segment)| (segment[0] as usize).is_multiple_of(every));
        picked.map(|(index, &[row, end])| (row as usize, self.start_of(index)..end as usize))
    }

    /// Calls `visit` with the number and the position of each sample in [`Self::pieces`].
    pub fn for_each_in(&self, every: usize, mut visit: impl FnMut(usize, Pair<usize>)) {
        for (row, samples) in self.pieces(every) {
            for sample in samples {
                visit(sample, Pair::with(self.column_side, self.columns[sample] as usize, row));
            }
        }
    }

    /// The side whose lines [`Self::runs`] follows.
    pub fn line_side(&self) -> Side {
        self.column_side.other()
    }

    /// All samples in order: each run is a line, some of its samples, and their indices across.
    #[inline(always)]
    pub fn runs(&self) -> impl Iterator<Item = (usize, Range<usize>, &[u32])> {
        let columns = &self.columns[..];
        let mut start = 0;
        self.segments.iter().map(move |&[row, end]| {
            let samples = std::mem::replace(&mut start, end as usize)..end as usize;
            (row as usize, samples.clone(), &columns[samples])
        })
    }

    /// The number and the position of each sample, in order.
    pub fn positions(&self) -> impl Iterator<Item = (usize, Pair<usize>)> {
        self.runs().flat_map(move |(row, samples, columns)| {
            let position = move |&column| Pair::with(self.column_side, column as usize, row);
            samples.zip(columns.iter().map(position))
        })
    }

    /// Calls `visit` for each distinct position with the sum of `amount` over its samples, unless
    /// that sum is zero.
    pub fn for_each_sum(&self, amount: impl Fn(usize) -> f64, mut visit: impl FnMut(Pair<usize>, f64)) {
        let mut sums = Buffer::<f64>::zeros(self.shape[self.column_side]);
        let sums = &mut sums[..];
        let mut first = 0;
        for &[row, end] in self.segments.iter() {
            let columns = &self.columns[first..end as usize];
            for (sample, &column) in (first..).zip(columns) {
                sums[column as usize] += amount(sample);
            }
            for &column in columns {
                let sum = std::mem::take(&mut sums[column as usize]);
                if sum != 0.0 {
                    visit(Pair::with(self.column_side, column, row).map(|i| i as usize), sum);
                }
            }
            first = end as usize;
        }
    }

    /// One pass over the samples. `term` is given each run's positions and its part of `output`,
    /// which is empty or has an entry for every sample. A factor that neither the term nor a
    /// product needs may be `None`. Returns the sum of the terms and of the squared slopes.
    pub fn pass<'a, T: Term>(
        &self,
        pool: &Pool,
        spare: &mut Spare,
        factors: Pair<Option<&Tall>>,
        products: Products,
        output: &'a mut [f64],
        term: impl Fn(Range<usize>, &'a mut [f64]) -> T + Sync,
    ) -> [f64; 2] {
        let stride = factors.left.or(factors.right).map_or(1, Tall::stride);
        let factors = factors.map(|factor| factor.map_or(&[][..], Tall::data));
        let (column_factor, row_factor) = factors.starting_at(self.column_side);
        let products = products.map(|product| product.map_or(&mut [][..], Tall::data_mut));
        let (column_product, row_product) = products.starting_at(self.column_side);
        let wanted = (!row_product.is_empty(), !column_product.is_empty());

        // A thread's own column product must not cost more than the samples that it takes over.
        let worth = self.len() * (stride + 4) / TASK_WORK;
        let count = pool.tasks(worth.min(self.len() / (2 * self.shape[self.column_side])));
        let copies = spare.prepare(count - 1, column_product.len());
        let column_products = std::iter::once(&mut *column_product).chain(copies);
        let tasks = self.split(count, stride, output, row_product, column_products.collect());

        let arch = arch_for(stride);
        let totals = pool.map(tasks, |task| {
            task.row_product.fill(0.0);
            task.column_product.fill(0.0);
            let mut totals = [0.0; 2];
            for (segments, output) in task.runs {
                let samples = self.start_of(segments.start)..self.start_of(segments.end);
                macro_rules! run {
                    ($rows:literal, $columns:literal) => {
                        Run::<T, $rows, $columns> {
                            segments: &self.segments[segments],
                            start: samples.start,
                            columns: &self.columns[samples.start..],
                            stride,
                            row_factor,
                            column_factor,
                            row_product: &mut *task.row_product,
                            first_row: task.first_row,
                            column_product: &mut *task.column_product,
                            term: term(samples, output),
                        }
                        .run(arch)
                    };
                }
                // The constant conditions keep kernels that cannot occur out of the library.
                let sums = match wanted {
                    (true, true) => run!(true, true),
                    _ if T::READS_ENTRY => run!(false, false),
                    (true, false) => run!(true, false),
                    (false, _) => run!(false, true),
                };
                totals = [totals[0] + sums[0], totals[1] + sums[1]];
            }
            totals
        });
        spare.add_to(pool, count - 1, column_product);
        [0, 1].map(|which| totals.iter().fold(0.0, |sum, part| sum + part[which]))
    }

    /// Cuts the rows into `count` ranges with equal numbers of samples.
    fn split<'a, 'b>(
        &self,
        count: usize,
        stride: usize,
        output: &'a mut [f64],
        row_product: &'b mut [f64],
        column_products: Vec<&'b mut [f64]>,
    ) -> Vec<Task<'a, 'b>> {
        let rows = self.before_row.len() - 1;
        let cut = |task: usize| {
            let share = self.len() * task / count;
            self.before_row.partition_point(|&before| (before as usize) < share)
        };
        let cuts: Vec<usize> = (0..count).map(cut).chain([rows]).collect();
        let row_products = split_by(row_product, cuts.windows(2).map(|w| (w[1] - w[0]) * stride));
        let shares = cuts.iter().zip(row_products).zip(column_products);
        let mut tasks: Vec<_> = shares
            .map(|((&first_row, row_product), column_product)| Task {
                first_row,
                runs: Vec::with_capacity(self.blocks.len()),
                row_product,
                column_product,
            })
            .collect();
        let segments = self.blocks.iter().flat_map(|block| {
            let own = &self.segments[block.clone()];
            let find = move |row| block.start + own.partition_point(|s| (s[0] as usize) < row);
            cuts.windows(2).map(move |rows| find(rows[0])..find(rows[1]))
        });
        let lengths = segments.clone().map(|s| self.start_of(s.end) - self.start_of(s.start));
        for (index, run) in segments.zip(split_by(output, lengths)).enumerate() {
            tasks[index % count].runs.push(run);
        }
        tasks
    }
}

impl Spare {
    /// `count` arrays of `len` doubles, with any contents.
    pub fn prepare(&mut self, count: usize, len: usize) -> impl Iterator<Item = &mut [f64]> {
        self.0.resize_with(self.0.len().max(count), Buffer::default);
        self.0[..count].iter_mut().map(move |copy| {
            let capacity = copy.len().max(len);
            &mut copy.make(capacity)[..len]
        })
    }

    /// Adds the first `count` arrays to `sum`, in a fixed order.
    pub fn add_to(&self, pool: &Pool, count: usize, sum: &mut [f64]) {
        const CHUNK: usize = 8192;
        if count == 0 {
            return;
        }
        pool.map(sum.chunks_mut(CHUNK).enumerate(), |(index, chunk)| {
            for copy in &self.0[..count] {
                let pairs = chunk.iter_mut().zip(&copy[index * CHUNK..]);
                vectorized(
                    #[inline(always)]
                    || pairs.for_each(|(sum, x)| *sum += x),
                );
            }
        });
    }
}
