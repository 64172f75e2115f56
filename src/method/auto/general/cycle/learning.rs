//! How a cycle changes its metric: to one that probes have found, or back to the former one.

use super::GeneralCycle;
use crate::error::Flow;
use crate::method::auto::general::evenness::Evenness;
use crate::method::auto::general::factor_iterate::FactorIterate;
use crate::method::auto::general::metric::Metric;
use crate::method::auto::general::parameter_steps::ParameterSteps;
use crate::method::auto::general::probes::{Finding, Probes};
use crate::method::auto::steps::pace::RATE_WINDOW;
use crate::method::goal::Goal;
use crate::objective::Problem;

/// A learned metric is contested if it would take this many more steps.
const CONTEST_WAY: f64 = 500.0;

impl GeneralCycle {
    /// One probe. After the last, the steps go on in whichever metric fits better.
    pub(super) fn probe(&mut self, problem: &mut Problem, goal: &Goal, mut probes: Probes) -> Flow<()> {
        let Some(finding) = probes.step(problem, &self.known.metric, &self.now.parameters, goal.bound)? else {
            self.probes = Some(probes);
            return Ok(());
        };
        match finding {
            Finding::Nothing => {}
            Finding::Scarce => self.known.is_scarce = true,
            Finding::Better(metric, scale) => {
                self.known.scale = Some(self.scale);
                if self.change_variables(problem, &metric, scale)? {
                    self.known.adopt(metric, Some(scale));
                }
            }
        }
        Ok(())
    }

    /// Begins anew at the same point, in the variables of `metric`. Returns whether that was possible.
    fn change_variables(&mut self, problem: &mut Problem, metric: &Metric, scale: f64) -> Flow<bool> {
        let now = FactorIterate::of(problem, metric, &self.now.point(problem.context)?, None)?;
        let Some(now) = now.filter(|now| now.rank() == self.now.rank()) else { return Ok(false) };
        self.trial = now.clone();
        self.calmest = None;
        self.now = now;
        self.scale = scale;
        self.memory.clear();
        self.parameters = ParameterSteps::new(problem, &self.now, scale);
        self.curvature = None;
        self.evenness = Evenness::default();
        self.pace.restart();
        self.plateau.iter_mut().for_each(|plateau| plateau.gain = 0.0);
        Ok(true)
    }

    /// Whether a learned metric has had a whole cycle, and left a long way to go.
    pub(super) fn is_contest_due(&self, goal: &Goal) -> bool {
        self.may_learn
            && self.pace.is_long()
            && self.known.former.as_ref().is_some_and(|former| self.known.steps >= former.due)
            && self.pace.steps_left(self.now.tangent, goal, RATE_WINDOW) > CONTEST_WAY
    }

    /// Opens the trial of the former metric, or judges it once it has had its steps. Its first
    /// steps do not count, since they take what the other metric was slow at.
    pub(super) fn hold_contest(&mut self, problem: &mut Problem, goal: &Goal) -> Flow<()> {
        if self.contest.is_some() && self.pace.steps() < 2 * RATE_WINDOW {
            return Ok(());
        }
        let gain = self.values[self.values.len() - 1 - RATE_WINDOW] - self.now.value - goal.noise(self.now.value);
        let rate = gain.max(0.0) / self.known.step_seconds(problem, self.now.rank());
        let to_beat = self.contest.take();

        let Some(former) = self.known.former.clone() else { return Ok(()) };
        self.known.scale = Some(self.scale);
        if to_beat.is_some_and(|to_beat| rate > to_beat) {
            self.known.give_up_learning();
        } else if self.change_variables(problem, &former.metric, former.scale.unwrap_or(self.scale))? {
            self.contest = to_beat.is_none().then_some(rate);
            self.known.exchange();
        } else {
            // Variables that cannot be changed have to stay.
            self.known.give_up_learning();
        }
        Ok(())
    }
}
