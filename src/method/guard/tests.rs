//! Whatever the proposer does, and under each structure, the guard never raises f and reaches a B-stationary point.

mod normalised;
mod parameters;

use proptest::prelude::*;

use super::*;
use crate::error::{Flow, Refusal};
use crate::geometry::{Iterate, Point, SparseCone, exact_stationarity};
use crate::linalg::{Pair, Random, Side, Structure, Tall};
use crate::method::contract::{Advance, Method, Snapshot, Step};
use crate::method::goal::Goal;
use crate::method::guard::{Guard, Proposer};
use crate::method::line_search::LineSearch;
use crate::method::published::descent::{Descent, Map};
use crate::method::published::erfd::{Erfd, Sparse};
use crate::method::published::projected::Pgd;
use crate::objective::{DenseCallback, EntryFunction, Penalty, Problem, Resources, Structured};
use crate::runtime::Context;

const GOAL: Goal = Goal {
    bound: 2,
    tolerance: 1e-6,
    settles: false,
    target_value: f64::NEG_INFINITY,
    rank_threshold: 0.1,
    threshold_is_free: false,
    gradient_scale: 1.0,
    value_scale: 1.0,
};

/// The f of `saddle_escape.c`. At diag(1, t, 0), s(X) = t / 4 vanishes with t, although the limit
/// is not B-stationary. That holds among the positive semidefinite matrices too, where no descent on
/// Y ever leaves its first two rows. Imaginary parts add half their squares.
struct Trap(Structure);

const STRUCTURES: [Structure; 4] = [Structure::General, Structure::Psd, Structure::Complex, Structure::HermitianPsd];

impl Trap {
    fn real_parts(&self, x: &[f64]) -> Vec<f64> {
        x.iter().copied().step_by(self.0.parts()).collect()
    }
}

impl EntryFunction for Trap {
    fn value(&mut self, x: &[f64]) -> Result<f64, Refusal> {
        let imaginary: f64 = x.chunks(self.0.parts()).flat_map(|entry| &entry[1..]).map(|x| x * x).sum();
        let x = self.real_parts(x);
        let block = imaginary + (x[0] - 1.0).powi(2) + x[3].powi(2) + (x[1].powi(2) + x[4].powi(2)) / 4.0;
        Ok(block / 2.0 + x[8].powi(4) / 4.0 - (x[8] + 1.0).powi(2) / 2.0)
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<(), Refusal> {
        gradient.copy_from_slice(x);
        let x = self.real_parts(x);
        let corner = x[8].powi(3) - x[8] - 1.0;
        let real = [x[0] - 1.0, x[1] / 4.0, 0.0, x[3], x[4] / 4.0, 0.0, 0.0, 0.0, corner];
        gradient.iter_mut().step_by(self.0.parts()).zip(real).for_each(|(to, x)| *to = x);
        Ok(())
    }
}

/// The least f: the last entry is the real root of x^3 = x + 1, by Cardano's formula.
fn minimum() -> f64 {
    let radical = (23.0f64 / 108.0).sqrt();
    let root = (0.5 + radical).cbrt() + (0.5 - radical).cbrt();
    root.powi(4) / 4.0 - (root + 1.0).powi(2) / 2.0
}

fn diagonal(problem: &mut Problem, entries: [f64; 3]) -> Iterate {
    let left = Tall::from_fn(3, 3, |i, j| if i == j { entries[i] } else { 0.0 });
    let factors = Pair::new(left, Tall::unit_vectors(3, 0, 3));
    let point = problem.variety().nearest(problem.context, &factors).unwrap();
    Iterate::at(problem, Point::new(point)).unwrap().unwrap()
}

fn offer(next: Iterate) -> Advance {
    Some(Step { iterate: next, length: 1.0 }).into()
}

/// Answers both a call for a step and a challenge with its function.
struct Rogue<F>(F, f64);

impl<F: FnMut(&mut Problem, &Iterate) -> Advance> Method for Rogue<F> {
    fn advance(&mut self, problem: &mut Problem, at: &Iterate, _: &Goal) -> Flow<Advance> {
        Ok(self.0(problem, at))
    }

    fn challenge(&mut self, problem: &mut Problem, at: &Iterate, _: &Goal) -> Flow<Advance> {
        Ok(self.0(problem, at))
    }

