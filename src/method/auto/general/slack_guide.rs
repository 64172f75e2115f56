//! The first guess at the inverse Hessian for a linear f under a normalisation.
//!
//! On the feasible factors Y, that Hessian is the dual slack S. So the guess is the inverse of S + t I,
//! with a shift t that makes it positive definite, and that falls as Y converges.

use crate::error::Flow;
use crate::linalg::Tall;
use crate::objective::{Problem, Slack};

/// A solve may cost this many entries of the factor for each row. Beyond that the graph of S has no
/// small cuts, and S is well conditioned anyway.
const MOST_FILL: f64 = 150.0;
/// S is factored again after this many steps.
const REFRESH_STEPS: usize = 10;
/// The shift is at least this many times the tangent norm, since S changes by about that in the next steps.
const LEAST_SHIFT: f64 = 3.0;

pub struct SlackGuide {
    slack: Slack,

    /// The steps since the latest factorisation.
    age: usize,
}

impl SlackGuide {
    /// At the latest evaluation, whose tangent norm this is. `None` where it would not pay.
    pub fn new(problem: &Problem, tangent: f64) -> Flow<Option<Self>> {
        if problem.traits.normalisation.is_none() || problem.traits.has_multipliers {
            return Ok(None);
        }
        let Some(slack) = Slack::new(problem).filter(|slack| slack.fill(problem) <= MOST_FILL) else {
            return Ok(None);
        };
        let mut guide = Self { slack, age: 0 };
        Ok(guide.factorise(problem, tangent)?.then_some(guide))
    }

    fn factorise(&mut self, problem: &Problem, tangent: f64) -> Flow<bool> {
        let found = self.slack.factorise(problem, (LEAST_SHIFT * tangent).max(f64::MIN_POSITIVE))?;
        self.age = 0;
        Ok(found.is_some())
    }

    /// After a step, whose end was the latest evaluation. Returns false if there is no factor any more.
    pub fn follow(&mut self, problem: &Problem, tangent: f64) -> Flow<bool> {
        self.age += 1;
        if self.age < REFRESH_STEPS { Ok(true) } else { self.factorise(problem, tangent) }
    }

    /// Writes the solution for a `gradient` at the feasible `y`.
    pub fn solve(&mut self, problem: &Problem, y: &Tall, gradient: &Tall, step: &mut Tall) {
        let pool = &problem.context.pool;
        let project = |block: &mut Tall| {
            problem.traits.normalisation.inspect(|normalisation| normalisation.project(pool, y, block))
        };
        step.copy_from(gradient);
        project(step);
        self.slack.solve(step);
        project(step);
    }
}
