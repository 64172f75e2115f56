//! Searches for a direction that an iterate leaves out, and proofs that there is none.

use super::{ExcessSearch, Iterate};
use crate::error::Flow;
use crate::geometry::normal::Normal;
use crate::linalg::{Leading, Pair, Svd};
use crate::objective::{Problem, Slack};

/// The bound on an eigenvalue that has been found is this many times it. So many bounds are tried.
const FOUND_MARGIN: f64 = 1.2;
const MOST_SEARCHES: usize = 12;

impl Iterate {
    pub fn measure_excess(&mut self, problem: &mut Problem, tolerance: f64) -> Flow<()> {
        let resolution = tolerance.max(self.tangent_norm);
        if self.excess_search.is_some_and(|search| search.resolution <= resolution) {
            return Ok(());
        }
        let found = self.search_outside(problem, &self.point.basis, resolution)?;
        self.excess = Some(found.part);
        self.excess_search = Some(ExcessSearch { resolution, has_converged: found.has_converged });
        Ok(())
    }

    /// On a positive semidefinite set: no eigenvalue of the gradient is below the negative of this. It is
    /// infinite if no search could tell.
    pub fn negativity_bound(&self, problem: &mut Problem, tolerance: f64) -> Flow<f64> {
        if let Some(negativity) = self.proven_negativity {
            return Ok(negativity);
        }
        let mut found = self.excess.as_ref().map_or(0.0, Svd::top);
        let mut bound = tolerance.max(self.tangent_norm).max(f64::EPSILON * self.gradient_norm);
        // The tangent part adds at most its norm to a bound on the normal part.
        if self.excess_search.is_some_and(|search| search.has_converged && (found..=bound).contains(&search.resolution))
        {
            return Ok(bound + self.tangent_norm);
        }
        for _ in 0..MOST_SEARCHES {
            bound = bound.max(FOUND_MARGIN * found);
            let leading = self.search_outside(problem, &Pair::zeros(problem.shape, 0), bound)?;
            found = leading.part.top();
            if found <= bound {
                if leading.has_converged {
                    return Ok(bound);
                }
                bound *= 2.0;
            }
        }
        Ok(f64::INFINITY)
    }

    /// For a linear f under a normalisation: tries to prove that the duality gap is at most `level` times the trace.
    pub fn prove_gap(&mut self, problem: &mut Problem, level: f64) -> Flow<()> {
        self.gradient(problem)?;
        if let Some(mut slack) = Slack::new(problem)
            && slack.is_definite(problem, level)
        {
            self.proven_negativity = Some(level);
        }
        Ok(())
    }

    /// The best direction outside `basis`, well enough to compare it with `resolution`. Where the gradient is
    /// sparse, its Cholesky factor shows that there is none, or else speeds the search up.
    fn search_outside(&self, problem: &mut Problem, basis: &Pair, resolution: f64) -> Flow<Leading> {
        let context = problem.context;
        let variety = problem.variety();
        let threshold = problem.penalty.threshold();
        self.gradient(problem)?;
        let mut slack = Slack::new(problem).filter(|_| resolution > 0.0);
        let shift = slack.as_mut().map(|slack| slack.factorise(problem, resolution)).transpose()?.flatten();
        if shift == Some(resolution) {
            return Ok(Leading { part: Svd::zero(problem.shape), has_converged: true });
        }
        let mut normal = Normal { gradient: self.gradient(problem)?, basis, slack: shift.and(slack) };
        variety.excess(context, &mut normal, threshold, resolution)
    }
}
