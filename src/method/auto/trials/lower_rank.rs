//! Looks for a point of lower rank that is as good as a stationary one.

use faer::Mat;

use crate::error::Flow;
use crate::geometry::Iterate;
use crate::linalg::{Random, Svd};
use crate::method::auto::completion::prior;
use crate::method::auto::driver::Driver;
use crate::method::auto::steps::plan::{Plan, Rank};
use crate::method::auto::varpro::expansion::{Expansion, Selection};
use crate::method::contract::Step;
use crate::method::goal::Goal;
use crate::objective::{Form, Problem};

/// A direction may be spare if it is within this many gradient steps of zero,
const SPARE_STEPS: f64 = 100.0;
/// and always if it is below this share of the strongest,
const ROUNDING_SHARE: f64 = 1e-13;
/// but never if it is above this share.
pub const WEAK_SHARE: f64 = 1e-3;
/// A refit at a lower rank aims at this share of the stationarity that it has to beat.
const REFIT_SHARE: f64 = 0.1;
/// A fit counts as exact if its whole gradient is within this many times the tolerance.
const EXACT: f64 = 1e3;
/// A line's samples do not see a direction if its block has a pivot below this share of its trace.
const UNSEEN_PIVOT: f64 = 1e-6;
/// Each start finds the exact fit more often than not.
const RANDOM_STARTS: usize = 3;
/// A search ends after this many processor cycles: a few seconds.
const MAX_WORK: f64 = 5e9;

/// A better point without the directions that are too faint for the tolerance to vouch for.
pub fn drop_faint(
    driver: &mut Driver,
    problem: &mut Problem,
    at: &Iterate,
    goal: &Goal,
) -> Flow<Option<Step>> {
    let (top, stationarity) = (at.point.top(), at.stationarity(goal.bound));
    let natural = top / goal.gradient_scale;
    let reach = driver
        .curvature
        .map_or(natural, |curvature| natural.max(1.0 / curvature));
    let faint = (SPARE_STEPS * reach * stationarity)
        .max(ROUNDING_SHARE * top)
        .min(WEAK_SHARE * top);
    let kept = at.point.sigma.partition_point(|&sigma| sigma > faint);
    if kept == at.rank() {
        return Ok(None);
    }
    refit(
        driver,
        problem,
        (at, goal),
        at.point.truncated(kept),
        Plan::cheap(Rank::Hold, 0.0),
    )
}

/// Looks for the lowest rank that fits as well as an exact fit. Where a block of X has no sample, a
/// direction that lies within it changes no term of f, and may have any size.
pub struct Unseen {
    random: Random,
    /// The rank at which an early search was last made.
    searched_rank: usize,
}

impl Unseen {
    pub fn new(seed: u64) -> Self {
        Self {
            random: Random::new(!seed),
            searched_rank: 0,
        }
    }

    /// For a point that is still being improved: spare directions are what makes that slow.
    pub fn drop_early(
        &mut self,
        driver: &mut Driver,
        problem: &mut Problem,
        at: &Iterate,
        goal: &Goal,
    ) -> Flow<Option<Step>> {
        let is_new = !goal.suspects(at)
            && std::mem::replace(&mut self.searched_rank, at.rank()) != at.rank();
        if !(is_new && applies(problem, at) && has_unseen_direction(problem, at)?) {
            return Ok(None);
        }
        self.search(driver, problem, at, goal)
    }

    /// For a stationary point.
    pub fn drop(
        &mut self,
        driver: &mut Driver,
        problem: &mut Problem,
        at: &Iterate,
        goal: &Goal,
    ) -> Flow<Option<Step>> {
        let is_exact = at.gradient_norm <= EXACT * goal.tolerance.max(at.stationarity(goal.bound));
        if !(is_exact && goal.trusts(at.gradient_norm) && applies(problem, at)) {
            Ok(None)
        } else if has_unseen_direction(problem, at)? {
            self.search(driver, problem, at, goal)
        } else if driver
            .projection()
            .is_some_and(|projection| projection.has_pattern())
        {
            refit(
                driver,
                problem,
                (at, goal),
                at.point.truncated(at.rank() - 1),
                Plan::varpro(prior::FULL),
            )
        } else {
            Ok(None)
        }
    }

    /// Each lower rank from 1 up, since too low a rank fails fast, and then random starts.
    fn search(
        &mut self,
        driver: &mut Driver,
        problem: &mut Problem,
        at: &Iterate,
        goal: &Goal,
    ) -> Flow<Option<Step>> {
        let work = |driver: &Driver| {
            driver
                .projection()
                .map_or(0.0, |projection| projection.work())
        };
        let (highest, allowed) = (at.rank() - 1, work(driver) + MAX_WORK);
        for attempt in 1..=highest + RANDOM_STARTS {
            let mut start = at.point.truncated(attempt.min(highest));
            if attempt > highest {
                start = start.scrambled(problem.context, &mut self.random)?;
            }
            let found = refit(
                driver,
                problem,
                (at, goal),
                start,
                Plan::varpro(prior::FULL),
            )?;
            // Without curvature steps each attempt would be a long one.
            if found.is_some() || work(driver) > allowed || driver.projection().is_none() {
                return Ok(found);
            }
        }
        Ok(None)
    }
}

fn applies(problem: &Problem, at: &Iterate) -> bool {
    at.rank() > 1 && !problem.penalties.is_any()
}

/// An unseen direction makes the block of each line through it singular, so a few lines can tell.
fn has_unseen_direction(problem: &mut Problem, at: &Iterate) -> Flow<bool> {
    let (rank, shape) = (at.rank(), problem.shape);
    // Only samples that the caller has named can be too few: another f may ignore entries by design.
    let has_samples = !matches!(problem.form, Form::DenseCallback | Form::FactoredCallback);
    if has_samples
        && problem.spread.density * shape.area() < (rank * (shape.left + shape.right - rank)) as f64
    {
        return Ok(true);
    }
    let Some(some) = Expansion::new(
        problem,
        &at.point,
        at.identity(),
        Selection::few(shape, false),
    )?
    else {
        return Ok(false);
    };
    let basis = &at.point.basis[shape.shorter()];
    let fit = some.squares.fit(
        &problem.context.pool,
        basis,
        Mat::zeros(rank, rank).as_ref(),
    );
    Ok(fit.least_pivot < UNSEEN_PIVOT)
}

/// The end of a cycle from a `start` of lower rank, if it is no worse than `at`.
fn refit(
    driver: &mut Driver,
    problem: &mut Problem,
    (at, goal): (&Iterate, &Goal),
    start: Svd,
    plan: Plan,
) -> Flow<Option<Step>> {
    let Some(start) = Iterate::at(problem, start)? else {
        return Ok(None);
    };
    if start.value <= at.value {
        return Ok(Some(Step(start, 0.0)));
    }
    let aim = Goal {
        tolerance: REFIT_SHARE * at.stationarity(goal.bound).min(goal.tolerance),
        ..*goal
    };
    let next = driver.try_from(problem, &start, &start.point, &aim, plan)?;
    Ok(next.filter(|next| goal.simplifies(at, &next.0)))
}
