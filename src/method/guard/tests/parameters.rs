//! The same where f has parameters, which the proposer never moves.

use std::cell::Cell;
use std::rc::Rc;

use super::*;
use crate::linalg::Svd;
use crate::objective::{ParameterFunction, ParameterSet, Parameters, Purpose, Scales};
use crate::runtime::Buffer;

/// The trap, plus (t_0 / UNIT - X_00)^2 / 2 + (t_1 + 1)^2 / 2 with t_1 at least 0. So its least value is higher by a half.
#[derive(Clone)]
struct Tied {
    structure: Structure,
    parameters: Rc<Cell<[f64; 2]>>,
    corner: Rc<Cell<f64>>,
}

const UNIT: f64 = 1e5;

impl Tied {
    fn residuals(&self) -> [f64; 2] {
        let [first, second] = self.parameters.get();
        [first / UNIT - self.corner.get(), second + 1.0]
    }
}

impl EntryFunction for Tied {
    fn value(&mut self, x: &[f64]) -> Result<f64, Refusal> {
        self.corner.set(x[0]);
        Ok(Trap(self.structure).value(x)? + self.residuals().iter().map(|x| x * x / 2.0).sum::<f64>())
    }

    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<(), Refusal> {
        Trap(self.structure).gradient(x, gradient)?;
        gradient[0] -= self.residuals()[0];
        Ok(())
    }
}

impl ParameterFunction for Tied {
    fn load(&mut self, parameters: &[f64]) -> Result<(), Refusal> {
        assert!(parameters[1] >= 0.0);
        self.parameters.set([parameters[0], parameters[1]]);
        Ok(())
    }

    fn gradient(&mut self, gradient: &mut [f64]) -> Result<(), Refusal> {
        let [first, second] = self.residuals();
        gradient.copy_from_slice(&[first / UNIT, second]);
        Ok(())
    }
}

/// `at` with the matrix diag(`entries`).
fn moved(problem: &mut Problem, at: &Point, entries: [f64; 3]) -> Iterate {
    let left = Tall::from_fn(3, 3, |i, j| if i == j { entries[i] } else { 0.0 });
    let matrix = problem.variety().nearest(problem.context, &Pair::new(left, Tall::unit_vectors(3, 0, 3))).unwrap();
    Iterate::at(problem, at.moved_to(matrix)).unwrap().unwrap()
}

fn is_harmless(propose: impl Fn(&mut Problem, &Iterate) -> Advance) {
    for (structure, start) in
        STRUCTURES.into_iter().flat_map(|each| [(each, [2.0, 1.0, 0.0]), (each, [1.0, 1e-7, 0.0])])
    {
        let tied = Tied { structure, parameters: Rc::default(), corner: Rc::default() };
        let bounds = [[f64::NEG_INFINITY, f64::INFINITY], [0.0, f64::INFINITY]];
        let set = ParameterSet::new(Box::new(tied.clone()), Buffer::from(&bounds[..]));
        let mut f = DenseCallback::new(Pair::new(3 * structure.parts(), 3), Box::new(tied));
        let mut objective = Structured::new(&mut f, structure);
        let context = Context::new(1);
        let mut resources = Resources { parameters: Some(&set), ..Resources::alone(&context) };
        let problem = &mut Problem::new(&mut objective, Penalty::default(), &mut resources).unwrap();
        problem.scales = Scales { gradient: GOAL.gradient_scale, value: GOAL.value_scale };
        let origin = Point::new(Svd::zero(problem.shape)).with_parameters(Parameters::new(&[-UNIT, 3.0]));
        let mut at = moved(problem, &origin, start);
        at.measure_parameters(problem, Purpose::Steps).unwrap();
        reaches(minimum() + 0.5, problem, GOAL, at, Rogue(&propose, 1.0));
    }
}

#[test]
fn a_proposer_that_does_nothing_is_harmless() {
    is_harmless(|_, _| Advance::Stuck);
}

#[test]
fn a_proposer_that_keeps_x_best_for_the_present_parameters_is_harmless() {
    let root = 1.324_717_957_244_746;
    is_harmless(|problem, at| {
        offer(moved(problem, &at.point, [(1.0 + at.point.parameters[0] / UNIT) / 2.0, 0.0, root]))
    });
}

#[test]
fn a_proposer_that_takes_ever_smaller_steps_toward_the_trap_is_harmless() {
    is_harmless(|problem, at| {
        let last = at.point.sigma.last().copied().unwrap_or(0.0);
        offer(moved(problem, &at.point, [1.0, 0.6 * last, 0.0]))
    });
}
