//! The processes that share a solve. All that they have in common is a sum.
//!
//! Every process runs the same arithmetic on the same sums, and so takes the same decisions. What
//! only one of them knows, such as a failure or a stop, rides along with the next sum as a flag.

use super::{Call, Fault, Totals};
use crate::error::{Error, Flow, Halt, ensure, error};
use crate::linalg::{Buffer, Tall};

/// Replaces a buffer with its sum over all processes, or returns a code.
pub type SumFunction<'a> = dyn FnMut(&mut [f64]) -> Result<(), i32> + 'a;

pub struct Team<'a> {
    sum: Box<SumFunction<'a>>,
    staging: Buffer<f64>,
}

impl<'a> Team<'a> {
    pub fn new(sum: Box<SumFunction<'a>>) -> Self {
        let staging = Buffer::default();
        Self { sum, staging }
    }

    pub fn sum(&mut self, buffer: &mut [f64]) -> Result<(), Error> {
        (self.sum)(buffer).map_err(sum_failed)
    }

    /// Checks that no process has failed and that all hold the same value for each item.
    pub fn agree(&mut self, own: Result<(), Error>, items: &[(&str, f64)]) -> Result<(), Error> {
        // Numbers are all equal exactly when their count times their sum of squares is their
        // squared sum. In limbs of 16 bits those sums are exact.
        let limbs = |x: f64| [0, 16, 32, 48].map(|shift| f64::from((x.to_bits() >> shift) as u16));
        let mut buffer = vec![1.0, f64::from(own.is_err())];
        let limbs = items.iter().flat_map(|item| limbs(item.1 + 0.0));
        buffer.extend(limbs.flat_map(|limb| [limb, limb * limb]));
        self.sum(&mut buffer)?;
        own?;
        let processes = buffer[0] as u128;
        ensure!(buffer[1] == 0.0, Process, "{}", others_failed(buffer[1]));
        for ((name, value), sums) in items.iter().zip(buffer[2..].chunks(8)) {
            let equal = |sums: &[f64]| processes * sums[1] as u128 == (sums[0] as u128).pow(2);
            ensure!(
                sums.chunks(2).all(equal),
                Process,
                "the processes differ in {name}, which is {value} on this one"
            );
        }
        Ok(())
    }

    /// Sums an evaluation and `blocks` in one exchange. `None` means outside some process's domain.
    pub fn combine(
        &mut self,
        own: Call<Totals>,
        halt: Option<Halt>,
        blocks: &mut [&mut Tall],
    ) -> Flow<Option<Totals>> {
        let totals = own.as_ref().map_or([0.0; 2], |totals| *totals);
        let header = [
            totals[0],
            totals[1],
            f64::from(matches!(own, Err(Fault::Failed(_)))),
            f64::from(matches!(own, Err(Fault::Outside))),
            f64::from(matches!(halt, Some(Halt::Stopped(_)))),
            f64::from(matches!(halt, Some(Halt::OutOfTime))),
        ];
        let entries: usize = blocks.iter().map(|b| b.rows() * b.columns()).sum();
        let len = header.len() + entries;
        let capacity = self.staging.len().max(len);
        let buffer = &mut self.staging.make(capacity)[..len];
        buffer[..header.len()].copy_from_slice(&header);
        let mut at = header.len();
        for row in blocks.iter().flat_map(|block| block.each_row()) {
            buffer[at..at + row.len()].copy_from_slice(row);
            at += row.len();
        }
        (self.sum)(buffer).map_err(sum_failed)?;
        let mut at = header.len();
        for row in blocks.iter_mut().flat_map(|block| block.each_row_mut()) {
            row.copy_from_slice(&buffer[at..at + row.len()]);
            at += row.len();
        }

        let [value, squares, failed, outside, stopped, late] = std::array::from_fn(|i| buffer[i]);
        if let Err(Fault::Failed(error)) = own {
            return Err(error.into());
        }
        ensure!(failed == 0.0, Process, "{}", others_failed(failed));
        if stopped > 0.0 {
            let own = halt.filter(|halt| matches!(halt, Halt::Stopped(_)));
            return Err(own.unwrap_or(Halt::Stopped("another process")));
        }
        if late > 0.0 {
            return Err(Halt::OutOfTime);
        }
        Ok((outside == 0.0).then_some([value, squares]))
    }
}

fn sum_failed(code: i32) -> Error {
    error!(Callback, "the sum callback returned {code}")
}

fn others_failed(count: f64) -> String {
    format!("the solve failed on another process ({count} in all); the message there has the cause")
}
