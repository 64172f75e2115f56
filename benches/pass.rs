//! Times the fused pass, a loop that only moves the same memory, and a whole iteration, in turn.
//! The pass is private to the library, so its modules are compiled into this program.
#![allow(dead_code, unused_imports, unused_macros)]

#[path = "../src/error.rs"]
mod error;
#[path = "../src/linalg/mod.rs"]
mod linalg;
#[path = "../src/objective/mod.rs"]
mod objective;
#[path = "../src/runtime/mod.rs"]
mod runtime;

use std::cell::RefCell;
use std::hint::black_box;
use std::time::Instant;

use linalg::{Pair, Random, Side, Tall};
use objective::{Loss, Objective, SampledData, UnderLoss};
use runtime::{Buffer, Pool, vectorized};

// The size of the workload `easy`.
const SIDE: usize = 10_000;
const RANK: usize = 10;
const COUNT: usize = 999_500;
const THREADS: usize = 2;

type Row = [f64; 12];

/// The samples by row.
struct Sorted {
    ends: Vec<usize>,
    columns: Buffer<u32>,
    values: Buffer<f64>,
}

#[inline(always)]
fn add(sum: &mut Row, row: Row) {
    *sum = std::array::from_fn(|k| sum[k] + row[k]);
}

/// Reads every sample and its rows of both factors, and adds into both products. Nothing waits for
/// an inner product, and nothing is multiplied.
fn move_memory(pool: &Pool, samples: &Sorted, x: &Pair, by_row: &mut Tall, copies: &mut [Tall]) {
    let rows = x.as_ref().map(|factor| factor.data().as_chunks::<12>().0);
    let columns = &samples.columns[..];
    let values = &samples.values[..];
    let shares = by_row.data_mut().chunks_mut(SIDE / THREADS * 12);
    pool.map(shares.zip(copies).enumerate(), |(task, (share, copy))| {
        copy.data_mut().fill(0.0);
        let by_column = copy.data_mut().as_chunks_mut::<12>().0;
        vectorized(
            #[inline(always)]
            || {
                for (i, out) in (task * SIDE / THREADS..).zip(share.as_chunks_mut::<12>().0) {
                    let own = rows.left[i];
                    let mut sum = [0.0; 12];
                    let mut bits = 0;
                    let range = samples.ends[i]..samples.ends[i + 1];
                    for (&j, value) in columns[range.clone()].iter().zip(&values[range]) {
                        bits ^= value.to_bits();
                        add(&mut sum, rows.right[j as usize]);
                        add(&mut by_column[j as usize], own);
                    }
                    *out = sum;
                    black_box(bits);
                }
            },
        );
    });
}

fn median(mut seconds: Vec<f64>) -> f64 {
    seconds.sort_by(f64::total_cmp);
    seconds[seconds.len() / 2]
}

fn time(mut work: impl FnMut()) -> f64 {
    let once = |_| {
        let started = Instant::now();
        work();
        started.elapsed().as_secs_f64()
    };
    median((0..15).map(once).collect())
}

fn iteration(positions: crfdr::Positions, values: &[f64]) -> Result<f64, crfdr::Error> {
    let times = RefCell::new(Vec::new());
    let mut solver = crfdr::Solver::new(SIDE, SIDE, RANK)?;
    solver.set_sampled_data(positions, values, None)?;
    solver.set_number("threads", THREADS as f64)?;
    solver.set_progress(Some(Box::new(|progress: &crfdr::Progress| {
        times.borrow_mut().push(progress.seconds);
        false
    })));
    solver.solve()?;
    drop(solver);
    let times = times.into_inner();
    Ok(median(times.windows(2).map(|w| w[1] - w[0]).collect()))
}

fn main() -> Result<(), crfdr::Error> {
    let mut random = Random::new(1);
    let shape = Pair::from_fn(|_| SIDE);
    let mut index = || ((random.draw() / 12f64.sqrt() + 0.5) * SIDE as f64) as usize % SIDE;
    let mut positions: Vec<_> = (0..COUNT).map(|_| (index(), index())).collect();
    positions.sort_by_key(|position| position.0);
    let [truth, x] = [(); 2].map(|()| shape.map(|rows| random.block(rows, RANK)));

    let ends = (0..=SIDE).map(|i| positions.partition_point(|position| position.0 < i));
    let mut sorted = Sorted { ends: ends.collect(), columns: Buffer::zeros(COUNT), values: Buffer::zeros(COUNT) };
    for (k, &(i, j)) in positions.iter().enumerate() {
        let terms = truth.left.row(i).iter().zip(truth.right.row(j));
        sorted.columns[k] = j as u32;
        sorted.values[k] = terms.map(|(a, b)| a * b).sum();
    }
    let position = |k: usize| Pair::with(Side::Left, positions[k].0, positions[k].1);
    let mut data = SampledData::new(&Pool::new(THREADS), shape, RANK, position, &sorted.values, None);
    let (rows, cols): (Vec<_>, Vec<_>) = positions.iter().map(|p| (p.0 as i64, p.1 as i64)).unzip();

    let mut f = UnderLoss { data: &mut data, loss: Loss::Squared };
    let mut products = Pair::zeros(shape, RANK);
    let mut copies = vec![Tall::zeros(SIDE, RANK); THREADS];
    for _ in 0..15 {
        let pool = Pool::new(THREADS);
        let memory = time(|| move_memory(&pool, &sorted, &x, &mut products.left, &mut copies));
        let pass = time(|| assert!(f.gradient(&pool, &x, products.as_mut(), false).is_ok()));
        drop(pool);
        let whole = iteration(crfdr::Positions::new(&rows, &cols, 0), &sorted.values)?;
        println!("{memory} {pass} {whole}");
    }
    Ok(())
}
