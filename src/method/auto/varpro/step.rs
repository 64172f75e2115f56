//! One step of damped variable projection: a Gauss-Newton step on the basis of the shorter side,
//! with the other factor solved exactly, line by line, for each trial.

use super::bilinear::Bilinear;
use super::damping::Damping;
use super::expansion::{Expansion, Selection};
use super::normal_equations::NormalEquations;
use super::pattern::has_pattern;
use super::reduced::Reduced;
use super::secants::Secants;
use crate::error::Flow;
use crate::geometry::Iterate;
use crate::linalg::{Pair, RowFit, Svd, Tall};

use crate::objective::{Loss, Problem};

/// The reach of the expansion is divided by this where f belies it, at most so many times a step,
const REACH_CUT: f64 = 4.0;
const MAX_CUTS: usize = 6;
/// and multiplied by this where f bears it out.
const REACH_GROWTH: f64 = 2.0;

pub struct VariableProjection {
    pub expansion: Expansion,
    /// The identity of the iterate at which the expansion was made.
    expanded_at: u64,
    equations: NormalEquations,
    damping: Damping,
    secants: Secants,
    /// The fit that gave the iterate with this identity, if it still holds there.
    carried: Option<(u64, RowFit)>,
    /// The norm of the latest change in the orthonormal basis.
    turn: f64,
    /// Whether the samples form a pattern, such as a band.
    pub has_pattern: bool,
}

impl VariableProjection {
    /// `None` if f has no expansion.
    pub fn new(problem: &mut Problem, at: &Iterate) -> Flow<Option<Self>> {
        let expansion = Expansion::new(problem, &at.point, at.identity(), Selection::ALL)?;
        Ok(expansion.map(|expansion| Self {
            equations: NormalEquations::new(&expansion.squares.lines, at.rank()),
            has_pattern: has_pattern(&expansion.squares.lines),
            expansion,
            expanded_at: at.identity(),
            damping: Damping::default(),
            secants: Secants::default(),
            carried: None,
            turn: 0.0,
        }))
    }

    /// Prepares for steps from a new start.
    pub fn reset(&mut self) {
        (self.damping, self.secants) = Default::default();
    }

    /// How far the basis may still be from where the steps lead.
    pub fn remaining_turn(&self) -> f64 {
        self.turn * self.damping.shortening()
    }

    /// The next point from `at`, with a `prior` on each singular value, if `accepts` takes one.
    pub fn step(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        prior: &[f64],
        accepts: impl Fn(&Iterate) -> bool,
    ) -> Flow<Option<Iterate>> {
        let is_exact = problem.traits.has_exact_terms() && problem.traits.loss == Some(Loss::Squared);
        let slopes = prior.iter().zip(&at.point.sigma).map(|(prior, &sigma)| prior + problem.penalty.slope(sigma));
        let slopes: Vec<f64> = slopes.collect();
        for cuts in 0..=MAX_CUTS {
            if !is_exact && (cuts > 0 || self.expanded_at != at.identity()) {
                self.expanded_at = at.identity();
                if !self.expansion.renew(problem, &at.point, at.identity())? {
                    break;
                }
            }
            let (unknown, fit) = self.descend(problem, at, &slopes)?;
            let lines = &self.expansion.squares.lines;
            let rows = fit.factor(lines, problem.shape[lines.side]);
            let factors = Pair::with(lines.side, rows, unknown).map(|factor| factor.resized(at.rank()));
            if fit.value.is_finite()
                && let Some(next) =
                    Iterate::at(problem, at.point.moved_to(Svd::of_spread_product(problem.context, &factors)?))?
                && accepts(&next)
            {
                self.expansion.reach *= REACH_GROWTH;
                let holds = is_exact && slopes[0] == 0.0 && next.rank() == at.rank();
                self.carried = holds.then_some((next.identity(), fit));
                return Ok(Some(next));
            }
            if is_exact {
                break;
            }
            problem.context.counts.backtracks.tick();
            let Expansion { reach, typical, .. } = &mut self.expansion;
            *reach = (*reach / REACH_CUT).min(REACH_CUT * *typical);
            self.secants = Secants::default();
        }
        Ok(None)
    }

    /// An unknown that lowers the expansion, or else that of `at`, with its fit.
    fn descend(&mut self, problem: &Problem, at: &Iterate, slopes: &[f64]) -> Flow<(Tall, RowFit)> {
        let pool = &problem.context.pool;
        let squares = &self.expansion.squares;
        let watch = || problem.watch.check();
        let model = Bilinear::new(pool, &self.expansion, &at.point, problem.penalty.ridge(), slopes);
        let unknown = model.start();
        let (factor, fit) = match self.carried.take() {
            Some((identity, fit)) if identity == at.identity() => (at.point.weighted(squares.lines.side), fit),
            _ => {
                let fit = model.fit(&unknown);
                (model.factor(&fit), fit)
            }
        };
        let value = model.value(&unknown, &fit);
        let reduced = Reduced::new(squares, &fit, &factor);
        let mut gradient = model.gradient(&unknown, &factor);
        gradient.add(1.0, &reduced.gradient(pool));
        self.secants.arrive(pool, &unknown, at.rank(), &gradient);
        self.equations.fit_rank(&squares.lines, model.columns());
        let mut system = self.equations.at(pool, &reduced);
        let unit = system.mean_diagonal() * model.typical_share(&factor);
        while self.damping.allows_a_step() {
            watch()?;
            let shift: Vec<f64> =
                (0..model.columns()).map(|a| model.curvature(a) + self.damping.level * unit).collect();
            let (rest, shares) = self.secants.history.first_loop(&gradient);
            if let Some(solved) = system.solve(&rest, &shift, &watch)? {
                let mut step = self.secants.history.second_loop(solved, &shares);
                if model.is_homogeneous() {
                    step.project_out(pool, &unknown);
                }
                let mut trial = unknown.clone();
                trial.add(-1.0, &step);
                let trial_fit = model.fit(&trial);
                // A gain that the sum cannot show is left to be judged by the gradient.
                if model.value(&trial, &trial_fit) < value || step.dot(&gradient).abs() <= f64::EPSILON * value {
                    self.turn = step.squares().sqrt();
                    self.damping.note_success();
                    if self.damping.is_faint() {
                        self.secants.depart(step.scaled(-1.0), gradient, trial.clone());
                    }
                    return Ok((trial, trial_fit));
                }
            }
            problem.context.counts.backtracks.tick();
            if std::mem::take(&mut self.secants).history.is_empty() {
                self.damping.note_failure();
            }
        }
        self.damping = Damping::default();
        self.turn = 0.0;
        Ok((unknown, fit))
    }
}
