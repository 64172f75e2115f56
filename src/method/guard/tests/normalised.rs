//! The same under a unit diagonal and under a trace.

use super::*;
use crate::objective::{Constraints, Normalisation};

/// f is half the squared distance from u u' + v v'. At the normalised u u' + t w w', s(X) vanishes with
/// t, although the limit has the direction v to gain from.
#[derive(Clone, Copy)]
struct Snare {
    structure: Structure,
    normalisation: Normalisation,
    u: [f64; 3],
    v: [f64; 3],
    w: [f64; 3],
    minimum: f64,
}

fn snares() -> impl Iterator<Item = Snare> {
    [Structure::Psd, Structure::HermitianPsd].into_iter().flat_map(|structure| {
        let root = 2f64.sqrt();
        // The answer is diag(1, 0, 1) / 2.
        let trace = Snare {
            structure,
            normalisation: Normalisation::Trace(1.0),
            u: [1.0, 0.0, 0.0],
            v: [0.0, 0.0, 1.0],
            w: [0.0, 1.0, 0.0],
            minimum: 0.25,
        };
        // The rows of the answer's Y are at 60, -60 and 0 degrees.
        let diagonal = Snare {
            structure,
            normalisation: Normalisation::UnitDiagonal(1),
            u: [1.0; 3],
            v: [root, -root, 0.0],
            w: [1.0, 1.0, -2.0],
            minimum: 4.75,
        };
        [trace, diagonal]
    })
}

impl EntryFunction for Snare {
    fn value(&mut self, x: &[f64]) -> Result<f64, Refusal> {
        let mut gradient = x.to_vec();
        self.gradient(x, &mut gradient)?;
        Ok(gradient.iter().map(|x| x * x / 2.0).sum())
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<(), Refusal> {
        gradient.copy_from_slice(x);
        for (at, real) in gradient.iter_mut().step_by(self.structure.parts()).enumerate() {
            *real -= self.u[at % 3] * self.u[at / 3] + self.v[at % 3] * self.v[at / 3];
        }
        Ok(())
    }
}

impl Snare {
    fn at(&self, problem: &mut Problem, t: f64) -> Iterate {
        let y = Tall::from_fn(3, 2, |i, j| if j == 0 { self.u[i] } else { t.sqrt() * self.w[i] });
        let point = problem.variety().point(problem.context, &Pair::new(y.clone(), y)).unwrap();
        Iterate::at(problem, Point::new(point)).unwrap().unwrap()
    }
}

fn is_harmless(propose: impl Fn(&Snare, &mut Problem, &Iterate) -> Advance) {
    for (snare, t) in snares().flat_map(|snare| [(snare, 0.05), (snare, 1e-8)]) {
        let context = Context::new(1);
        let mut f = DenseCallback::new(Pair::new(3 * snare.structure.parts(), 3), Box::new(snare));
        let constraints = Constraints { normalisation: Some(snare.normalisation), linear: None };
        constraints.normalised(&mut Structured::new(&mut f, snare.structure), Penalty::default(), |f, penalty| {
            let mut resources = Resources::alone(&context);
            let problem = &mut Problem::new(f, penalty, &mut resources).unwrap();
            let start = snare.at(problem, t);
            let proposer = Rogue(|problem: &mut Problem, at: &Iterate| propose(&snare, problem, at), 1.0);
            reaches(snare.minimum, problem, GOAL, start, proposer);
        });
    }
}

#[test]
fn a_proposer_that_does_nothing_or_never_finishes_is_harmless() {
    is_harmless(|_, _, _| Advance::Stuck);
    is_harmless(|_, _, at| Advance::Within(Snapshot::of(at, 2, 0.0)));
}

#[test]
fn a_proposer_that_goes_uphill_is_harmless() {
    is_harmless(|snare, problem, _| offer(snare.at(problem, 100.0)));
}

#[test]
fn a_proposer_that_takes_ever_smaller_steps_toward_the_trap_is_harmless() {
    for factor in [0.1, 0.01] {
        is_harmless(|snare, problem, at| offer(snare.at(problem, factor * at.point.sigma.get(1).unwrap_or(&0.0))));
    }
}
