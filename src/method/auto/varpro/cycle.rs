//! One cycle of variable projection.

use super::step::VariableProjection;
use crate::error::{Error, Flow};
use crate::geometry::Iterate;
use crate::method::auto::completion::prior;
use crate::method::auto::steps::contract::{MAX_STEPS, NUCLEAR_STALL, Steps};
use crate::method::auto::steps::plan::CycleEnd;
use crate::method::contract::{Candidate, Snapshot};
use crate::method::goal::Goal;
use crate::objective::{Penalty, Problem};
use crate::runtime::Context;

/// The prior weakens once a step gains less than this share of what it adds to f,
const PRIOR_BALANCE: f64 = 0.1;
/// and then by this factor, since these steps follow it at once.
const PRIOR_CUT: f64 = 4.0;
/// A rank is exhausted once a step gains less than this share of what the whole gradient offers.
const STALLED_GAIN: f64 = 1e-3;
/// The basis has settled once it may be this far from where the steps lead.
const SETTLED_TURN: f64 = 1e-4;
/// This many steps pay if they gain the first share of f, or cut the tangent norm to the second.
const WINDOW: usize = 8;
const PAYING_GAIN: f64 = 0.01;
const PAYING_FALL: f64 = 0.3;

pub struct VarproCycle {
    projection: Box<VariableProjection>,
    penalty: Penalty,
    /// Where the next step starts. Under a prior it need not be the best.
    lead: Iterate,
    /// `None` while nothing beats the iterate from which the cycle set out.
    best: Option<Candidate>,
    best_value: f64,
    curvature: f64,
    prior: f64,
    first_tangent: f64,
    /// So many steps need not pay.
    allowance: f64,
    /// The value and the tangent norm after each step.
    history: Vec<[f64; 2]>,
}

impl VarproCycle {
    pub fn open(
        problem: &Problem,
        projection: Box<VariableProjection>,
        anchor: &Iterate,
        lead: Iterate,
        curvature: f64,
        prior: f64,
        allowance: f64,
    ) -> Self {
        let first_tangent = lead.tangent_norm;
        let mut cycle = Self {
            projection,
            penalty: problem.penalty,
            lead,
            best: None,
            best_value: anchor.value,
            curvature,
            prior,
            first_tangent,
            allowance,
            history: Vec::new(),
        };
        cycle.note_lead(0.0);
        cycle
    }

    /// The lead counts as the best if it is no more than `slack` above it.
    fn note_lead(&mut self, slack: f64) {
        let Iterate { point, value, .. } = &self.lead;
        if *value < self.best_value + slack {
            self.best_value = self.best_value.min(*value);
            self.best = Some(Candidate { point: point.clone(), value: *value, step: 1.0 });
        }
    }

    fn pays(&self) -> bool {
        let earlier = self.history.len().checked_sub(WINDOW + 1).map(|step| self.history[step]);
        earlier.is_none_or(|[value, tangent]| {
            value - self.lead.value > PAYING_GAIN * value.abs() || self.lead.tangent_norm < PAYING_FALL * tangent
        })
    }

    /// What the next cycle of these steps goes on with.
    pub fn finish(self) -> Box<VariableProjection> {
        self.projection
    }
}

impl Steps for VarproCycle {
    fn name(&self) -> &'static str {
        "variable projection"
    }

    fn step(&mut self, problem: &mut Problem, goal: &Goal) -> Flow<Option<CycleEnd>> {
        let at = &self.lead;
        let squares = self.lead.gradient_norm.powi(2);
        let on_term = |&sigma| self.prior * prior::penalty(problem, self.curvature, squares, sigma);
        let prior: Vec<f64> = at.point.sigma.iter().map(on_term).collect();
        let pull = |at: &Iterate| at.point.sigma.iter().zip(&prior).map(|(sigma, prior)| sigma * prior).sum::<f64>();
        let gain = |next: &Iterate| (at.value - next.value) + (pull(at) - pull(next));
        let accepts = |next: &Iterate| next.rank() > 0 && (gain(next) > 0.0 || goal.polishes(at, next));
        let Some(next) = self.projection.step(problem, at, &prior, accepts)? else {
            return Ok((std::mem::take(&mut self.prior) == 0.0).then_some(CycleEnd::Stuck));
        };
        let gain = gain(&next);
        let pull = pull(at);
        let polished = goal.polishes(at, &next);
        self.history.push([next.value, next.tangent_norm]);
        self.lead = next;
        self.note_lead(if polished { goal.noise(self.best_value) } else { 0.0 });
        if gain < PRIOR_BALANCE * pull {
            self.prior = prior::weakened(self.prior, PRIOR_CUT);
        }

        let lead = &self.lead;
        let settled = !goal.settles || self.projection.remaining_turn() <= SETTLED_TURN;
        if (lead.stationarity(goal.bound) <= goal.tolerance && settled) || self.best_value <= goal.target_value {
            return Ok(Some(CycleEnd::Reached));
        }
        let stalled = if !self.penalty.is_smooth() {
            lead.tangent_norm <= NUCLEAR_STALL * self.first_tangent
        } else {
            self.prior == 0.0 && gain * self.curvature <= STALLED_GAIN * problem.found.density * squares
        };
        if stalled && lead.rank() < goal.bound {
            return Ok(Some(CycleEnd::Exhausted));
        }
        let is_spent = self.is_long() || self.history.len() as f64 > self.allowance;
        if is_spent && self.prior == 0.0 && !self.pays() {
            return Ok(Some(CycleEnd::Wasteful));
        }
        Ok(self.is_long().then_some(CycleEnd::Slow))
    }

    fn snapshot(&self, problem: &Problem, goal: &Goal) -> Snapshot {
        let sigma = &self.lead.point.sigma;
        let surplus = self.penalty.on_spectrum(sigma) - problem.penalty.on_spectrum(sigma);
        Snapshot {
            value: self.lead.value - surplus,
            lowest: self.best_value,
            ..Snapshot::of(&self.lead, goal.bound, 1.0)
        }
    }

    fn best(&self, _: &Context) -> Result<Option<Candidate>, Error> {
        Ok(self.best.clone())
    }

    fn is_long(&self) -> bool {
        self.history.len() >= MAX_STEPS
    }

    fn prior(&self) -> f64 {
        self.prior
    }
}
