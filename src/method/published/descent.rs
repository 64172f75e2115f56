//! The iteration that all published methods share: apply a map, with or without rank reduction.

use crate::error::Flow;
use crate::geometry::{Iterate, Point};
use crate::method::contract::{Advance, Candidate, Method, Step};
use crate::method::goal::Goal;
use crate::method::line_search::LineSearch;
use crate::objective::Problem;

pub trait Map {
    /// The map's next point from `at`, or `None` if no step lowers f.
    fn plain(
        &self,
        problem: &mut Problem,
        search: &mut LineSearch,
        at: &Iterate,
        bound: usize,
    ) -> Flow<Option<Candidate>>;

    /// The best point that rank reduction offers, if the map has it and it applies at `at`.
    fn reduced(
        &self,
        problem: &mut Problem,
        search: &mut LineSearch,
        at: &Iterate,
        goal: &Goal,
    ) -> Flow<Option<Candidate>>;

    /// A point that shows `at` to be a trap, small as its stationarity is.
    fn escape(
        &self,
        problem: &mut Problem,
        search: &mut LineSearch,
        at: &Iterate,
        goal: &Goal,
    ) -> Flow<Option<Candidate>> {
        let reduced = self.reduced(problem, search, at, goal)?;
        let Some(reduced) = reduced.filter(|reduced| reduced.value < at.value) else {
            return Ok(None);
        };
        let plain = self.plain(problem, search, at, goal.bound)?;
        Ok(plain.is_none_or(|plain| reduced.value < plain.value).then_some(reduced))
    }
}

/// Applies the plain map to a truncation of the current point.
pub fn from_truncation(
    map: &impl Map,
    problem: &mut Problem,
    search: &mut LineSearch,
    truncation: Point,
    bound: usize,
) -> Flow<Option<Candidate>> {
    problem.context.counts.rank_reductions.tick();
    let Some(start) = Iterate::at(problem, truncation)? else {
        return Ok(None);
    };
    let next = map.plain(problem, search, &start, bound)?;
    Ok(next.or(Some(Candidate { point: start.point, value: start.value, step: 0.0 })))
}

/// The lower of two candidates; the first on a tie.
pub fn lower(first: Option<Candidate>, second: Option<Candidate>) -> Option<Candidate> {
    match (first, second) {
        (Some(first), Some(second)) if second.value < first.value => Some(second),
        (first, second) => first.or(second),
    }
}

pub struct Descent<'user> {
    pub map: Box<dyn Map + 'user>,
    pub search: LineSearch,
}

impl Descent<'_> {
    /// Algorithm 4.1, followed by the gradient at the new point. Where that gradient is refused,
    /// the map is applied again with shorter steps.
    pub fn step(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Option<Step>> {
        let mut may_recalibrate = true;
        self.search.ceiling = f64::INFINITY;
        loop {
            let plain = self.map.plain(problem, &mut self.search, at, goal.bound)?;
            let reduced = self.map.reduced(problem, &mut self.search, at, goal)?;
            match lower(plain, reduced).filter(|next| next.value < at.value) {
                Some(Candidate { point, step, .. }) => match Iterate::at(problem, point)? {
                    Some(next) => {
                        return Ok(
                            Some(Step { iterate: next, length: step }).filter(|next| next.iterate.value < at.value)
                        );
                    }
                    None if step > 0.0 => self.search.ceiling = step,
                    None => return Ok(None),
                },
                // An adapted step may have become too short to have any effect on f.
                None if std::mem::take(&mut may_recalibrate) && self.search.forget() => {}
                None => return Ok(None),
            }
        }
    }
    /// A point that shows `at` to be a trap.
    pub fn escape(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Option<Step>> {
        // A trap needs a gradient that is not small. Where there is one, one last reduction is
        // cheap beside a false success, whatever sigma_r is.
        // But a dual slack is large at most answers too.
        let mut goal = *goal;
        if goal.suspects(at) && goal.threshold_is_free && at.rank() == goal.bound && !problem.traits.has_dual_slack() {
            goal.rank_threshold = goal.rank_threshold.max(at.point.sigma[goal.bound - 1]);
        }
        self.search.ceiling = f64::INFINITY;
        let Some(Candidate { point, step, .. }) = self.map.escape(problem, &mut self.search, at, &goal)? else {
            return Ok(None);
        };
        let next = Iterate::at(problem, point)?.filter(|next| next.value < at.value);
        Ok(next.map(|next| Step { iterate: next, length: step }))
    }
}

impl Method for Descent<'_> {
    fn advance(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Advance> {
        Ok(self.step(problem, at, goal)?.into())
    }

    fn challenge(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Advance> {
        Ok(self.escape(problem, at, goal)?.into())
    }

    fn step_name(&self) -> String {
        "descent".into()
    }
}
