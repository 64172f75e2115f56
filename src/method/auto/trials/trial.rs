//! A trial: cycles from some point, one step in each iteration, until its purpose is served.

use crate::error::Flow;
use crate::geometry::Iterate;
use crate::method::auto::completion::prior;
use crate::method::auto::driver::Driver;
use crate::method::contract::{Snapshot, Step};
use crate::method::goal::Goal;
use crate::method::published::descent::lower;
use crate::objective::{Penalty, Problem};

/// Why a trial is made.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Route {
    /// From the iterate, on the objective itself.
    Direct,
    /// Under larger nuclear penalties.
    Path,
    /// A point that needs no steps: the closed form for complete data, or one built along a pattern.
    ClosedForm,
    Propagated,
    /// From a copy of the iterate without its spikes.
    AroundSpike,
    /// From zero, under a prior.
    Afresh,
    Random,
    /// With a direction that the rank leaves out in the place of the weakest, and then at random.
    Rival,
    /// Without the directions that are too faint for the tolerance to vouch for.
    DropFaint,
    /// At lower ranks than that of an exact fit.
    DropUnseen,
}

/// What a trial works with.
pub struct Scene<'s, 'a, 'user> {
    pub driver: &'s mut Driver,
    pub problem: &'s mut Problem<'a, 'user>,
    /// The latest exact iterate, which an offer has to beat.
    pub at: &'s Iterate,
    pub goal: &'s Goal,
    /// Whether the searches that a solve could do without have budget left.
    pub may_search: bool,
}

pub struct Verdict {
    pub offer: Option<Step>,
    pub goes_on: bool,
}

impl Verdict {
    pub fn go_on_if(goes_on: bool) -> Self {
        Self {
            offer: None,
            goes_on,
        }
    }

    pub fn end(offer: Option<Step>) -> Self {
        Self {
            offer,
            goes_on: false,
        }
    }
}

/// Sets a trial up, and judges each of its cycles.
pub trait Purpose {
    fn begin(&mut self, trial: &mut Trial, scene: &mut Scene) -> Flow<Verdict>;

    /// `next` is the best point of the cycle that has just ended.
    fn review(&mut self, trial: &mut Trial, scene: &mut Scene, next: Option<Step>)
    -> Flow<Verdict>;
}

pub struct Trial {
    pub route: Route,
    /// Where the next cycle starts, if not at the iterate.
    pub lead: Option<Iterate>,
    /// What the cycles aim at and which penalty they run under, if not the solve's own.
    pub aim: Option<Goal>,
    pub penalty: Option<Penalty>,
    /// The prior that a new rank starts with.
    pub prior: f64,
    pub steps: usize,
}

impl Trial {
    pub fn new(route: Route) -> Self {
        Self {
            route,
            lead: None,
            aim: None,
            penalty: None,
            prior: 0.0,
            steps: 0,
        }
    }

    /// The objective where the next cycle starts.
    pub fn lead_value(&self, scene: &Scene) -> f64 {
        self.lead.as_ref().unwrap_or(scene.at).value
    }

    pub fn step(
        &mut self,
        purpose: &mut dyn Purpose,
        scene: &mut Scene,
    ) -> Flow<(Snapshot, Verdict)> {
        let (lead, aim) = (
            self.lead.as_ref().unwrap_or(scene.at),
            self.aim.as_ref().unwrap_or(scene.goal),
        );
        let (driver, problem) = (&mut *scene.driver, &mut *scene.problem);
        let penalty = self.penalty.unwrap_or(problem.penalty);
        self.steps += 1;
        let ending = problem.under(penalty, |problem| {
            driver.step(problem, lead, aim, self.prior)
        })?;
        let mut snapshot = match driver.cycle() {
            Some(cycle) => cycle.snapshot(problem, aim),
            None => Snapshot::of(scene.at, aim.bound, 0.0),
        };
        if self.penalty.is_some() {
            snapshot.lowest = scene.at.value;
        }
        let Some(ending) = ending else {
            return Ok((snapshot, Verdict::go_on_if(true)));
        };
        let best = driver.best(problem.context)?;
        if let Some(best) = best.clone().filter(|_| self.penalty.is_none()) {
            driver.record = lower(driver.record.take(), Some(best));
        }
        let next = problem.under(penalty, |problem| driver.close(problem, best, ending, aim))?;
        // Only what the purpose offers outlives the cycle.
        snapshot.lowest = scene.at.value;
        Ok((snapshot, purpose.review(self, scene, next)?))
    }
}

/// Cycles from the iterate. One that ends without a gain is tried in other ways before the guard has
/// to step in, since the CRFDR map adds rank crudely.
pub struct Direct;

impl Purpose for Direct {
    fn begin(&mut self, trial: &mut Trial, _: &mut Scene) -> Flow<Verdict> {
        trial.prior = prior::FULL;
        Ok(Verdict::go_on_if(true))
    }

    fn review(&mut self, _: &mut Trial, scene: &mut Scene, next: Option<Step>) -> Flow<Verdict> {
        let offer = next.filter(|next| scene.goal.improves(scene.at, &next.0));
        let goes_on = offer.is_none() && scene.driver.retry(scene.at, scene.goal);
        Ok(Verdict { offer, goes_on })
    }
}
