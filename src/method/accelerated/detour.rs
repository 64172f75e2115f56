//! The way out of a spike: cycles that set out from a copy of the iterate without it. They count
//! only once they get below the iterate, so the objective never rises.

use super::cycle::{self, Ending};
use super::{Accelerated, spikes};
use crate::error::Flow;
use crate::geometry::Iterate;
use crate::method::{Advance, Goal, Step};
use crate::objective::Problem;

/// After this many steps, a detour ends with its present cycle.
const MAX_STEPS: usize = 600;
/// After this many detours in vain, the spikes are taken to be part of the answer.
const MAX_FAILURES: usize = 6;

pub struct Detour {
    /// Where its next cycle starts.
    lead: Iterate,
    /// The value at the iterate.
    pub to_beat: f64,
    steps: usize,
}

impl Accelerated<'_> {
    /// Starts a detour if `at` has a spike. The two ways to remove it take turns.
    pub(super) fn begin_detour(&mut self, problem: &mut Problem, at: &Iterate) -> Flow<()> {
        if !cycle::has_prior(problem) || self.failed_detours >= MAX_FAILURES {
            return Ok(());
        }
        let Some(first) = spikes::first_spike(&at.point) else {
            return Ok(());
        };
        let start = match self.failed_detours % 2 {
            0 => spikes::trimmed(problem.context, &at.point, first)?,
            _ => spikes::above(&at.point, first),
        };
        self.detour = Iterate::at(problem, start)?.map(|lead| Detour {
            lead,
            to_beat: at.value,
            steps: 0,
        });
        (self.exhausted, self.prior) = (false, Some(self.detour_prior()));
        Ok(())
    }

    /// Each failure calls for a stronger prior.
    fn detour_prior(&self) -> f64 {
        cycle::FULL_PRIOR * ((2 + self.failed_detours) as f64).sqrt()
    }

    /// One step of the detour. `None` if there is none, or it has failed.
    pub(super) fn follow_detour(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        goal: &Goal,
    ) -> Flow<Option<Advance>> {
        while let Some(mut detour) = self.detour.take() {
            if self.cycle.is_none() {
                self.cycle = self.open(problem, &detour.lead, goal, self.detour_prior())?;
            }
            detour.steps += 1;
            let (behind, may_go_on) = (detour.lead.value, detour.steps < MAX_STEPS);
            self.detour = Some(detour);
            if let Some(cycle) = &mut self.cycle {
                let Some(ending) = cycle.step(problem, goal)? else {
                    return Ok(Some(Advance::Within(cycle.glimpse(problem, goal))));
                };
                (self.exhausted, self.prior) = (ending != Ending::Unfinished, Some(cycle.prior()));
            }
            let next = self.close(problem)?;
            let detour = self.detour.take();
            self.cycle = None;
            match next {
                Some(next) if self.suffices(problem, at, &next.0, goal) => {
                    self.failed_detours +=
                        usize::from(spikes::first_spike(&next.0.point).is_some());
                    return Ok(Some(Advance::Moved(Box::new(next))));
                }
                Some(Step(lead, _)) if lead.value < behind && may_go_on => {
                    self.detour = detour.map(|detour| Detour { lead, ..detour });
                }
                _ => {
                    self.failed_detours += 1;
                    (self.exhausted, self.prior) = (false, Some(0.0));
                }
            }
        }
        Ok(None)
    }
}
