//! The method of multipliers: rounds, each of which minimises an augmented Lagrangian from where the
//! last one ended. `docs/methods.md` has the proof.

use std::ops::ControlFlow;
use std::rc::Rc;

use super::attempt::{Attempt, Found};
use super::budget::Budget;
use super::ending::{Figures, Status, halted, is_finished};
use super::rounds::{Rounds, ScaleReview, slope};
use super::run::State;
use super::stopping::Stop;
use super::verdict::{Feasibility, follow_parameter, follow_ray};
use crate::error::{ErrorKind, Flow, Halt, error};
use crate::geometry::{Iterate, Point};
use crate::objective::{Duals, Lagrangian, LinearConstraints, Objective, Problem};

/// X has run away from the constraints if f has plunged while its violation is above this.
const ASTRAY: f64 = 0.01;
/// At this multiple of X, no finite bound counts any more.
const FAR: f64 = 1e60;

/// What follows a round: the start of the next, or the end of the attempt.
type Next = ControlFlow<(), Point>;

/// An attempt under linear constraints.
pub struct Multipliers<'a, 'b, 'user> {
    pub attempt: &'a Attempt<'b, 'user>,
    pub constraints: &'a LinearConstraints,
    pub objective: &'a mut dyn Objective,
    pub stop: Stop,
}

/// How a round has ended.
struct Round<'user> {
    found: Found,
    feasibility: Feasibility,
    /// If the Lagrangian has proved unbounded: the violation at the last point that was tried.
    runaway: Option<f64>,
    paused: Option<State<'user>>,
}

