//! The first guess at the inverse Hessian for a linear f under a normalisation.
//!
//! On the feasible factors Y, that Hessian is the dual slack S, for weak and strong columns alike. So the
//! guess needs no Gram matrix, and is the inverse of S or of its diagonal.

use super::factor_iterate::FactorIterate;
use crate::error::Flow;
use crate::linalg::{Side, Tall};
use crate::objective::{Problem, Slack};

/// A solve may cost this many entries of the factor for each row. Beyond that the graph of S has no
/// small cuts, and S is well conditioned anyway.
const MOST_FILL: f64 = 150.0;
/// S is factored again after this many steps.
const REFRESH_STEPS: usize = 10;
/// The shift is at least this many times the tangent norm, since S changes by about that in the next steps.
const LEAST_SHIFT: f64 = 3.0;

pub enum SlackGuide {
    /// The inverse of S + t I, with a shift t that makes it positive definite, and that falls as Y converges.
    Factored {
        slack: Box<Slack>,
        /// The steps since the latest factorisation.
        age: usize,
    },
    /// Each row over its share of the entries of C, which is about its share of the diagonal of S.
    Diagonal,
}

/// Returns whether there is a factor.
fn factorise(slack: &mut Slack, problem: &Problem, tangent: f64) -> Flow<bool> {
    Ok(slack.factorise(problem, (LEAST_SHIFT * tangent).max(f64::MIN_POSITIVE))?.is_some())
}

impl SlackGuide {
    /// The weight of linear constraints adds a curvature that S does not show.
    pub fn applies(problem: &Problem) -> bool {
        problem.traits.is_linear && problem.traits.normalisation.is_some() && !problem.traits.has_multipliers
    }

    /// At the latest evaluation, which was `at`.
    pub fn new(problem: &Problem, at: &FactorIterate) -> Flow<Self> {
        if let Some(mut slack) = Slack::new(problem).filter(|slack| slack.fill(problem) <= MOST_FILL)
            && factorise(&mut slack, problem, at.tangent)?
        {
            return Ok(Self::Factored { slack: Box::new(slack), age: 0 });
        }
        Ok(Self::Diagonal)
    }

    /// After a step to `at`, which was the latest evaluation. Returns false if its factor is lost.
    pub fn follow(&mut self, problem: &Problem, at: &FactorIterate) -> Flow<bool> {
        let Self::Factored { slack, age } = self else { return Ok(true) };
        *age = (*age + 1) % REFRESH_STEPS;
        if *age > 0 { Ok(true) } else { factorise(slack, problem, at.tangent) }
    }

    /// Writes the solution for a `gradient` at the feasible `y`.
    pub fn solve(&mut self, problem: &Problem, y: &Tall, gradient: &Tall, step: &mut Tall) {
        let pool = &problem.context.pool;
        let Self::Factored { slack, .. } = self else {
            let spread = &problem.spread;
            let share = |row| Some(spread.share(Side::Left, row)).filter(|share| share.is_normal()).unwrap_or(1.0);
            return step.set_scaled_rows(pool, gradient, |row| share(row).recip());
        };
        let project = |block: &mut Tall| {
            problem.traits.normalisation.inspect(|normalisation| normalisation.project(pool, y, block))
        };
        step.copy_from(gradient);
        project(step);
        slack.solve(step);
        project(step);
    }
}
