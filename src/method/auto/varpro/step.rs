//! One step of damped variable projection: a Gauss-Newton step on the basis of the shorter side,
//! with the other factor solved exactly, line by line, for each trial.

use faer::Mat;

use super::damping::Damping;
use super::expansion::{Expansion, Selection};
use super::normal_equations::NormalEquations;
use super::reduced::Reduced;
use crate::error::Flow;
use crate::geometry::Iterate;
use crate::linalg::{Pair, RowFit, Svd, Tall};
use crate::method::auto::steps::history::Secants;
use crate::objective::{Loss, Problem};
use crate::runtime::Pool;

/// The reach of the expansion is divided by this where f belies it, at most so many times a step,
const REACH_CUT: f64 = 4.0;
const MAX_CUTS: usize = 6;
/// and multiplied by this where f bears it out.
const REACH_GROWTH: f64 = 2.0;

pub struct VariableProjection {
    expansion: Expansion,
    /// The identity of the iterate at which the expansion was made.
    expanded_at: u64,
    equations: NormalEquations,
    damping: Damping,
    secants: Secants,
    /// The fit that gave the iterate with this identity, if it still holds there.
    carried: Option<(u64, RowFit)>,
    /// The norm of the latest change in the orthonormal basis.
    turn: f64,
}

/// The penalties near a point U S V' as functions of a basis B near U, and of a factor F near V S.
struct FactorPenalty<'a> {
    pool: &'a Pool,
    sigma: &'a [f64],
    ridge: f64,
    /// On each singular value.
    nuclear: Vec<f64>,
}

impl FactorPenalty<'_> {
    /// The ridge, and the half of the nuclear norm of balanced factors that falls to F.
    fn on_rows(&self, basis: &Tall) -> Mat<f64> {
        let mut penalty = basis.gram(self.pool, basis) * self.ridge;
        (0..self.sigma.len()).for_each(|a| penalty[(a, a)] += self.nuclear[a] / self.sigma[a]);
        penalty
    }

    /// The half that falls to B.
    fn on_basis(&self, basis: &Tall) -> f64 {
        let terms = basis.column_dots(basis).into_iter().enumerate();
        terms
            .map(|(a, squares)| 0.5 * self.nuclear[a] * self.sigma[a] * squares)
            .sum()
    }

    /// The gradient by B.
    fn gradient(&self, basis: &Tall, factor: &Tall) -> Tall {
        let mut gradient = basis
            .clone()
            .scaled_columns(|a| self.nuclear[a] * self.sigma[a]);
        if self.ridge > 0.0 {
            gradient.add_product(
                self.pool,
                self.ridge,
                basis,
                factor.gram(self.pool, factor).as_ref(),
            );
        }
        gradient
    }

    /// The second derivative by a column of B.
    fn curvature(&self, a: usize) -> f64 {
        (self.nuclear[a] + self.ridge * self.sigma[a]) * self.sigma[a]
    }
}

