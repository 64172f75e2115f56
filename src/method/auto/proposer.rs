//! Chooses which trial comes next.

use super::driver::{Driver, Turn};
use crate::error::{Error, Flow};
use crate::geometry::Iterate;
use crate::method::auto::completion::prior;
use crate::method::auto::steps::plan::{CycleEnd, CycleResult, Plan, Rank, StepKind};
use crate::method::auto::steps::preconditioned::Standing;
use crate::method::auto::trials::detour::{Detour, Detours, Fate};
use crate::method::auto::trials::lower_rank;
use crate::method::auto::trials::lower_rank::Unseen;
use crate::method::auto::trials::path::Path;
use crate::method::auto::varpro::handover;
use crate::method::contract::{Candidate, Step};
use crate::method::goal::Goal;
use crate::method::guard::{Proposal, Proposer};
use crate::objective::Problem;

/// Where the cycles set out from.
enum Route {
    /// None has run yet.
    Start,
    /// The end of the latest cycle under a larger nuclear penalty.
    Path(Box<Path>),
    /// The iterate.
    Direct,
    /// The latest cycle laboured, perhaps for a spike or a spare direction.
    Laboured,
    /// Curvature steps have come to rest, perhaps in a poor minimum.
    Rested,
    /// Another point than the iterate.
    Detour(Box<Detour>),
}

impl Route {
    fn along(path: Option<Path>) -> Self {
        path.map_or(Self::Direct, |path| Self::Path(Box::new(path)))
    }

    fn by(detour: Option<Detour>) -> Self {
        detour.map_or(Self::Direct, |detour| Self::Detour(Box::new(detour)))
    }
}

/// What the options tell the proposer.
pub struct Hints {
    pub seed: u64,
    /// Whether the second derivative of the loss has no bound.
    pub is_steep: bool,
    /// Whether the caller has asked for restarts, and so expects local minima.
    pub is_thorough: bool,
}

pub struct Auto {
    driver: Driver,
    route: Route,
    detours: Detours,
    unseen: Unseen,
}

impl Auto {
    pub fn new(
        Hints {
            seed,
            is_steep,
            is_thorough,
        }: Hints,
    ) -> Self {
        Self {
            driver: Driver::new(seed, is_steep),
            route: Route::Start,
            detours: Detours::new(seed, is_thorough),
            unseen: Unseen::new(seed),
        }
    }

