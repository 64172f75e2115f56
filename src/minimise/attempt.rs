//! A task from one start: a single run, or under linear constraints one for each round.

use super::budget::Budget;
use super::ending::{Ending, Figures};
use super::run::{MethodSettings, Record, Run, State};
use super::start::Start;
use super::stopping::Stop;
use crate::error::{Error, contain};
use crate::geometry::Point;
use crate::linalg::Random;
use crate::objective::{Constraints, Objective, Penalty, Problem};

/// The end of a run or of an attempt.
#[derive(Clone)]
pub struct Found {
    pub point: Point,
    pub figures: Figures,
    pub ending: Result<Ending, Error>,
}

/// What the runs from one start share.
pub struct Attempt<'a, 'user> {
    pub penalty: Penalty,
    pub constraints: &'a Constraints,
    pub method: &'a MethodSettings<'user>,
    /// How many attempts came before it.
    pub restart: u64,
    pub record: Option<Record<'a>>,
}

impl<'user> Attempt<'_, 'user> {
    pub fn failed(&self, point: Point, error: Error) -> Found {
        Found { point, figures: Figures::unknown(self.method.max_rank), ending: Err(error) }
    }

    /// Lends out the problem that `objective` makes under the penalty and the normalisation.
    pub fn with_problem<T, E: From<Error>>(
        &self,
        objective: &mut dyn Objective,
        budget: &mut Budget<'_, 'user>,
        work: impl FnOnce(&mut Problem) -> Result<T, E>,
    ) -> Result<T, E> {
        self.constraints.normalised(objective, self.penalty, |objective, penalty| {
            contain(|| work(&mut Problem::new(objective, penalty, &mut budget.resources)?))
        })
    }

    /// `start`, or under a normalisation a feasible point near it.
    pub fn feasible_start(
        &self,
        objective: &mut dyn Objective,
        start: &Point,
        budget: &mut Budget<'_, 'user>,
    ) -> Result<Point, Error> {
        let Some(normalisation) = self.constraints.normalisation else {
            return Ok(start.clone());
        };
        let own = Start {
            normalisation,
            max_rank: self.method.max_rank,
            random: Random::new(self.method.seed ^ self.restart),
            may_follow_f: self.constraints.linear.is_none(),
        };
        Ok(start.moved_to(contain(|| own.near(start, objective, &mut budget.resources))?))
    }

    /// One run from `start`, or from where it was paused. Returns its state too, if it is paused now.
    pub fn run(
        &self,
        objective: &mut dyn Objective,
        stop: Stop,
        mut point: Point,
        paused: Option<State<'user>>,
        budget: &mut Budget<'_, 'user>,
    ) -> (Found, Option<State<'user>>) {
        let run = self.constraints.normalised(objective, self.penalty, |objective, penalty| {
            contain(|| {
                let run = Run {
                    state: paused.unwrap_or_else(|| State::new(self.method, stop, &point, self.restart)),
                    problem: Problem::new(objective, penalty, &mut budget.resources)?,
                    meter: &mut budget.meter,
                    precedent: &mut budget.precedent,
                    settings: self.method,
                    record: self.record,
                };
                Ok(run.solve(&mut point))
            })
        });
        match run {
            Ok((ending, figures, state)) => (Found { point, figures, ending }, state),
            Err(error) => (self.failed(point, error), None),
        }
    }
}
