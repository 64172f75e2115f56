//! The way to a tiny nuclear penalty. From a cold start, spare directions fit the samples, and a
//! tiny penalty is too weak ever to remove them. So the first cycles run under larger ones.

use crate::error::Flow;
use crate::geometry::Iterate;
use crate::linalg::Svd;
use crate::method::auto::driver::{Driver, Turn};
use crate::method::contract::{Snapshot, Step};
use crate::method::goal::Goal;
use crate::method::guard::Proposal;
use crate::objective::Problem;

/// The first penalty, over the norm of the gradient at the start.
const FIRST_SHARE: f64 = 1e-2;
/// Each is this many times the next. A penalty within this factor of the first needs no path.
const FACTOR: f64 = 10.0;
/// A penalty has done its work once stationarity is this share of it,
const ACCURACY: f64 = 0.1;
/// or after this many steps.
const MAX_STEPS: usize = 300;

pub struct Path {
    penalty: f64,
    /// Where the next cycle starts, under that penalty.
    lead: Iterate,
    steps: usize,
}

/// Runs `work` with another nuclear penalty, which no early end leaves in place.
fn under<T>(
    problem: &mut Problem,
    penalty: f64,
    work: impl FnOnce(&mut Problem) -> Flow<T>,
) -> Flow<T> {
    let own = std::mem::replace(&mut problem.penalties.nuclear, penalty);
    let result = crate::error::contain(|| work(problem));
    problem.penalties.nuclear = own;
    result
}

impl Path {
    /// `None` unless the problem's penalty is tiny beside what is left to fit at `at`.
    pub fn begin(problem: &mut Problem, at: &Iterate) -> Flow<Option<Self>> {
        let (own, first) = (problem.penalties.nuclear, FIRST_SHARE * at.gradient_norm);
        if own == 0.0 || first < FACTOR * own {
            return Ok(None);
        }
        Self::at(problem, at.point.clone(), first)
    }

    fn at(problem: &mut Problem, point: Svd, penalty: f64) -> Flow<Option<Self>> {
        let lead = under(problem, penalty, |problem| Iterate::at(problem, point))?;
        Ok(lead.map(|lead| Self {
            penalty,
            lead,
            steps: 0,
        }))
    }

    /// The path under the next penalty, unless that is the problem's own, or no rank is spare.
    pub fn next(&self, problem: &mut Problem, goal: &Goal) -> Flow<Option<Self>> {
        let penalty = self.penalty / FACTOR;
        if penalty <= problem.penalties.nuclear || self.lead.rank() >= goal.bound {
            return Ok(None);
        }
        Self::at(problem, self.lead.point.clone(), penalty)
    }

    /// One step. The end under this penalty is offered if it is better than `at`.
    pub fn follow(
        &mut self,
        driver: &mut Driver,
        problem: &mut Problem,
        at: &Iterate,
        goal: &Goal,
    ) -> Flow<Proposal> {
        let aim = Goal {
            tolerance: ACCURACY * self.penalty,
            target_value: f64::NEG_INFINITY,
            settles: false,
            ..*goal
        };
        let snapshot = under(problem, self.penalty, |problem| {
            self.step(driver, problem, &aim)
        })?;
        if let Some(snapshot) = snapshot {
            return Ok(Proposal::Pending(Snapshot {
                value: at.value,
                ..snapshot
            }));
        }
        let end = Iterate::at(problem, self.lead.point.clone())?;
        Ok(Proposal::Ready(
            end.filter(|end| end.value < at.value)
                .map(|end| Step(end, 1.0)),
        ))
    }

    /// `None` once this penalty has done its work.
    fn step(
        &mut self,
        driver: &mut Driver,
        problem: &mut Problem,
        aim: &Goal,
    ) -> Flow<Option<Snapshot>> {
        loop {
            self.steps += 1;
            let mut outcome = match driver.turn(problem, &self.lead, aim, 0.0)? {
                Turn::Stepped(snapshot) => return Ok(Some(snapshot)),
                Turn::Ended(outcome) => outcome,
            };
            match (
                outcome
                    .next
                    .take()
                    .filter(|next| next.0.value < self.lead.value),
                outcome.retry(&self.lead, aim),
            ) {
                (Some(Step(lead, _)), _) => self.lead = lead,
                (None, Some(plan)) => driver.plan(plan),
                (None, None) => return Ok(None),
            }
            if self.lead.stationarity(aim.bound) <= aim.tolerance {
                self.lead.certify(problem, aim.bound)?;
            }
            if self.lead.stationarity(aim.bound) <= aim.tolerance || self.steps >= MAX_STEPS {
                return Ok(None);
            }
        }
    }

    /// What this penalty adds to the objective at `point`, beyond the problem's `own`.
    pub fn surplus(&self, own: f64, point: &Svd) -> f64 {
        (self.penalty - own) * point.sigma.iter().sum::<f64>()
    }
}
