//! A stable counting sort of the samples, on several threads.
//!
//! Writing to thousands of buckets at once misses the cache at every sample. So the samples are
//! first dealt into a few bins of neighbouring buckets, and each bin is then sorted in the cache.

use std::ops::Range;

use bytemuck::Pod;

use crate::runtime::{Buffer, Pool, even_ranges, prefetch, split_by};

/// A bin of this many samples and its copy fit in the L2 cache,
const BIN_SAMPLES: usize = 16_384;
/// and the ends of this many bins do.
const MOST_BINS: usize = 512;
/// The samples that pay for one more thread.
const TASK_SAMPLES: usize = 30_000;
const BATCH: usize = 128;

pub struct Sorted<T, const N: usize> {
    /// The number of samples in each bucket.
    pub lengths: Buffer<u32>,
    pub columns: Buffer<u32>,
    pub loads: [Buffer<T>; N],
}

/// Consecutive samples: each one's bucket within its bin, its column, and what else it carries.
struct Piece<'a, T, const N: usize> {
    keys: &'a mut [u16],
    columns: &'a mut [u32],
    loads: [&'a mut [T]; N],
}

/// Sorts `count` samples by the bucket that `locate` gives beside their column. The columns are
/// followed by `padding` zeros. The order does not depend on the threads.
pub fn sort<T: Pod + Send, const N: usize>(
    pool: &Pool,
    count: usize,
    padding: usize,
    buckets: usize,
    locate: impl Fn(usize) -> (usize, u32) + Sync + Copy,
    load: impl Fn(usize) -> [T; N] + Sync + Copy,
) -> Sorted<T, N> {
    let bin_buckets = buckets.div_ceil((count / BIN_SAMPLES).clamp(1, MOST_BINS));
    let shift = bin_buckets.next_power_of_two().ilog2().min(u16::BITS);
    let bins = buckets.div_ceil(1 << shift);
    let tasks = pool.tasks(count / TASK_SAMPLES);
    let tallies = pool.map(even_ranges(count, tasks), move |samples| {
        let mut tally = vec![0; bins];
        in_batches(samples, locate, |_, found| found.iter().for_each(|(bucket, _)| tally[bucket >> shift] += 1));
        tally
    });
    let mut keys = Buffer::zeros(count);
    let mut columns = Buffer::zeros(count + padding);
    let mut loads = [(); N].map(|()| Buffer::zeros(count));
    let mut all = Piece { keys: &mut keys, columns: &mut columns, loads: loads.each_mut().map(|load| &mut load[..]) };

    let sizes = (0..bins).flat_map(|bin| tallies.iter().map(move |tally| tally[bin]));
    let mut shares: Vec<Vec<_>> = (0..tasks).map(|_| Vec::with_capacity(bins)).collect();
    for (index, piece) in all.split(sizes).enumerate() {
        shares[index % tasks].push((0, piece));
    }
    pool.map(even_ranges(count, tasks).zip(shares), move |(samples, mut bins)| {
        // On the stack, what it refers to need not be read again after each store.
        let load = load;
        in_batches(samples, locate, |samples, found| {
            let mut places = [0; BATCH];
            for (place, (bucket, _)) in places.iter_mut().zip(found) {
                let filled = &mut bins[bucket >> shift].0;
                *place = *filled;
                *filled += 1;
            }
            for ((sample, &(bucket, column)), &at) in samples.zip(found).zip(&places) {
                let key = (bucket & ((1 << shift) - 1)) as u16;
                bins[bucket >> shift].1.put(at, key, column, load(sample));
            }
        });
    });

    let mut lengths = Buffer::zeros(buckets);
    let sizes = (0..bins).map(|bin| tallies.iter().map(|tally| tally[bin]).sum());
    let mut shares: Vec<Vec<_>> = (0..tasks).map(|_| Vec::new()).collect();
    let mut before = 0;
    for (bin, lengths) in all.split(sizes).zip(lengths.chunks_mut(1 << shift)) {
        let task = (before + bin.keys.len() as u64 / 2) * tasks as u64 / (count as u64 + 1);
        before += bin.keys.len() as u64;
        shares[task as usize].push((bin, lengths));
    }
    pool.map(shares, |share| {
        let largest = share.iter().map(|(bin, _)| bin.keys.len()).max();
        let mut places = Buffer::zeros(largest.unwrap_or(0));
        let mut columns = Buffer::zeros(places.len());
        let mut loads = Buffer::zeros(places.len());
        for (bin, lengths) in share {
            rank(bin.keys, lengths, &mut places);
            reorder(bin.columns, &places, &mut columns);
            for load in bin.loads {
                reorder(load, &places, &mut loads);
            }
        }
    });
    Sorted { lengths, columns, loads }
}

