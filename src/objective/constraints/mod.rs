//! Constraints on X, as two wrappers of the objective.

mod lagrangian;
mod linear;

mod normalised;

use std::rc::Rc;

pub use lagrangian::{Duals, Lagrangian, Reading};
pub use linear::{Coefficient, LinearConstraints};

use normalised::Normalised;

use super::contract::Objective;
use super::normalisation::Normalisation;
use super::penalty::Penalty;

#[derive(Clone, Default)]
pub struct Constraints {
    pub normalisation: Option<Normalisation>,
    pub linear: Option<Rc<LinearConstraints>>,
}

impl Constraints {
    pub fn is_any(&self) -> bool {
        self.normalisation.is_some() || self.linear.is_some()
    }

    /// Lends out `objective` as a function of the normalised X, with the penalty that is left to add.
    pub fn normalised<T>(
        &self,
        objective: &mut dyn Objective,
        penalty: Penalty,
        work: impl FnOnce(&mut dyn Objective, Penalty) -> T,
    ) -> T {
        match self.normalisation {
            Some(normalisation) => work(&mut Normalised::new(objective, normalisation, penalty), Penalty::default()),
            None => work(objective, penalty),
        }
    }
}