    fn step_name(&self) -> String {
        String::new()
    }
}

impl<F: FnMut(&mut Problem, &Iterate) -> Advance> Proposer for Rogue<F> {
    fn curvature(&self) -> Option<f64> {
        Some(self.1)
    }
}

/// Iterates as the solver does until `goal` is met, and checks every iterate and the end. Returns
/// the number of iterates.
fn escapes(structure: Structure, start: [f64; 3], proposer: impl Proposer) -> usize {
    escapes_toward(GOAL, structure, start, proposer)
}

fn escapes_toward(goal: Goal, structure: Structure, start: [f64; 3], proposer: impl Proposer) -> usize {
    let shape = Pair::new(3 * structure.parts(), 3);
    let context = Context::new(1);
    let mut trap = DenseCallback::new(shape, Box::new(Trap(structure)));
    let mut objective = Structured::new(&mut trap, structure);
    let mut resources = Resources::alone(&context);
    let problem = &mut Problem::new(&mut objective, Penalty::default(), &mut resources).unwrap();
    let start = diagonal(problem, start);
    reaches(minimum(), problem, goal, start, proposer)
}

fn reaches(minimum: f64, problem: &mut Problem, goal: Goal, mut at: Iterate, proposer: impl Proposer) -> usize {
    let direction = Sparse { cone: SparseCone::Row, combined: false };
    let map: Box<dyn Map> = match problem.is_psd() {
        true => Box::new(Pgd),
        false => Box::new(Erfd { direction, reduces: true }),
    };
    let safeguard = Descent { map, search: LineSearch::new(0.0, 0.5, 1e-4) };
    let mut guard = Guard::new(proposer, safeguard);

    // The CRFDR map is a gradient method, and from a skewed point it takes thousands of steps.
    for iterates in 0..100_000 {
        if at.stationarity(goal.bound) <= goal.tolerance {
            at.certify(problem, goal.bound, goal.tolerance).unwrap();
        }
        let mut advances = (0..=PATIENCE).map(|_| match at.stationarity(goal.bound) <= goal.tolerance {
            true => guard.challenge(problem, &at, &goal).unwrap(),
            false => guard.advance(problem, &at, &goal).unwrap(),
        });
        let next = advances.find(|advance| !matches!(advance, Advance::Within(_))).expect("an offer ends");
        let Advance::Moved(step) = next else {
            // The minimum lies in a quartic valley, where the error in f is about s(X)^(4/3).
            assert!((at.value - minimum).abs() < 1e-7, "it ends at {}", at.value);
            assert!(exact_stationarity(problem, &at, goal.bound).unwrap() <= 1e-6);
            return iterates;
        };
        assert!(step.iterate.value <= at.value + 1e-12, "f rose to {}", step.iterate.value);
        assert!(step.iterate.rank() <= goal.bound);
        at = step.iterate;
    }
    panic!("it is still at {}", at.value);
}

/// From far off, which takes the safeguard's steps, and from the trap, which takes its challenge.
fn is_harmless(propose: impl Fn(&mut Problem, &Iterate) -> Advance) {
    for start in [[2.0, 1.0, 0.0], [1.0, 1e-7, 0.0]] {
        for structure in STRUCTURES {
            escapes(structure, start, Rogue(&propose, 1.0));
        }
    }
}

/// From diag(1, t, 0), multiplies t by `factor`.
fn toward_trap(factor: f64) -> impl Fn(&mut Problem, &Iterate) -> Advance {
    move |problem, at| {
        let last = at.point.sigma.last().copied().unwrap_or(0.0);
        offer(diagonal(problem, [1.0, factor * last, 0.0]))
    }
}

#[test]
fn a_proposer_that_does_nothing_is_harmless() {
    is_harmless(|_, _| Advance::Stuck);
}

#[test]
fn a_proposer_that_never_finishes_is_harmless() {
    is_harmless(|_, at| Advance::Within(Snapshot::of(at, 2, 0.0)));
}

#[test]
fn a_proposer_that_goes_uphill_is_harmless() {
    is_harmless(|problem, at| offer(diagonal(problem, [at.point.top() + 5.0, 1.0, 0.0])));
}

#[test]
fn a_proposer_that_returns_nan_is_harmless() {
    for nan in [f64::NAN, -f64::NAN] {
        is_harmless(|problem, _| {
            let mut next = diagonal(problem, [1.0, 1.0, 0.0]);
            next.value = nan;
            next.tangent_norm = nan;
            next.point.matrix_mut().sigma[0] = nan;
            offer(next)
        });
    }
}

#[test]
fn a_proposer_that_breaks_the_rank_bound_is_harmless() {
    is_harmless(|problem, _| offer(diagonal(problem, [1.0, 1e-3, 1.3])));
}

#[test]
fn a_proposer_that_takes_ever_smaller_steps_toward_the_trap_is_harmless() {
    is_harmless(toward_trap(0.6));
    is_harmless(toward_trap(1.0 - 1e-12));
}

#[test]
fn near_a_lower_rank_a_gain_is_measured_against_the_whole_gradient() {
    // Each offer gains 8e-12 or less: far above theta s(X)^2, and it quarters s(X), but it is below
    // theta times the squared gradient. So the first iterate must be the safeguard's.
    for structure in STRUCTURES {
        let mut offers = 0;
        let count_offers = |problem: &mut Problem, at: &Iterate| {
            offers += usize::from(at.value > -0.6);
            toward_trap(0.25)(problem, at)
        };
        escapes(structure, [1.0, 8e-6, 0.0], Rogue(count_offers, 1.0));
        assert_eq!(offers, 1);
    }
}

#[test]
fn no_curvature_makes_theta_vanish() {
    for curvature in [f64::INFINITY, f64::NAN, -1.0, 0.0] {
        escapes(Structure::General, [1.0, 1.0, 0.0], Rogue(toward_trap(1.0 - 1e-12), curvature));
    }
}

#[test]
fn a_sufficient_gain_stands_alone_and_a_smaller_one_wins_if_it_is_lower() {
    let root = 1.324_717_957_244_746;
    let solution = |problem: &mut Problem, _: &Iterate| offer(diagonal(problem, [1.0, 0.0, root]));
    for curvature in [1.0, 1e-20] {
        assert_eq!(escapes(Structure::General, [2.0, 1.0, 0.0], Rogue(solution, curvature)), 1);
    }
    let mut projections = Vec::new();
    let watchful = |problem: &mut Problem, at: &Iterate| {
        projections.push(problem.context.counts.cone_projections.get());
        solution(problem, at)
    };
    escapes(Structure::General, [2.0, 0.0, 0.0], Rogue(watchful, 1.0));
    assert_eq!(projections, [0, 0]);
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(48))]

    #[test]
    fn random_offers_never_raise_f(seed: u64, digits in 0..12, first in -3.0..3.0, second in -3.0..3.0) {
        let mut random = Random::new(seed);
        let mut offers = 0;
        let shaken = |problem: &mut Problem, at: &Iterate| {
            let mut factors = at.point.factors();
            for side in Side::BOTH {
                factors[side].add(0.1f64.powi(digits), &random.block(3, at.rank()));
            }
            let point = problem.variety().nearest(problem.context, &factors).unwrap();
            let next = Iterate::at(problem, Point::new(point)).unwrap().unwrap();
            // The theorem promises no speed, so the safeguard is left to finish.
            offers += 1;
            if offers > 60 { Advance::Stuck } else { offer(next) }
        };
        escapes(STRUCTURES[seed as usize % 4], [first, second, 0.0], Rogue(shaken, 1.0));
    }
}

#[test]
fn a_proposer_that_offers_the_iterate_itself_is_harmless() {
    // Below full rank the iterate's stationarity includes its measured excess, and the offer's does not.
    // That excess is 1 here, so this scale makes the guard trust the gradient.
    let goal = Goal { gradient_scale: 1e6, rank_threshold: 0.0, ..GOAL };
    for structure in [Structure::Psd, Structure::HermitianPsd] {
        let itself =
            |problem: &mut Problem, at: &Iterate| offer(Iterate::at(problem, at.point.clone()).unwrap().unwrap());
        escapes_toward(goal, structure, [1.0, 0.0, 0.0], Rogue(itself, 1.0));
    }
}