/// Hands `work` a few located samples at a time. A store whose address takes long to compute holds
/// up the loads after it, so the addresses are found first.
#[inline(always)]
fn in_batches(
    samples: Range<usize>,
    locate: impl Fn(usize) -> (usize, u32),
    mut work: impl FnMut(Range<usize>, &[(usize, u32)]),
) {
    let mut found = [(0, 0); BATCH];
    for first in samples.clone().step_by(BATCH) {
        let batch = first..samples.end.min(first + BATCH);
        for (to, sample) in found.iter_mut().zip(batch.clone()) {
            *to = locate(sample);
        }
        work(batch.clone(), &found[..batch.len()]);
    }
}

impl<T, const N: usize> Piece<'_, T, N> {
    fn split(&mut self, sizes: impl Iterator<Item = usize> + Clone) -> impl Iterator<Item = Piece<'_, T, N>> {
        let mut loads = self.loads.each_mut().map(|load| split_by(load, sizes.clone()));
        let pieces = split_by(self.keys, sizes.clone()).zip(split_by(self.columns, sizes));
        pieces.map(move |(keys, columns)| Piece {
            keys,
            columns,
            loads: loads.each_mut().map(|load| load.next().unwrap_or_default()),
        })
    }

    #[inline(always)]
    fn put(&mut self, at: usize, key: u16, column: u32, load: [T; N]) {
        self.keys[at] = key;
        self.columns[at] = column;
        // There are too many bins for the processor to foresee these.
        prefetch(self.keys.as_ptr().wrapping_add(at + 32));
        prefetch(self.columns.as_ptr().wrapping_add(at + 16));
        for (to, load) in self.loads.iter_mut().zip(load) {
            to[at] = load;
            prefetch(to.as_ptr().wrapping_add(at + 8));
        }
    }
}

/// Counts each key into `lengths`, and writes where each belongs.
fn rank(keys: &[u16], lengths: &mut [u32], places: &mut [u32]) {
    for (&key, place) in keys.iter().zip(&mut *places) {
        *place = lengths[usize::from(key)];
        lengths[usize::from(key)] += 1;
    }
    let before = |total: &mut u32, &len: &u32| Some(std::mem::replace(total, *total + len));
    let starts: Vec<u32> = lengths.iter().scan(0, before).collect();
    for (&key, place) in keys.iter().zip(places) {
        *place += starts[usize::from(key)];
    }
}

fn reorder<T: Copy>(items: &mut [T], places: &[u32], scratch: &mut [T]) {
    for (&item, &place) in items.iter().zip(places) {
        scratch[place as usize] = item;
    }
    items.copy_from_slice(&scratch[..items.len()]);
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::linalg::Random;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(40))]

        #[test]
        fn it_equals_the_standard_stable_sort_on_any_number_of_threads(
            count in prop_oneof![0..300usize, 0..200_000usize],
            buckets in prop_oneof![1..50usize, 1..1_000_000usize],
            skew in 1..12,
            threads in 1..6usize,
            seed: u64,
        ) {
            let mut random = Random::new(seed);
            let mut draw = |_| ((random.draw().powi(2) / 3.0).powi(skew) * buckets as f64) as usize % buckets;
            let keys: Vec<usize> = (0..count).map(&mut draw).collect();
            let locate = |sample: usize| (keys[sample], sample as u32);
            let sorted = sort(&Pool::new(threads), count, 2, buckets, locate, |k| [k, keys[k]]);

            let mut order = (0..count).collect::<Vec<_>>();
            let mut lengths = vec![0; buckets];
            order.sort_by_key(|&sample| keys[sample]);
            keys.iter().for_each(|&key| lengths[key] += 1);
            prop_assert!(*sorted.lengths == lengths && *sorted.loads[0] == order);
            prop_assert!(order.iter().map(|&k| keys[k]).eq(sorted.loads[1].iter().copied()));
            prop_assert!(order.iter().map(|&k| k as u32).chain([0, 0]).eq(sorted.columns.iter().copied()));
        }
    }
}