impl<'user> Multipliers<'_, '_, 'user> {
    /// Returns where the rounds stand too, if the iteration limit has paused them.
    pub fn solve(
        mut self,
        mut start: Point,
        paused: Option<(State<'user>, Rounds)>,
        budget: &mut Budget<'_, 'user>,
    ) -> (Found, Option<(State<'user>, Rounds)>) {
        let (mut state, rounds) = paused.unzip();
        let mut figures = Figures::unknown(self.attempt.method.max_rank);
        let begin = |problem: &mut Problem| Rounds::new(problem, self.constraints, &start, &mut figures);
        let mut rounds = match rounds.map_or_else(|| self.attempt.with_problem(self.objective, budget, begin), Ok) {
            Ok(rounds) => rounds,
            Err(halt) => return (Found { point: start, figures, ending: halted(halt, &budget.resources.watch) }, None),
        };
        loop {
            let Round { mut found, feasibility, runaway, paused } = self.round(&rounds, &start, state.take(), budget);
            // A round that had no evaluation left is still where the last one ended.
            if found.figures.value.is_nan() {
                found.figures.value = figures.value;
            }
            let next = match (&found.ending, runaway) {
                (_, Some(violation)) => Ok(self.after_runaway(&mut rounds, violation, &start, &mut found)),
                (Ok((Status::TargetReached, _)), _) => self.after_plunge(&mut rounds, &start, &mut found, budget),
                (ending, _) if is_finished(ending) => self.after_round(&mut rounds, feasibility, &mut found, budget),
                _ if paused.is_some() => self.measure(&mut found, budget, |_, _| Ok(Next::Break(()))),
                _ => Ok(Next::Break(())),
            };
            start = match next {
                Ok(Next::Continue(next)) => {
                    figures.value = if runaway.is_none() { found.figures.value } else { figures.value };
                    next
                }
                Ok(Next::Break(())) => return (found, paused.map(|state| (state, rounds))),
                Err(halt) => return (Found { ending: halted(halt, &budget.resources.watch), ..found }, None),
            };
        }
    }

    /// Minimises one Lagrangian. The value that it gives is that of f.
    fn round(
        &mut self,
        rounds: &Rounds,
        start: &Point,
        state: Option<State<'user>>,
        budget: &mut Budget<'_, 'user>,
    ) -> Round<'user> {
        let pool = &budget.resources.context.pool;
        let mut lagrangian = Lagrangian::new(self.objective, self.constraints, &rounds.duals);
        let (mut found, paused) =
            self.attempt.run(&mut lagrangian, rounds.stop(self.stop), start.clone(), state, budget);
        let is_unbounded = found.ending.as_ref().is_err_and(|error| error.kind() == ErrorKind::Unbounded);
        let runaway = is_unbounded.then(|| lagrangian.latest.clone());
        let runaway = runaway.map(|x| Feasibility::of(self.constraints, lagrangian.read(pool, &x)).violation());
        let x = lagrangian.traits().structure.factors(&found.point);
        let feasibility = Feasibility::of(self.constraints, lagrangian.read(pool, &x));

        found.figures.value -= feasibility.reading.added;
        found.figures.violation = feasibility.violation();
        found.point.duals = Some(Rc::new(Duals { multipliers: feasibility.reading.multipliers.clone(), weight: 0.0 }));
        budget.meter.log.line(|| {
            let Figures { value, violation, .. } = found.figures;
            format!("f = {value:.10e}, violation {violation:.3e}, under the weight {:.3e}", rounds.duals.weight)
        });
        Round { found, feasibility, runaway, paused }
    }

    /// Evaluates f alone at the point, for its exact value and for `work`.
    fn measure<T>(
        &mut self,
        found: &mut Found,
        budget: &mut Budget<'_, 'user>,
        work: impl FnOnce(&mut Problem, &Iterate) -> Flow<T>,
    ) -> Flow<T> {
        self.attempt.with_problem(self.objective, budget, |problem| {
            let at = problem.insist(|problem| Iterate::at(problem, found.point.clone()))?;
            found.figures.value = at.value;
            work(problem, &at)
        })
    }

    /// After a round from `start` in which the point has run off to where X has this `violation`.
    fn after_runaway(&self, rounds: &mut Rounds, violation: f64, start: &Point, found: &mut Found) -> Next {
        if violation <= rounds.last_tolerance(self.stop) {
            found.ending = Err(error!(
                Unbounded,
                "f is unbounded below: it falls without end along a direction that the constraints allow"
            ));
        } else if rounds.hold_closer() {
            return Next::Continue(start.clone());
        } else {
            // A parameter can run away whether or not X would meet the constraints.
            let message = if start.parameters.is_empty() {
                "f falls so fast outside the constraints that no penalty holds X near them; set a feasible start, or the option ridge"
            } else {
                "f falls so fast outside the constraints that no penalty holds X near them; give the parameters bounds, or set a feasible start"
            };
            found.ending = Ok((Status::PrecisionLimit, message.into()));
        }
        Next::Break(())
    }

    /// After a round that was cut short, since the Lagrangian fell far beyond its scale.
    fn after_plunge(
        &mut self,
        rounds: &mut Rounds,
        start: &Point,
        found: &mut Found,
        budget: &mut Budget<'_, 'user>,
    ) -> Flow<Next> {
        if found.figures.violation > ASTRAY {
            return Ok(self.after_runaway(rounds, found.figures.violation, start, found));
        }
        let mut lagrangian = Lagrangian::new(self.objective, self.constraints, &rounds.duals);
        let far = lagrangian.traits().structure.factors(&found.point.stretched(FAR, usize::MAX));
        let far_violation =
            Feasibility::of(self.constraints, lagrangian.read(&budget.resources.context.pool, &far)).violation();
        if far_violation <= rounds.last_tolerance(self.stop)
            && self.is_endless(found, budget, |problem, at| follow_ray(problem, at, usize::MAX))?
        {
            return Ok(self.after_runaway(rounds, far_violation, start, found));
        }
        if !start.parameters.is_empty()
            && self.is_endless(found, budget, |problem, at| follow_parameter(problem, at, &start.parameters))?
        {
            return Ok(self.after_runaway(rounds, found.figures.violation, start, found));
        }
        rounds.allow_deeper();
        Ok(Next::Continue(found.point.clone()))
    }

    /// Whether to `follow` a ray from the point shows f alone to be unbounded.
    fn is_endless(
        &mut self,
        found: &mut Found,
        budget: &mut Budget<'_, 'user>,
        follow: impl FnOnce(&mut Problem, &Iterate) -> Flow<()>,
    ) -> Flow<bool> {
        match self.measure(found, budget, follow) {
            Err(Halt::Failed(error)) if error.kind() == ErrorKind::Unbounded => Ok(true),
            followed => followed.map(|()| false),
        }
    }

    /// After a round that has ended by itself.
    fn after_round(
        &mut self,
        rounds: &mut Rounds,
        feasibility: Feasibility,
        found: &mut Found,
        budget: &mut Budget<'_, 'user>,
    ) -> Flow<Next> {
        let tolerance = rounds.last_tolerance(self.stop);
        let Figures { value, violation, stationarity, .. } = found.figures;
        let is_met = feasibility.is_met(tolerance, value, rounds.gradient_scale).is_yes();
        let may_end = is_met && rounds.is_last(self.stop);
        let is_certified = std::mem::take(&mut found.figures.is_certified);
        let (slope, review) = self.measure(found, budget, |problem, at| {
            Ok((slope(problem, at), rounds.review_scale(problem, at, may_end.then_some(stationarity / tolerance))?))
        })?;

        if violation <= tolerance
            && let Some(ending) = self.stop.at_target(found.figures.value)
        {
            found.ending = Ok(ending);
            return Ok(Next::Break(()));
        }
        if review == ScaleReview::StartOver {
            return Ok(Next::Continue(found.point.clone()));
        }
        if may_end && review == ScaleReview::Stands {
            found.figures.is_certified = is_certified;
            found.point.duals =
                Some(Rc::new(Duals { multipliers: feasibility.reading.multipliers, weight: rounds.duals.weight }));
            if let Ok((_, message)) = &mut found.ending {
                *message += &format!(". The constraints are met, with a violation of {violation:.3e}");
            }
            return Ok(Next::Break(()));
        }

        let error = stationarity.max(rounds.tolerance * rounds.gradient_scale);
        let is_hopeless = violation > tolerance && feasibility.is_hopeless(slope + error).is_yes();
        if is_hopeless || !rounds.advance(&feasibility, is_met) {
            let cause = match (is_hopeless, is_certified) {
                (true, true) => format!(
                    "the constraints cannot be met at any rank, within a distance of about {:.0e} from this X",
                    feasibility.least_move(slope + error)
                ),
                (true, false) => {
                    "the constraints cannot be met near this point at this rank (raise max_rank, or set restarts)"
                        .into()
                }
                (false, _) => "rounding allows no further progress toward the constraints".into(),
            };
            let worst = feasibility.worst_in_words(self.constraints);
            found.ending =
                Ok((Status::PrecisionLimit, format!("{cause}: the violation is {violation:.3e}, and {worst}")));
            return Ok(Next::Break(()));
        }
        // An X that vanishes never meets the constraints beside its own size, until it is zero.
        let has_vanished = feasibility.reading.size <= tolerance * rounds.size;
        Ok(Next::Continue(found.point.truncated(if has_vanished { 0 } else { usize::MAX })))
    }
}
