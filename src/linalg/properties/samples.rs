//! The kernels over samples. All data are small whole numbers, so that no sum is rounded and
//! results must be equal whatever the order of the additions.

use std::ops::Range;

use proptest::collection::vec;
use proptest::prelude::*;
use pulp::Arch;

use crate::linalg::pair::{Pair, Side};
use crate::linalg::random::Random;
use crate::linalg::samples::kernel::{LOOKAHEAD, Run, Segment, Term};
use crate::linalg::samples::pattern::{Pattern, Spare};
use crate::linalg::tall::Tall;
use crate::runtime::{Pool, arch_for, padded};

/// The squared loss if `READS`, and otherwise a gradient that is already known.
struct Probe<'a, const READS: bool> {
    values: &'a [f64],
    /// Gets each sample's entry of the gradient.
    slopes: &'a mut [f64],
}

impl<const READS: bool> Term for Probe<'_, READS> {
    const READS_ENTRY: bool = READS;

    fn over(&mut self, samples: Range<usize>) -> impl FnMut(usize, f64) -> (f64, f64) {
        move |index, entry| {
            let slope = if READS { entry } else { 0.0 } - self.values[samples.start + index];
            self.slopes[samples.start + index] = slope;
            (slope * slope / 2.0, slope)
        }
    }
}

/// All that a pass gives. The products include their padding.
#[derive(PartialEq)]
struct Outcome {
    totals: [f64; 2],
    slopes: Vec<f64>,
    products: [Vec<f64>; 2],
}

impl Outcome {
    fn new(totals: [f64; 2], slopes: Vec<f64>, products: &Pair) -> Self {
        Self { totals, slopes, products: Side::BOTH.map(|side| products[side].data().to_vec()) }
    }
}

/// Which products a pass forms, and whether it reads X: the four kernels that a pattern runs.
#[derive(Clone, Copy, Debug)]
enum Job {
    Value,
    Gradient,
    Product(Side),
}

impl Job {
    fn reads_entries(self) -> bool {
        !matches!(self, Self::Product(_))
    }

    fn forms(self, side: Side) -> bool {
        match self {
            Self::Value => false,
            Self::Gradient => true,
            Self::Product(formed) => formed == side,
        }
    }
}

const JOBS: [Job; 4] = [Job::Value, Job::Gradient, Job::Product(Side::Left), Job::Product(Side::Right)];

struct Samples {
    positions: Vec<Pair<usize>>,
    values: Vec<f64>,
    factors: Pair,
}

impl Samples {
    fn new(shape: Pair<usize>, rank: usize, positions: Vec<Pair<usize>>, seed: u64) -> Self {
        let mut random = Random::new(seed);
        let mut whole = || (4.0 * random.draw()).round();
        Self {
            values: positions.iter().map(|_| whole()).collect(),
            factors: shape.map(|rows| Tall::from_fn(rows, rank, |_, _| whole())),
            positions,
        }
    }

    fn zero_products(&self) -> Pair {
        Pair::zeros(self.factors.shape(), self.factors.columns())
    }

    fn by_plain_loops(&self, job: Job) -> Outcome {
        let mut products = self.zero_products();
        let mut slopes = Vec::new();
        for (position, value) in self.positions.iter().zip(&self.values) {
            let row = |side: Side| self.factors[side].row(position[side]);
            let terms = row(Side::Left).iter().zip(row(Side::Right));
            let entry: f64 = terms.map(|(a, b)| a * b).sum();
            let slope = if job.reads_entries() { entry } else { 0.0 } - value;
            for side in Side::BOTH.into_iter().filter(|&side| job.forms(side)) {
                let sums = products[side].row_mut(position[side]).iter_mut();
                sums.zip(row(side.other())).for_each(|(sum, x)| *sum += slope * x);
            }
            slopes.push(slope);
        }
        let squares: f64 = slopes.iter().map(|slope| slope * slope).sum();
        Outcome::new([squares / 2.0, squares], slopes, &products)
    }

    fn by_kernel(&self, job: Job, arch: Arch) -> Outcome {
        match job {
            Job::Value => self.run::<true, false, false>(arch),
            Job::Gradient => self.run::<true, true, true>(arch),
            Job::Product(Side::Left) => self.run::<false, true, false>(arch),
            Job::Product(Side::Right) => self.run::<false, false, true>(arch),
        }
    }

    /// One run, in which neighbouring samples of the same row make a segment.
    fn run<const READS: bool, const ROWS: bool, const COLUMNS: bool>(&self, arch: Arch) -> Outcome {
        const START: u32 = 5;
        let mut end = START;
        let mut segment = |samples: &[Pair<usize>]| {
            end += samples.len() as u32;
            [samples[0].left as u32, end]
        };
        let by_row = self.positions.chunk_by(|a, b| a.left == b.left);
        let segments: Vec<Segment> = by_row.map(&mut segment).collect();
        let columns: Vec<u32> = self.positions.iter().map(|at| at.right as u32).collect();
        let mut products = self.zero_products();
        let mut slopes = vec![f64::NAN; columns.len()];
        let totals = Run::<_, ROWS, COLUMNS> {
            segments: &segments,
            start: START as usize,
            columns: &[&columns[..], &[u32::MAX; LOOKAHEAD]].concat(),
            stride: self.factors.left.stride(),
            row_factor: self.factors.left.data(),
            column_factor: self.factors.right.data(),
            row_product: products.left.data_mut(),
            first_row: 0,
            column_product: products.right.data_mut(),
            term: Probe::<READS> { values: &self.values, slopes: &mut slopes },
        }
        .run(arch);
        Outcome::new(totals, slopes, &products)
    }

