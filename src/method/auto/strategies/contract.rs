//! What a strategy sees, and what it can decide. It changes nothing itself.

use crate::error::Flow;
use crate::geometry::Iterate;
use crate::method::auto::knowledge::Knowledge;
use crate::method::auto::steps::plan::{CycleResult, Plan};
use crate::method::contract::Step;
use crate::method::goal::Goal;
use crate::objective::{Penalty, Problem};

/// Why a trial is made, which also names its strategy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    /// From the iterate, on the objective itself.
    Direct,
    /// Under larger nuclear penalties.
    PenaltyPath,
    /// A point that needs no steps: the closed form for complete data, or one built along a pattern.
    ClosedForm,
    Propagated,
    /// From a copy of the iterate without its spikes.
    AroundSpike,
    /// From zero, under a prior.
    Afresh,
    Random,
    /// Above the rank bound, and then from the truncation.
    SpareRank,
    /// With a direction that the rank leaves out in the place of the weakest, and then at random.
    Rival,
    /// Without the directions that are too faint for the tolerance to vouch for.
    DropFaint,
    /// At lower ranks than that of an exact fit.
    DropUnseen,
}

/// What a strategy decides from.
pub struct Situation<'s, 'a, 'user> {
    pub route: Route,
    pub problem: &'s mut Problem<'a, 'user>,
    /// The latest exact iterate, which an offer has to beat.
    pub at: &'s Iterate,
    pub goal: &'s Goal,
    pub knowledge: &'s Knowledge,
    /// The plan for the next steps from the iterate, as it was when the trial began.
    pub course: Plan,
    /// Whether the searches that a solve could do without have budget left.
    pub may_search: bool,
}

/// The order for one cycle.
pub struct Order {
    /// Where it starts, if not at the iterate.
    pub start: Option<Iterate>,
    pub plan: Plan,
    /// The prior that it has if it raises the rank.
    pub new_rank_prior: f64,
    /// What it aims at and which penalty it runs under, if not the solve's own.
    pub aim: Option<Goal>,
    pub penalty: Option<Penalty>,
    /// Whether that aim has a higher rank bound than the solve.
    pub exceeds_bound: bool,
    /// How many steps the cycles before it have taken toward that aim.
    pub steps: usize,
}

impl Order {
    /// From `start`, on the objective itself.
    pub fn new(start: Option<Iterate>, plan: Plan, new_rank_prior: f64) -> Self {
        Self { start, plan, new_rank_prior, aim: None, penalty: None, exceeds_bound: false, steps: 0 }
    }

    /// Whether its points and their values are those of the solve's own problem.
    pub fn is_genuine(&self) -> bool {
        self.penalty.is_none() && !self.exceeds_bound
    }
}

/// A cycle that has ended.
pub struct Finished {
    /// Its steps are counted in.
    pub order: Order,
    pub result: CycleResult,
    /// Its best point, unless that is where it set out.
    pub end: Option<Step>,
}

pub enum Next {
    Cycle(Box<Order>),
    /// The trial is over, and the steps from the iterate go on with this plan.
    End(Plan),
}

pub struct Decision {
    /// A point for the guard to judge.
    pub offer: Option<Step>,
    pub next: Next,
}

impl Decision {
    pub fn cycle(order: Order) -> Self {
        Self { offer: None, next: Next::Cycle(Box::new(order)) }
    }

    pub fn end(offer: Option<Step>, course: Plan) -> Self {
        Self { offer, next: Next::End(course) }
    }
}

/// Leads a trial: cycles from some point, until its purpose is served.
pub trait Strategy {
    fn begin(&mut self, situation: &mut Situation) -> Flow<Decision>;

    fn review(&mut self, situation: &mut Situation, cycle: Finished) -> Flow<Decision> {
        Ok(Decision::end(cycle.end, situation.course))
    }
}