    /// A step of the cycle from `at`. One that ends without a gain is tried in other ways before
    /// the guard has to step in, since the CRFDR map adds rank crudely.
    fn go_direct(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Proposal> {
        loop {
            let mut outcome = match self.driver.turn(problem, at, goal, prior::FULL)? {
                Turn::Stepped(snapshot) => return Ok(Proposal::Pending(snapshot)),
                Turn::Ended(outcome) => outcome,
            };
            let next = outcome
                .next
                .take()
                .filter(|next| goal.improves(at, &next.0));
            if let (None, Some(plan)) = (&next, outcome.retry(at, goal)) {
                self.driver.plan(plan);
                continue;
            }
            self.route = self.route_after(
                problem,
                &outcome,
                next.as_ref().map_or(at, |next| &next.0),
                goal,
            );
            return Ok(Proposal::Ready(next));
        }
    }

    fn route_after(
        &self,
        problem: &Problem,
        outcome: &CycleResult,
        end: &Iterate,
        goal: &Goal,
    ) -> Route {
        let is_dear = handover::is_dear(problem, end.rank());
        let is_varpro =
            self.driver.next_steps() == StepKind::Varpro || self.driver.projection().is_some();
        match (outcome.done.steps, outcome.ending) {
            (StepKind::Varpro, CycleEnd::Reached | CycleEnd::Stuck | CycleEnd::Wasteful)
                if self.detours.doubts(&self.driver, problem, end, goal) =>
            {
                Route::Rested
            }
            _ if outcome.laboured && (is_dear || !is_varpro) => Route::Laboured,
            _ => Route::Direct,
        }
    }
}

impl Proposer for Auto {
    fn propose(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<Proposal> {
        let driver = &mut self.driver;
        driver.review_guide(problem);
        loop {
            let (route, offer) = match &mut self.route {
                Route::Direct => return self.go_direct(problem, at, goal),
                Route::Start => (Route::along(Path::begin(problem, at)?), None),
                Route::Laboured => match self.unseen.drop_early(driver, problem, at, goal)? {
                    None => (
                        Route::by(self.detours.around_spike(driver, problem, at)?),
                        None,
                    ),
                    reduced => {
                        driver.plan(Plan::cheap(Rank::Review, 0.0));
                        (Route::Direct, reduced)
                    }
                },
                Route::Rested => (
                    Route::by(self.detours.at_random(driver, problem, at)?),
                    None,
                ),
                Route::Path(path) => match path.follow(driver, problem, at, goal)? {
                    Proposal::Ready(offer) => (Route::along(path.next(problem, goal)?), offer),
                    pending => return Ok(pending),
                },
                Route::Detour(detour) => {
                    let fate = detour.follow(driver, problem, goal)?;
                    let offer = match self.detours.record(detour, fate) {
                        Fate::Open(snapshot) => return Ok(Proposal::Pending(snapshot)),
                        Fate::Won(next) => Some(*next),
                        Fate::Tied | Fate::Lost => None,
                    };
                    let end = offer.as_ref().map_or(at, |next| &next.0);
                    let again = detour.is_random()
                        && driver.next_steps() == StepKind::Cheap
                        && self.detours.doubts(driver, problem, end, goal);
                    (if again { Route::Rested } else { Route::Direct }, offer)
                }
            };
            self.route = route;
            if offer.is_some() {
                return Ok(Proposal::Ready(offer));
            }
        }
    }

    fn withdraw(&mut self, problem: &mut Problem) -> Flow<Option<Step>> {
        let outcome = self.driver.close(problem, CycleEnd::Unfinished)?;
        self.route = Route::Direct;
        Ok(outcome.next)
    }

    fn is_busy(&self, goal: &Goal) -> bool {
        matches!(self.route, Route::Rested | Route::Path(_))
            || (goal.settles && matches!(self.driver.ending, CycleEnd::Long(_) | CycleEnd::Slow))
    }

    fn challenge(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        goal: &Goal,
    ) -> Flow<Option<Step>> {
        let mut reduced = lower_rank::drop_faint(&mut self.driver, problem, at, goal)?;
        if reduced.is_none() {
            reduced = self.unseen.drop(&mut self.driver, problem, at, goal)?;
        }
        if reduced.is_some() {
            problem.context.counts.rank_reductions.tick();
            return Ok(reduced);
        }
        if at.rank() < goal.bound {
            return Ok(None);
        }
        // Where the cone cannot serve, the sketch proposes the direction to swap in.
        let suspect = goal.suspects(at)
            || at.point.sigma[goal.bound - 1] <= lower_rank::WEAK_SHARE * at.point.top();
        let nuclear = problem.penalties.nuclear > 0.0 && goal.is_near_lower_rank(&at.point);
        if nuclear || (problem.norm_is_costly() && suspect) {
            return self.driver.growth.exchange(problem, at, goal);
        }
        Ok(None)
    }

    fn remark(&self) -> Option<String> {
        let Standing::SetAside(flaw) = self.driver.guide else {
            return None;
        };
        Some(format!("The preconditioner was set aside, because {flaw}"))
    }

    fn curvature(&self) -> Option<f64> {
        self.driver.curvature
    }

    fn unsettled(&self, problem: &Problem) -> Result<Option<Candidate>, Error> {
        let mut best = self.driver.best(problem.context)?;
        if let (Route::Path(path), Some(best)) = (&self.route, &mut best) {
            best.value -= path.surplus(problem.penalties.nuclear, &best.point);
        }
        Ok(best)
    }
}
