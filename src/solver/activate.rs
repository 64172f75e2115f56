//! The choice of a solve's active lines, which hold both the objective's lines and the point's.

use super::handle::Solver;
use crate::error::{Error, contain};
use crate::linalg::{Pair, Side, Tall};
use crate::minimise::{Stage, StageFunction};
use crate::objective::{Active, Axis, Processes};
use crate::runtime::{Buffer, ensure_room};

/// The lines that processes compare in one sum.
const LINES_IN_A_SUM: usize = 1 << 16;
/// The most copies of the factors that a method holds.
const WORKING_COPIES: usize = 40;

impl Solver<'_> {
    /// X stays the same matrix. A paused solve keeps its lines.
    pub(super) fn choose_lines(&mut self) -> Result<(), Error> {
        if self.tuning.paused.is_some() {
            return Ok(());
        }
        let own = contain(|| Ok(self.own_lines()));
        let Some(processes) = &mut self.processes else {
            return own.map(|active| self.enter(active));
        };
        processes.agree(own.clone().map(drop), &[])?;
        let own = own?;
        let max_rank = self.max_rank;
        let used = Pair::new(used_by_any(processes, &own.left)?, used_by_any(processes, &own.right)?);
        let entered = contain(|| {
            let lines = |side: Side| used[side].iter().map(|&index| index as usize);
            self.enter(Active::from_fn(|side| Axis::of(own[side].full, max_rank, lines(side))));
            Ok(())
        });
        self.processes.as_mut().map_or(Ok(()), |processes| processes.agree(entered, &[]))
    }

    fn own_lines(&self) -> Active {
        Active::from_fn(|side| {
            let full = self.active[side].full;
            let support = self.active[side].support(&self.point.basis[side]);
            // A caller's cone, preconditioner or constraints may reach into any line.
            let keeps_to_samples =
                self.cone.is_none() && self.preconditioner.is_none() && self.linear_constraints.is_none();
            let Some(given) = self.given.as_ref().filter(|_| keeps_to_samples) else {
                return Axis::all(full);
            };
            let axis = &given.lines[side];
            let further = support.filter(|&index| axis.place(index).is_none());
            match further.clone().next() {
                None => axis.clone(),
                Some(_) => Axis::of(full, self.max_rank, axis.indices().chain(further)),
            }
        })
    }

    fn enter(&mut self, active: Active) {
        if self.processes.is_some() {
            // A process that ran out of memory between two sums could not tell the others.
            let lines = active.left.len() + active.right.len();
            let line_bytes = self.max_rank.max(4) * self.structure.parts() * WORKING_COPIES * size_of::<f64>();
            ensure_room(lines.saturating_mul(line_bytes));
        }
        if active != self.active {
            self.point = self.point.moved_to(active.adopt(&self.point, &self.active));
            self.active = active;
        }
    }
}

/// The lines that any process keeps.
fn used_by_any(processes: &mut Processes, own: &Axis) -> Result<Vec<u32>, Error> {
    let mut votes = vec![0.0; LINES_IN_A_SUM.min(own.full)];
    let mut used = Vec::new();
    for first in (0..own.full).step_by(LINES_IN_A_SUM) {
        for (index, vote) in (first..).zip(&mut votes) {
            *vote = f64::from(index < own.full && own.place(index).is_some());
        }
        processes.sum(&mut votes)?;
        let voted = (first..).zip(&votes).filter(|(_, vote)| **vote > 0.5);
        used.extend(voted.map(|(index, _)| index as u32));
    }
    Ok(used)
}

/// `function` as a stage callback for a solve on the `active` lines. It is shown vectors of X's full size.
pub fn in_full<'a>(active: &'a Active, function: &'a mut StageFunction) -> impl FnMut(&Stage) -> Result<i64, i32> {
    move |stage| {
        let rank = stage.sigma.len();
        let packed = Pair::new(stage.u, stage.v);
        let full = Pair::from_fn(|side| {
            let mut basis = Tall::zeros(active[side].len(), rank);
            basis.read_column_major(packed[side]);
            let mut full = Buffer::zeros(active[side].full * rank);
            active[side].write(&basis, &mut full);
            full
        });
        function(&Stage { u: &full.left, v: &full.right, ..*stage })
    }
}
