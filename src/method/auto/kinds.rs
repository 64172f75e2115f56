//! The kinds of step: which one a cycle takes, how it opens, and what it leaves behind. No other
//! file names them all.

use super::entrywise::cycle::{EntrywiseCycle, Settings};
use super::general::cycle::{FirstGuess, GeneralCycle, Lesson};
use super::knowledge::{Knowledge, Separability};
use super::steps::contract::Steps;
use super::steps::pace::Pace;
use super::steps::plan::Family;
use super::varpro::cycle::VarproCycle;
use super::varpro::handover::{self, Handover};
use crate::error::Flow;
use crate::geometry::{Iterate, Point};
use crate::objective::Problem;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Entrywise,
    General,
    VariableProjection,
}

#[derive(Clone, Copy, Debug)]
struct KindFacts {
    /// The plan asks for variable projection, and it is ready at the start.
    is_projection_ready: bool,
    /// As far as is known, f is a sum over some entries of a real matrix.
    is_entrywise: bool,
    /// f rests on few measurements and the cycle has a prior, which only the entrywise steps apply.
    needs_prior: bool,
}

fn choose(facts: KindFacts) -> Kind {
    if facts.is_projection_ready {
        Kind::VariableProjection
    } else if facts.is_entrywise || facts.needs_prior {
        Kind::Entrywise
    } else {
        Kind::General
    }
}

/// What a cycle of any kind opens with.
pub struct Opening<'a> {
    /// The iterate that it has to beat.
    pub anchor: &'a Iterate,
    pub start: &'a Point,
    pub family: Family,
    pub curvature: f64,
    pub prior: f64,
    /// Whether it should end once its rank has given what it can.
    pub may_grow: bool,
    /// The condition number is at least this, as the cycle before has shown.
    pub condition: f64,
}

pub enum Cycle {
    Entrywise(Box<EntrywiseCycle>),
    General(Box<GeneralCycle>),
    VariableProjection(Box<VarproCycle>),
}

impl Cycle {
    /// `None` if no step can be taken from the start.
    pub fn open(
        problem: &mut Problem,
        opening: Opening,
        knowledge: &mut Knowledge,
        handover: &Handover,
    ) -> Flow<Option<Self>> {
        let Opening { anchor, start, curvature, prior, .. } = opening;
        let has_room = handover::has_room_at(problem, start.rank());
        let mut lead = None;
        if opening.family == Family::Projection && has_room {
            lead = Iterate::at(problem, start.clone())?;
        }
        if let Some(lead) = &lead {
            knowledge.test_separability(problem, lead)?;
        }
        let kind = choose(KindFacts {
            is_projection_ready: lead.is_some() && knowledge.projection().is_some(),
            is_entrywise: knowledge.is_entrywise(problem),
            needs_prior: prior > 0.0 && knowledge.is_scarce(problem),
        });
        let is_callers = knowledge.uses_preconditioner(problem);
        let may_hand_over = has_room && knowledge.may_project() && !is_callers;
        let pace = || Pace::new(opening.condition, may_hand_over.then(|| handover.takeover(problem, start)));
        Ok(match kind {
            Kind::Entrywise => {
                let pace = pace();
                EntrywiseCycle::open(problem, anchor, start, Settings { curvature, prior }, pace)?
                    .map(Box::new)
                    .map(Self::Entrywise)
            }
            Kind::General => {
                let pace = pace();
                let guess = match is_callers {
                    true => FirstGuess::Callers,
                    false => FirstGuess::Own { curvature, may_learn: !knowledge.has_preconditioner(problem) },
                };
                GeneralCycle::open(problem, start, opening.may_grow, &knowledge.experience, guess, pace)?
                    .map(Box::new)
                    .map(Self::General)
            }
            Kind::VariableProjection => knowledge.lend_projection().zip(lead).map(|(projection, lead)| {
                let allowance = handover.allowance(problem, lead.rank());
                Self::VariableProjection(Box::new(VarproCycle::open(
                    problem, projection, anchor, lead, curvature, prior, allowance,
                )))
            }),
        })
    }

    pub fn family(&self) -> Family {
        match self {
            Self::Entrywise(_) | Self::General(_) => Family::Lbfgs,
            Self::VariableProjection(_) => Family::Projection,
        }
    }

    pub fn steps(&self) -> &dyn Steps {
        match self {
            Self::Entrywise(cycle) => &**cycle,
            Self::General(cycle) => &**cycle,
            Self::VariableProjection(cycle) => &**cycle,
        }
    }

    pub fn steps_mut(&mut self) -> &mut dyn Steps {
        match self {
            Self::Entrywise(cycle) => &mut **cycle,
            Self::General(cycle) => &mut **cycle,
            Self::VariableProjection(cycle) => &mut **cycle,
        }
    }

    /// Hands on what the cycle has found out. Returns its recent gain if the caller's preconditioner guided it.
    pub fn finish(self, knowledge: &mut Knowledge, handover: &mut Handover) -> Option<f64> {
        match self {
            Self::Entrywise(cycle) => handover.note_lbfgs_steps(cycle.steps()),
            Self::General(cycle) => {
                handover.note_lbfgs_steps(cycle.steps());
                match cycle.finish() {
                    Lesson::Experience(experience) => knowledge.experience = *experience,
                    Lesson::RecentGain(gain) => return Some(gain),
                }
            }
            Self::VariableProjection(cycle) => knowledge.separability = Separability::Sum(Some(cycle.finish())),
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn general_steps_serve_where_no_other_kind_does() {
        let opaque = KindFacts { is_projection_ready: false, is_entrywise: false, needs_prior: false };
        for (facts, expected) in [
            (opaque, Kind::General),
            (KindFacts { is_entrywise: true, ..opaque }, Kind::Entrywise),
            (KindFacts { needs_prior: true, ..opaque }, Kind::Entrywise),
            (KindFacts { is_projection_ready: true, ..opaque }, Kind::VariableProjection),
            (KindFacts { is_projection_ready: true, is_entrywise: true, ..opaque }, Kind::VariableProjection),
        ] {
            assert_eq!(choose(facts), expected, "{facts:?}");
        }
    }
}
