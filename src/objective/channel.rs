//! The caller's sum, with a check that it gave every process the same bits.
//!
//! Processes that got different bits may next ask for sums of different lengths, and then hang. So
//! each exchange carries a checksum of the one before it, and has the same length. Before the
//! length changes or the call ends, an exchange of the old length carries the checksum alone.

use crate::error::{Error, ensure, error};
use crate::runtime::Buffer;

/// Replaces a buffer with its sum over all processes, or returns a code.
pub type SumFunction<'a> = dyn FnMut(&mut [f64]) -> Result<(), i32> + 'a;

/// The doubles that a [`ballot`] takes.
const BALLOT: usize = 2;

pub struct Channel<'a> {
    sum: Box<SumFunction<'a>>,
    staging: Buffer<f64>,
    /// How many there are, from the first exchange of a call on.
    pub processes: f64,
    /// The length of the latest exchange, and a checksum of all since the length last changed.
    unconfirmed: Option<(usize, u64)>,
}

/// What a process adds to a sum that is to tell whether all hold the same `number`.
pub fn ballot(number: u16) -> [f64; BALLOT] {
    [number.into(), f64::from(number).powi(2)]
}

/// Numbers are all equal exactly when their count times their sum of squares is their squared sum.
/// Both sums are whole, so rounding gives one verdict even where their last bits differ.
pub fn is_unanimous(processes: f64, ballots: &[f64]) -> bool {
    let [count, sum, squares] = [processes, ballots[0], ballots[1]].map(|x| x.round() as u128);
    count.checked_mul(squares) == sum.checked_pow(2)
}

pub fn checksum(words: impl Iterator<Item = u64>) -> u64 {
    words.fold(0, |hash: u64, word| {
        let mixed = (hash ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        mixed ^ (mixed >> 32)
    })
}

impl<'a> Channel<'a> {
    pub fn new(sum: Box<SumFunction<'a>>) -> Self {
        Self { sum, staging: Buffer::default(), processes: 1.0, unconfirmed: None }
    }

    /// The sums of the `len` numbers that `write` gives.
    pub fn exchange(&mut self, len: usize, write: impl FnOnce(&mut [f64])) -> Result<&[f64], Error> {
        if self.unconfirmed.is_some_and(|(latest, _)| latest != len) {
            self.close()?;
        }
        let earlier = self.unconfirmed.map_or(0, |(_, hash)| hash);
        self.send(len, write)?;
        let sums = &self.staging[BALLOT..][..len];
        let words = std::iter::once(earlier).chain(sums.iter().map(|x| x.to_bits()));
        self.unconfirmed = Some((len, checksum(words)));
        Ok(sums)
    }

    /// Confirms the latest exchange.
    pub fn close(&mut self) -> Result<(), Error> {
        let latest = self.unconfirmed;
        latest.map_or(Ok(()), |(len, _)| self.send(len, |zeros| zeros.fill(0.0)))
    }

    /// Leaves nothing unconfirmed, so that no exchange follows a failed one.
    fn send(&mut self, len: usize, write: impl FnOnce(&mut [f64])) -> Result<(), Error> {
        let hash = self.unconfirmed.take().map_or(0, |(_, hash)| hash);
        let capacity = self.staging.len().max(BALLOT + len);
        let buffer = &mut self.staging.make(capacity)[..BALLOT + len];
        buffer[..BALLOT].copy_from_slice(&ballot((hash >> 48) as u16));
        write(&mut buffer[BALLOT..]);
        (self.sum)(buffer).map_err(|code| error!(Callback, "the sum callback returned {code}"))?;
        ensure!(
            is_unanimous(self.processes, buffer),
            Process,
            "the sum callback gave the processes results that differ, if only in the last bit; add on one process and broadcast the result, as crfdr_mpi.h does"
        );
        Ok(())
    }
}