impl VariableProjection {
    /// `None` if f has no expansion.
    pub fn new(problem: &mut Problem, at: &Iterate) -> Flow<Option<Self>> {
        let expansion = Expansion::new(problem, &at.point, at.identity(), Selection::ALL)?;
        Ok(expansion.map(|expansion| Self {
            equations: NormalEquations::new(&expansion.squares.lines, at.rank()),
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
    pub fn unrest(&self) -> f64 {
        self.turn * self.damping.shortening()
    }

    /// Whether rows far apart bear on one another, as where the samples form a pattern.
    pub fn has_pattern(&self) -> bool {
        self.equations.is_coupled()
    }

    /// The processor cycles of the linear algebra so far, roughly.
    pub fn work(&self) -> f64 {
        self.equations.work
    }

    /// The next point from `at`, with a `prior` on each singular value, if `accepts` takes one.
    pub fn step(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        prior: &[f64],
        accepts: impl Fn(&Iterate) -> bool,
    ) -> Flow<Option<Iterate>> {
        self.equations
            .fit_rank(&self.expansion.squares.lines, at.rank());
        let is_exact =
            problem.traits.has_exact_terms() && problem.traits.loss == Some(Loss::Squared);
        let penalty = FactorPenalty {
            pool: &problem.context.pool,
            sigma: &at.point.sigma,
            ridge: problem.penalty.ridge(),
            nuclear: prior
                .iter()
                .zip(&at.point.sigma)
                .map(|(prior, &sigma)| prior + problem.penalty.slope(sigma))
                .collect(),
        };
        for cuts in 0..=MAX_CUTS {
            if !is_exact && (cuts > 0 || self.expanded_at != at.identity()) {
                self.expanded_at = at.identity();
                if !self.expansion.renew(problem, &at.point, at.identity())? {
                    break;
                }
            }
            let (basis, fit) = self.descend(problem, at, &penalty)?;
            let lines = &self.expansion.squares.lines;
            let factors = Pair::with(
                lines.side,
                fit.factor(lines, problem.shape[lines.side]),
                basis,
            );
            if fit.value.is_finite()
                && let Some(next) =
                    Iterate::at(problem, Svd::of_spread_product(problem.context, &factors)?)?
                && accepts(&next)
            {
                self.expansion.reach *= REACH_GROWTH;
                let holds = is_exact && penalty.nuclear[0] == 0.0 && next.rank() == at.rank();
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

    /// A basis that lowers the expansion, or else that of `at`, with its fit.
    fn descend(
        &mut self,
        problem: &Problem,
        at: &Iterate,
        penalty: &FactorPenalty,
    ) -> Flow<(Tall, RowFit)> {
        let (pool, squares) = (penalty.pool, &self.expansion.squares);
        let (side, watch) = (squares.lines.side, || problem.watch.check());
        let basis = &at.point.basis[side.other()];
        let fit_to = |basis: &Tall| squares.fit(pool, basis, penalty.on_rows(basis).as_ref());
        let (factor, fit) = match self.carried.take() {
            Some((identity, fit)) if identity == at.identity() => (at.point.weighted(side), fit),
            _ => {
                let fit = fit_to(basis);
                (fit.factor(&squares.lines, problem.shape[side]), fit)
            }
        };
        let value = fit.value + penalty.on_basis(basis);
        let reduced = Reduced::new(squares, &fit, &factor);
        let mut gradient = penalty.gradient(basis, &factor);
        gradient.add(1.0, &reduced.gradient(pool));
        self.secants.arrive(pool, basis, &gradient);

        let mut system = self.equations.at(pool, &reduced);
        let unit = system.mean_diagonal();
        while self.damping.allows_a_step() {
            watch()?;
            let shift: Vec<f64> = (0..at.rank())
                .map(|a| penalty.curvature(a) + self.damping.level * unit)
                .collect();
            let (rest, shares) = self.secants.history.first_loop(&gradient);
            if let Some(solved) = system.solve(&rest, &shift, &watch)? {
                let mut step = self.secants.history.second_loop(solved, &shares);
                // Without a nuclear penalty only the span counts.
                if penalty.nuclear[0] == 0.0 {
                    step.project_out(pool, basis);
                }
                let mut trial = basis.clone();
                trial.add(-1.0, &step);
                let trial_fit = fit_to(&trial);
                let change = trial_fit.value + penalty.on_basis(&trial) - value;
                // A gain that the sum cannot show is left to be judged by the gradient.
                if change < 0.0 || step.dot(&gradient).abs() <= f64::EPSILON * value {
                    self.turn = step.squares().sqrt();
                    self.damping.note_success();
                    if self.damping.is_faint() {
                        self.secants
                            .depart(step.scaled(-1.0), gradient, trial.clone());
                    }
                    return Ok((trial, trial_fit));
                }
            }
            problem.context.counts.backtracks.tick();
            if std::mem::take(&mut self.secants).history.is_empty() {
                self.damping.note_failure();
            }
        }
        (self.damping, self.turn) = (Damping::default(), 0.0);
        Ok((basis.clone(), fit_to(basis)))
    }
}
