//! The threads and the tallies of one call.

use std::cell::Cell;

use super::pool::Pool;

/// A tally of operations.
#[derive(Default, Clone, Debug)]
pub struct Counter(Cell<u64>);

impl Counter {
    pub fn tick(&self) {
        self.add(1);
    }

    pub fn add(&self, count: u64) {
        self.0.set(self.0.get() + count);
    }

    pub fn get(&self) -> u64 {
        self.0.get()
    }
}

/// What a solve has done, counted where the work is done.
#[derive(Default, Clone, Debug)]
pub struct Counts {
    pub value_calls: Counter,
    /// As `value_calls`, without those that a lifted function takes for products.
    pub evaluations: Counter,
    pub gradient_calls: Counter,
    pub backtracks: Counter,
    pub rank_reductions: Counter,
    pub cone_projections: Counter,
    pub qr: Counter,
    pub small_svd: Counter,
    pub large_svd: Counter,
    pub eigenproblems: Counter,
}

/// The threads and tallies of one solve.
pub struct Context {
    pub pool: Pool,
    pub counts: Counts,
}

impl Context {
    /// `threads` = 0 takes all allowed cores.
    pub fn new(threads: usize) -> Self {
        Self { pool: Pool::new(threads), counts: Counts::default() }
    }
}
