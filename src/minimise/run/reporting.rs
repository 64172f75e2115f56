//! What a run shows to the caller: each iteration, and in the end its best point.

use super::{Record, Run};
use crate::error::Flow;
use crate::geometry::{Iterate, Point};
use crate::method::{Goal, Snapshot};
use crate::minimise::budget::Progress;
use crate::minimise::ending::Status;
use crate::minimise::stages::Stages;

impl Run<'_, '_, '_> {
    pub(super) fn announce(&mut self, at: &Iterate, snapshot: Snapshot, rank_bound: usize) -> Flow<()> {
        let state = &mut self.state;
        let meter = &mut *self.meter;
        state.stages.iter_mut().for_each(Stages::note_iteration);
        state.iterations += 1;
        meter.iterations += 1;
        state.divergence.note_fall(state.figures.value, snapshot.lowest);
        // Steps below the rounding of f may raise its last digits.
        state.figures.value = state.figures.value.min(snapshot.lowest);
        state.figures.stationarity = snapshot.stationarity;
        let progress = Progress {
            iteration: meter.iterations,
            rank: snapshot.rank,
            value: state.figures.value.min(self.record.map_or(f64::INFINITY, |record| record.value)),
            stationarity: snapshot.stationarity,
            step: snapshot.step,
            seconds: self.problem.watch.seconds(),
            rank_bound,
        };
        if state.stopping.stop.is_final || self.problem.traits.has_multipliers {
            meter.log.row(&progress, snapshot.value, || state.method.step_name());
        }
        let best_so_far = || {
            let unsettled = state.method.unsettled(&self.problem)?;
            let others =
                unsettled.iter().map(|best| Record { point: &best.point, value: best.value }).chain(self.record);
            let best = others
                .fold(
                    Record { point: &at.point, value: at.value },
                    |best, other| if other.value < best.value { other } else { best },
                )
                .point;
            meter
                .balance
                .as_ref()
                .map_or(Ok(best.clone()), |balance| Ok(best.moved_to(balance.unweigh(self.problem.context, best)?)))
        };
        if meter.progress.as_mut().is_some_and(|stops| stops(&progress, &best_so_far)) {
            self.problem.ask_to_stop()?;
        }
        Ok(())
    }

    /// Writes the best point and its figures.
    pub(super) fn hand_back(&mut self, at: &mut Iterate, point: &mut Point, status: Status) -> Flow<()> {
        let may_evaluate = status == Status::IterationLimit;
        // Those statuses are claims about the iterate.
        let is_judged = matches!(status, Status::Converged | Status::PrecisionLimit);
        let Goal { bound, tolerance, .. } = self.goal();
        let problem = &mut self.problem;
        let figures = &mut self.state.figures;
        let mut fresh = None;
        figures.rank_bound = bound;
        figures.gradient_norm = at.gradient_norm;
        let best = match self.state.method.unsettled(problem)? {
            Some(best) if best.value < at.value && !is_judged => {
                *point = best.point;
                figures.value = best.value;
                if may_evaluate {
                    fresh = Iterate::at(problem, point.clone())?;
                }
                fresh.as_mut()
            }
            _ => {
                *point = at.point.clone();
                Some(at)
            }
        };
        if let Some(best) = best {
            figures.value = best.value;
            figures.stationarity = best.stationarity(bound);
            figures.gradient_norm = best.gradient_norm;
            if may_evaluate && !problem.norm_is_costly() {
                // On a copy, since what is measured would steer the method.
                let mut copy = best.clone();
                self.state.stopping.is_within(problem, &mut copy, bound, tolerance, true)?;
                figures.stationarity = copy.stationarity(bound);
            }
        }
        Ok(())
    }
}