    /// The samples sorted into a pattern, and the place of each in it.
    fn pattern(&self, pool: &Pool, max_rank: usize) -> (Pattern, Vec<usize>) {
        let shape = self.factors.shape();
        let count = self.positions.len();
        let position = |sample: usize| self.positions[sample];
        let (pattern, [origins]) = Pattern::new(pool, shape, max_rank, count, position, |k| [k]);
        let mut places = vec![usize::MAX; count];
        (0..count).for_each(|place| places[origins[place]] = place);
        (pattern, places)
    }

    fn by_pass<const READS: bool>(
        &self,
        job: Job,
        (pattern, places): &(Pattern, Vec<usize>),
        pool: &Pool,
        spare: &mut Spare,
    ) -> Outcome {
        let mut values = vec![f64::NAN; places.len()];
        for (&place, &value) in places.iter().zip(&self.values) {
            values[place] = value;
        }
        let mut products = self.zero_products();
        for side in Side::BOTH.into_iter().filter(|&side| job.forms(side)) {
            products[side].update(|_, _, _| f64::NAN);
        }
        let wanted = Pair {
            left: job.forms(Side::Left).then_some(&mut products.left),
            right: job.forms(Side::Right).then_some(&mut products.right),
        };
        let needed = |side: Side| (READS || job.forms(side.other())).then_some(&self.factors[side]);
        let mut slopes = vec![f64::NAN; places.len()];
        let factors = Pair::from_fn(needed);
        let totals = pattern.pass(pool, spare, factors, wanted, &mut slopes, |range, slopes| {
            let values = &values[range];
            Probe::<READS> { values, slopes }
        });
        let slopes = places.iter().map(|&place| slopes[place]).collect();
        Outcome::new(totals, slopes, &products)
    }
}

/// Every vector instruction set of this processor that can run rows of `stride` doubles.
fn instruction_sets(stride: usize) -> Vec<Arch> {
    #[cfg(target_arch = "x86_64")]
    let narrower = pulp::x86::V3::try_new().filter(|_| stride.is_multiple_of(4)).map(Arch::V3);
    #[cfg(not(target_arch = "x86_64"))]
    let narrower = None;
    narrower.into_iter().chain([arch_for(stride)]).collect()
}

/// Ranks on both sides of the longest row that each instruction set keeps in registers.
fn rank() -> impl Strategy<Value = usize> {
    prop_oneof![1..=12usize, 1..=100usize]
}

/// `count` positions. Some repeat, and a high `skew` crowds them into few rows and columns.
fn scattered(shape: Pair<usize>, count: usize, skew: i32, seed: u64) -> Vec<Pair<usize>> {
    let mut random = Random::new(!seed);
    let mut index = |size: usize| {
        let share = (random.draw().powi(2) / 3.0).sqrt().powi(skew);
        ((share * size as f64) as usize).min(size - 1)
    };
    (0..count).map(|_| shape.map(&mut index)).collect()
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(500))]

    #[test]
    fn every_simd_kernel_equals_the_portable_one(
        rank in rank(),
        segments in vec((0..9usize, vec(0..13usize, 1..30)), 0..8),
        seed: u64,
    ) {
        let positions = segments.iter().flat_map(|(row, columns)| {
            columns.iter().map(|&column| Pair::new(*row, column))
        });
        let samples = Samples::new(Pair::new(9, 13), rank, positions.collect(), seed);
        for job in JOBS {
            let portable = samples.by_kernel(job, Arch::Scalar);
            prop_assert!(portable == samples.by_plain_loops(job), "{job:?}");
            for arch in instruction_sets(padded(rank)) {
                prop_assert!(samples.by_kernel(job, arch) == portable, "{job:?} on {arch:?}");
            }
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(150))]

    #[test]
    fn a_pass_equals_plain_loops_however_it_is_split_into_blocks_and_threads(
        (m, n) in (1..150usize, 1..150usize),
        rank in rank(),
        count in prop_oneof![0..40usize, 0..30_000usize],
        skew in 1..6,
        // A pattern that expects a high rank has narrow blocks.
        max_rank in prop_oneof![Just(100), 100..30_000usize],
        threads in 1..5usize,
        seed: u64,
    ) {
        let shape = Pair::new(m, n);
        let samples = Samples::new(shape, rank, scattered(shape, count, skew, seed), seed);
        let pool = Pool::new(threads);
        let pattern = samples.pattern(&pool, max_rank);
        let mut spare = Spare::default();
        for job in JOBS {
            let found = if job.reads_entries() {
                samples.by_pass::<true>(job, &pattern, &pool, &mut spare)
            } else {
                samples.by_pass::<false>(job, &pattern, &pool, &mut spare)
            };
            prop_assert!(found == samples.by_plain_loops(job), "{job:?}");
        }
    }
}
