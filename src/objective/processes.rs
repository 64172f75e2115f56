//! The processes that share a solve. All that they have in common is a sum.
//!
//! Every process runs the same arithmetic on the same sums, and so takes the same decisions. What
//! only one of them knows, such as a failure or a stop, rides along with the next sum as a flag.

use super::channel::{Channel, SumFunction, ballot, is_unanimous};
use super::contract::{Call, Fault, Totals};
use crate::error::{Error, Flow, Halt, ensure, error};
use crate::linalg::Tall;

/// A broken gradient counts as this many points outside the domain, which is more than there are processes.
const BROKEN: f64 = (1 << 26) as f64;

pub struct Processes<'a> {
    channel: Channel<'a>,
}

impl<'a> Processes<'a> {
    pub fn new(sum: Box<SumFunction<'a>>) -> Self {
        let channel = Channel::new(sum);
        Self { channel }
    }

    pub fn sum(&mut self, buffer: &mut [f64]) -> Result<(), Error> {
        let write = |to: &mut [f64]| to.copy_from_slice(buffer);
        let sums = self.channel.exchange(buffer.len(), write)?;
        buffer.copy_from_slice(sums);
        Ok(())
    }

    /// Ends a collective call, with an error if its last sum differed between the processes.
    pub fn finish(&mut self) -> Result<(), Error> {
        self.channel.close()
    }

    /// Checks that no process has failed and that all hold the same value for each item. Every
    /// collective call starts with this.
    pub fn agree(&mut self, own: Result<(), Error>, items: &[(&str, f64)]) -> Result<(), Error> {
        let limbs = |x: f64| [0, 16, 32, 48].map(|shift| (x.to_bits() >> shift) as u16);
        let mut buffer = vec![1.0, f64::from(own.is_err())];
        let limbs = items.iter().flat_map(|item| limbs(item.1 + 0.0));
        buffer.extend(limbs.flat_map(ballot));
        self.sum(&mut buffer)?;
        let processes = buffer[0].round();
        let failed = buffer[1].round();
        self.channel.processes = processes;
        own?;
        ensure!(failed == 0.0, Process, "{}", others_failed(failed));
        for ((name, value), sums) in items.iter().zip(buffer[2..].chunks(8)) {
            ensure!(
                sums.chunks(2).all(|sums| is_unanimous(processes, sums)),
                Process,
                "the processes differ in {name}, which is {value} on this one"
            );
        }
        Ok(())
    }

    /// Sums an evaluation and `blocks` in one exchange. A fault on any process is one on all.
    pub fn combine(&mut self, own: Call<Totals>, halt: Option<Halt>, blocks: &mut [&mut Tall]) -> Flow<Call<Totals>> {
        let totals = own.as_ref().map_or([0.0; 2], |totals| *totals);
        let header = [
            totals[0],
            totals[1],
            f64::from(matches!(own, Err(Fault::Failed(_)))),
            match own {
                Err(Fault::Outside) => 1.0,
                Err(Fault::BrokenGradient(_)) => BROKEN,
                _ => 0.0,
            },
            f64::from(matches!(halt, Some(Halt::Stopped(_)))),
            f64::from(matches!(halt, Some(Halt::OutOfTime))),
        ];
        let entries: usize = blocks.iter().map(|b| b.rows() * b.width()).sum();
        let buffer = self.channel.exchange(header.len() + entries, |buffer| {
            buffer[..header.len()].copy_from_slice(&header);
            let mut at = header.len();
            for row in blocks.iter().flat_map(|block| block.each_row()) {
                buffer[at..at + row.len()].copy_from_slice(row);
                at += row.len();
            }
        })?;
        let mut at = header.len();
        for row in blocks.iter_mut().flat_map(|block| block.each_row_mut()) {
            row.copy_from_slice(&buffer[at..at + row.len()]);
            at += row.len();
        }

        let [failed, outside, stopped, late] = std::array::from_fn(|i| buffer[2 + i].round());
        let broken = (outside / BROKEN).floor();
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
        Ok(match own {
            Err(fault @ Fault::BrokenGradient(_)) => Err(fault),
            _ if broken > 0.0 => Err(Fault::BrokenGradient(error!(Process, "{}", others_failed(broken)))),
            _ if outside > 0.0 => Err(Fault::Outside),
            _ => Ok([buffer[0], buffer[1]]),
        })
    }
}

fn others_failed(count: f64) -> String {
    format!("the solve failed on another process ({count} in all); the message there has the cause")
}
