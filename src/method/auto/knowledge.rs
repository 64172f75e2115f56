//! What `auto` has learned about f, as opposed to where it stands.

use super::general::experience::Experience;
use super::steps::plan::CycleEnd;
use super::varpro::expansion::{Expansion, Selection};
use super::varpro::step::VariableProjection;
use crate::error::Flow;
use crate::geometry::Iterate;
use crate::linalg::Random;
use crate::method::auto::completion::prior;
use crate::objective::{Flaw, Problem};

/// Whether f is a sum over its entries, which variable projection needs.
pub enum Separability {
    Untested,
    /// With the state of variable projection, unless an open cycle has it.
    Sum(Option<Box<VariableProjection>>),
    /// Its expansion is too large, or could not be made.
    Unusable,
    Coupled,
}

/// How the caller's preconditioner has done, if there is one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Standing {
    Trusted,
    /// A cycle with it has ended badly. Steps without it get one try to beat this, its recent gain.
    OnTrial(f64),
    SetAside(Flaw),
}

impl Standing {
    /// After a cycle that made this `gain`. Only a preconditioned one has a `recent_gain`.
    pub fn after(self, ending: CycleEnd, gain: f64, recent_gain: Option<f64>) -> Self {
        match (self, ending) {
            (_, CycleEnd::Flawed(flaw)) | (Self::SetAside(flaw), _) => Self::SetAside(flaw),
            (Self::Trusted, CycleEnd::Long(_) | CycleEnd::Stuck) => recent_gain.map_or(self, Self::OnTrial),
            (Self::OnTrial(own), _) if gain > own.max(0.0) => Self::SetAside("steps without it gained more"),
            (Self::OnTrial(own), CycleEnd::Slow) => Self::OnTrial(own - gain),
            _ => Self::Trusted,
        }
    }
}

pub struct Knowledge {
    /// The mean second derivative of f along an entry of X, once it has been measured.
    pub curvature: Option<f64>,
    /// That of the general steps.
    pub experience: Experience,
    pub separability: Separability,
    pub preconditioner: Standing,
}

impl Knowledge {
    pub fn new(seed: u64) -> Self {
        Self {
            curvature: None,
            experience: Experience::new(Random::new(seed)),
            separability: Separability::Untested,
            preconditioner: Standing::Trusted,
        }
    }

    pub fn preconditioner_flaw(&self) -> Option<Flaw> {
        match self.preconditioner {
            Standing::SetAside(flaw) => Some(flaw),
            _ => None,
        }
    }

    /// Whether the caller has given a preconditioner that has not been set aside.
    pub fn has_preconditioner(&self, problem: &Problem) -> bool {
        problem.has_preconditioner() && self.preconditioner_flaw().is_none()
    }

    /// Whether the next steps use it.
    pub fn uses_preconditioner(&self, problem: &Problem) -> bool {
        problem.has_preconditioner() && self.preconditioner == Standing::Trusted
    }

    /// Whether f is real, and either built in or a callback that, for all that is known, is a sum over some of the entries.
    pub fn is_entrywise(&self, problem: &Problem) -> bool {
        let is_opaque = self.has_preconditioner(problem)
            || prior::sees_all(problem)
            || matches!(self.separability, Separability::Coupled);
        problem.is_plain_matrix() && !(problem.traits.is_callback() && is_opaque)
    }

    /// Whether probes have shown f to rest on hardly more measurements than X has unknowns.
    pub fn is_scarce(&self, problem: &Problem) -> bool {
        self.experience.is_scarce && problem.is_plain_matrix() && !problem.penalty.is_any()
    }

    /// Whether variable projection has not been ruled out.
    pub fn may_project(&self) -> bool {
        matches!(self.separability, Separability::Untested | Separability::Sum(_))
    }

    pub fn projection(&self) -> Option<&VariableProjection> {
        match &self.separability {
            Separability::Sum(projection) => projection.as_deref(),
            _ => None,
        }
    }

    /// The state of variable projection, ready for steps from a new start.
    pub fn lend_projection(&mut self) -> Option<Box<VariableProjection>> {
        let Separability::Sum(projection) = &mut self.separability else {
            return None;
        };
        projection.take().map(|mut projection| {
            projection.reset();
            projection
        })
    }

    /// Prepares variable projection, unless that has been tried before.
    pub fn test_separability(&mut self, problem: &mut Problem, at: &Iterate) -> Flow<()> {
        if !matches!(self.separability, Separability::Untested) {
            return Ok(());
        }
        if let Some(projection) = VariableProjection::new(problem, at)? {
            self.separability = Separability::Sum(Some(Box::new(projection)));
            return Ok(());
        }
        // A few lines tell an expansion that is too large from one that does not exist.
        let few = Selection::few(problem.shape, true);
        let matters = self.is_entrywise(problem) && problem.traits.is_callback() && !problem.is_shared();
        self.separability = match matters && Expansion::new(problem, &at.point, at.identity(), few)?.is_none() {
            true => Separability::Coupled,
            false => Separability::Unusable,
        };
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::CycleEnd::*;
    use super::Standing::*;

    #[test]
    fn a_preconditioner_is_set_aside_only_for_a_flaw_or_if_steps_without_it_win() {
        for (before, ending, gain, recent_gain, after) in [
            (Trusted, Reached, 1.0, Some(0.5), Trusted),
            (Trusted, Long(9.0), 1.0, Some(0.5), OnTrial(0.5)),
            (Trusted, Stuck, 1.0, None, Trusted),
            (Trusted, Flawed("NaN"), 1.0, Some(0.5), SetAside("NaN")),
            (OnTrial(0.5), Long(9.0), 0.25, None, Trusted),
            (OnTrial(0.5), Slow, 0.25, None, OnTrial(0.25)),
            (OnTrial(0.5), Reached, 1.0, None, SetAside("steps without it gained more")),
            (SetAside("NaN"), Reached, 1.0, None, SetAside("NaN")),
        ] {
            assert_eq!(before.after(ending, gain, recent_gain), after, "{before:?} {ending:?}");
        }
    }
}
