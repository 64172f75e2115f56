//! Seeded numbers for sketches and probes.

use super::scalar::Scalar;
use super::tall::Tall;

/// SplitMix64, held here so that a seed gives the same bits whatever a dependency's version.
#[derive(Clone)]
pub struct Random(u64);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(seed)
    }

    /// Uniform, with mean 0 and variance 1.
    pub fn draw(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mut bits = self.0;
        bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        (bits ^ (bits >> 31)) as i64 as f64 * (3f64.sqrt() / i64::MAX as f64)
    }

    /// Normal, with mean 0 and variance 1, by the polar method.
    pub fn normal(&mut self) -> f64 {
        loop {
            let [x, y] = [self.draw(), self.draw()].map(|x| x / 3f64.sqrt());
            let square = x * x + y * y;
            if square > 0.0 && square < 1.0 {
                return x * (-2.0 * square.ln() / square).sqrt();
            }
        }
    }

    /// Another stream, which has nothing in common with this one.
    pub fn fork(mut self) -> Self {
        Self(self.draw().to_bits())
    }

    pub fn block(&mut self, rows: usize, columns: usize) -> Tall {
        Tall::from_fn(rows, columns, |_, _| self.draw())
    }

    /// Its entries have a mean square of 1.
    pub fn block_of(&mut self, scalar: Scalar, rows: usize, columns: usize) -> Tall {
        let parts = self.block(rows, columns * scalar.parts());
        parts.read_as(scalar).scaled((scalar.parts() as f64).sqrt().recip())
    }
}
