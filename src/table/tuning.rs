//! A solve, whose request may leave `nuclear` or `offset_ridge` open. It is made of tasks, each with
//! both fixed, and one budget covers them all.

use super::request::{Penalties, Request, Subject};
use super::validation::Search;
use crate::error::Error;
use crate::geometry::Point;
use crate::method::Notebook;
use crate::minimise::{Budget, Ending, Figures, Paused, Precedent, Stop, is_finished};
use crate::objective::{Active, Nuclear, Objective};
use crate::runtime::Pool;

/// The tolerance of a task whose only use is a better estimate of the offsets' ridge.
const ROUGH_TOLERANCE: f64 = 1e-2;
/// An estimate within this factor of the ridge confirms it: offsets hardly feel such a change.
const SAME_RIDGE: f64 = 1.25;
/// At X = 0 all of the signal passes for noise, so the first ridge is only this share of the
/// estimate. Under too large a ridge X takes up the offsets, and needs several rounds to let go.
const FIRST_SHARE: f64 = 0.01;
/// On exact data each round squares the ridge, so this many are never needed.
const MAX_ROUNDS: usize = 12;

/// How far a solve has come. It outlasts the call, so that the next goes on from there.
#[derive(Default)]
pub struct Tuning<'user> {
    nuclear: Choice,
    ridge: Ridge,
    /// The estimates of the ridge that this solve has made.
    rounds: usize,
    /// The task that the iteration limit has paused.
    pub paused: Option<Paused<'user>>,
    /// What the latest solve has learned about a callback, and its verdict.
    pub notebook: Notebook,
    pub precedent: Option<Precedent>,
}

#[derive(Default)]
enum Choice {
    #[default]
    Open,
    Searching(Box<Search>),
    Chosen {
        penalty: Nuclear,
        error: f64,
        /// The tolerance that serves where the caller has set none, if the default is too costly.
        tolerance: Option<f64>,
    },
}

#[derive(Clone, Copy, Default)]
enum Ridge {
    #[default]
    Open,
    Rough(f64),
    Confirmed(f64),
}

impl<'user> Tuning<'user> {
    /// After a change of the model or the method. The learned metric still suits f.
    pub fn reset(&mut self) {
        *self = Self { notebook: self.notebook.clone(), ..Self::default() };
    }

    /// After a change of a callback that only the method calls.
    pub fn forget_task(&mut self) {
        self.paused = None;
        self.precedent = None;
    }

    /// What is known so far of `nuclear` and `offset_ridge`.
    pub fn penalties(&self, request: &Request) -> Penalties {
        let nuclear = match &self.nuclear {
            Choice::Open => Nuclear::default(),
            Choice::Searching(search) => search.choice(),
            Choice::Chosen { penalty, .. } => *penalty,
        };
        let ridge = match self.ridge {
            Ridge::Open => 0.0,
            Ridge::Rough(ridge) | Ridge::Confirmed(ridge) => ridge,
        };
        Penalties { nuclear: request.nuclear.unwrap_or(nuclear), offset_ridge: request.offset_ridge.unwrap_or(ridge) }
    }

    pub fn has_begun_search(&self) -> bool {
        !matches!(self.nuclear, Choice::Open)
    }

    pub fn validation_error(&self) -> f64 {
        match self.nuclear {
            Choice::Chosen { error, .. } => error,
            _ => f64::NAN,
        }
    }

