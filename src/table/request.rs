//! What a solve is asked for, with the penalties that may still be open.

use super::offset_data::OffsetData;
use super::offsets::{OffsetKinds, OffsetRule};
use crate::geometry::Point;
use crate::minimise::{Budget, MethodSettings, Outcome, Paused, Stop, Task, minimise};
use crate::objective::{Constraints, Loss, Nuclear, Objective, Penalty};

/// The offsets are solved to this share of the tolerance, within this range.
const OFFSET_SHARE: f64 = 0.03;
const FINEST_OFFSETS: f64 = 1e-14;
const COARSEST_OFFSETS: f64 = 1e-3;

/// A number, or the choice to leave it to the solve.
#[derive(Clone, Copy, PartialEq)]
pub enum Tunable {
    Fixed(f64),
    Auto,
}

impl Tunable {
    pub fn unwrap_or(self, chosen: f64) -> f64 {
        match self {
            Self::Fixed(number) => number,
            Self::Auto => chosen,
        }
    }

    pub fn map(self, change: impl FnOnce(f64) -> f64) -> Self {
        match self {
            Self::Fixed(number) => Self::Fixed(change(number)),
            Self::Auto => Self::Auto,
        }
    }

    /// 0 while it is open.
    pub fn number(self) -> f64 {
        self.unwrap_or(0.0)
    }
}

/// A nuclear penalty, any of whose parts may be left to the solve.
#[derive(Clone, Copy)]
pub struct OpenNuclear {
    pub weight: Tunable,
    pub knee: Tunable,
    pub balance: Tunable,
}

impl OpenNuclear {
    /// The name of the first option that is open.
    pub fn open_option(self) -> Option<&'static str> {
        let parts = [("nuclear", self.weight), ("nuclear_knee", self.knee), ("nuclear_balance", self.balance)];
        parts.into_iter().find(|part| part.1 == Tunable::Auto).map(|part| part.0)
    }

    /// Whether there is anything to choose. Without a weight, the other parts have no effect.
    pub fn is_open(self) -> bool {
        self.open_option().is_some() && self.weight != Tunable::Fixed(0.0)
    }

    /// Whether more than the weight is open.
    pub fn has_open_shape(self) -> bool {
        [self.knee, self.balance].contains(&Tunable::Auto)
    }

    pub fn may_be_balanced(self) -> bool {
        ![self.weight, self.balance].contains(&Tunable::Fixed(0.0))
    }

    pub fn unwrap_or(self, chosen: Nuclear) -> Nuclear {
        Nuclear {
            weight: self.weight.unwrap_or(chosen.weight),
            knee: self.knee.unwrap_or(chosen.knee),
            balance: self.balance.unwrap_or(chosen.balance),
        }
    }
}

/// What a request may leave open, for one task.
#[derive(Clone, Copy)]
pub struct Penalties {
    pub nuclear: Nuclear,
    pub offset_ridge: f64,
}

pub struct Request<'user> {
    pub loss: Loss,
    pub ridge: f64,
    pub nuclear: OpenNuclear,
    pub offset_ridge: Tunable,
    pub offsets: OffsetKinds,
    pub is_scaled: bool,
    pub constraints: Constraints,
    pub stop: Stop,
    pub method: MethodSettings<'user>,
}

/// The objective of a solve, as far as it is known before the penalties are.
pub enum Subject<'a> {
    Plain(&'a mut dyn Objective),
    Table(&'a mut OffsetData),
}

impl Subject<'_> {
    pub fn with<T>(&mut self, rule: OffsetRule, work: impl FnOnce(&mut dyn Objective) -> T) -> T {
        match self {
            Self::Plain(objective) => work(*objective),
            Self::Table(data) => data.with(rule, work),
        }
    }
}

impl<'user> Request<'user> {
    pub fn estimates_ridge(&self) -> bool {
        self.offset_ridge == Tunable::Auto && self.offsets.has_ridge()
    }

    /// How the offsets are fitted in a task with this `stop`.
    pub fn rule(&self, ridge: f64, stop: Stop) -> OffsetRule {
        let accuracy = (OFFSET_SHARE * stop.tolerance).clamp(FINEST_OFFSETS, COARSEST_OFFSETS);
        OffsetRule { loss: self.loss, ridge, accuracy }
    }

    /// One task, with both penalties fixed.
    pub fn minimise(
        &self,
        subject: &mut Subject,
        penalties: Penalties,
        stop: Stop,
        start: Point,
        paused: Option<Paused<'user>>,
        budget: &mut Budget<'_, 'user>,
    ) -> Outcome<'user> {
        let penalty = Penalty::new(self.ridge, penalties.nuclear);
        let method = &self.method;
        subject.with(self.rule(penalties.offset_ridge, stop), |objective| {
            minimise(Task { objective, penalty, constraints: &self.constraints, stop, method, start, paused }, budget)
        })
    }
}