    /// Minimises from `point`, and leaves the best point there with its `figures`, however it ends.
    pub fn solve(
        &mut self,
        subject: &mut Subject,
        active: &Active,
        request: &Request<'user>,
        point: &mut Point,
        figures: &mut Figures,
        budget: &mut Budget<'_, 'user>,
    ) -> Result<Ending, Error> {
        let pool = &budget.resources.context.pool;
        if self.paused.is_none() {
            self.rounds = 0;
        }
        let cut_short = self.choose_nuclear(subject, active, request, point, budget)?;
        self.open_ridge(pool, subject, request, point);
        if let Some(ending) = cut_short {
            // The figures are to be those of the point on all the data.
            let stop = Stop { share: 0, ..Stop::rough(0.0) };
            let outcome = request.minimise(subject, self.penalties(request), stop, point.clone(), None, budget);
            *point = outcome.point;
            *figures = outcome.figures;
            return outcome.ending.map(|_| ending);
        }
        // Tasks and estimates of the offsets' ridge in turn, until an estimate confirms it.
        loop {
            let stop = self.stop(request);
            let penalties = self.penalties(request);

            let outcome = request.minimise(subject, penalties, stop, point.clone(), self.paused.take(), budget);
            *point = outcome.point;
            *figures = outcome.figures;
            self.paused = outcome.paused;
            self.rounds += usize::from(is_finished(&outcome.ending));
            if !is_finished(&outcome.ending) || self.rounds > 2 * MAX_ROUNDS {
                return outcome.ending;
            }
            self.ridge = match better_ridge(pool, subject, request, point, penalties.offset_ridge) {
                Some(better) if !stop.is_final && self.rounds < MAX_ROUNDS => Ridge::Rough(better),
                None if stop.is_final => return outcome.ending,
                better => Ridge::Confirmed(better.unwrap_or(penalties.offset_ridge)),
            };
        }
    }

    /// That of the next task on all the data.
    fn stop(&self, request: &Request) -> Stop {
        let mut stop = request.stop;
        if let Choice::Chosen { tolerance: Some(enough), .. } = self.nuclear
            && stop.settles
        {
            stop.tolerance = enough;
            stop.settles = false;
        }
        match self.ridge {
            Ridge::Rough(_) => Stop::rough(ROUGH_TOLERANCE.max(stop.tolerance)),
            _ => stop,
        }
    }

    /// Returns the ending of a search that was cut short. After any search, `point` is the best of
    /// its path.
    fn choose_nuclear(
        &mut self,
        subject: &mut Subject,
        active: &Active,
        request: &Request<'user>,
        point: &mut Point,
        budget: &mut Budget<'_, 'user>,
    ) -> Result<Option<Ending>, Error> {
        let is_due = match &self.nuclear {
            Choice::Open => request.nuclear.is_open(),
            Choice::Searching(search) => search.active != *active,
            Choice::Chosen { .. } => false,
        };
        if is_due {
            let begin = |f: &mut dyn Objective| Search::new(f, active, request, budget);
            let search = subject.with(request.rule(0.0, request.stop), begin)?;
            self.nuclear = Choice::Searching(Box::new(search));
        }
        let Choice::Searching(search) = &mut self.nuclear else {
            return Ok(None);
        };
        let cut_short = search.follow(request, &mut self.paused, budget)?;
        *point = search.best_point();
        self.ridge = Ridge::Open;
        if let Subject::Table(data) = subject {
            data.forget();
        }
        if cut_short.is_none() {
            let penalty = search.choice();
            let error = search.error();
            let tolerance = search.tolerance();
            budget.meter.log.line(|| format!("nuclear = {:.6e}, now on all entries", penalty.weight));
            self.nuclear = Choice::Chosen { penalty, error, tolerance };
        }
        Ok(cut_short)
    }

    /// Makes the first estimate, if one is needed.
    pub fn open_ridge(&mut self, pool: &Pool, subject: &mut Subject, request: &Request, point: &Point) {
        if matches!(self.ridge, Ridge::Open) && request.estimates_ridge() {
            let estimate = better_ridge(pool, subject, request, point, 0.0).unwrap_or(0.0);
            self.ridge = Ridge::Rough(estimate * if point.rank() == 0 { FIRST_SHARE } else { 1.0 });
        }
    }
}

/// The estimate at `point`, unless it confirms `ridge`.
fn better_ridge(pool: &Pool, subject: &mut Subject, request: &Request, point: &Point, ridge: f64) -> Option<f64> {
    let (Subject::Table(data), true) = (subject, request.estimates_ridge()) else {
        return None;
    };
    let estimate = data.estimate_ridge(pool, &point.factors(), request.loss, ridge);
    (estimate > SAME_RIDGE * ridge || ridge > SAME_RIDGE * estimate).then_some(estimate)
}
