//! Further real unknowns of f, each within its bounds.

use std::cell::RefCell;
use std::ops::Deref;
use std::rc::Rc;

use super::contract::{Call, UNWRITTEN, not_finite, refused};
use super::parameter_metric::ParameterMetric;
use crate::error::Refusal;
use crate::linalg::all_finite;
use crate::runtime::Buffer;

/// A parameter is all but at a bound if the way there is this share of its own Newton step, and
/// gains this share of its part of a marked fall. The first alone would hold wherever f is nearly linear.
const NEAR_BOUND: f64 = 0.01;

/// How f gets its further parameters, and gives its gradient with respect to them.
pub trait ParameterFunction {
    /// Precedes each value of f whose parameters differ from those of the last.
    fn load(&mut self, parameters: &[f64]) -> Result<(), Refusal>;

    /// Writes every entry of the gradient. It follows a gradient with respect to X, at the same point.
    fn gradient(&mut self, gradient: &mut [f64]) -> Result<(), Refusal>;
}

/// The values at one point. Clones share them.
#[derive(Clone, Default)]
pub struct Parameters {
    values: Option<Rc<Buffer<f64>>>,
    /// As it was last measured on the way here.
    pub metric: Option<Rc<ParameterMetric>>,
}

impl Parameters {
    pub const NONE: Self = Self { values: None, metric: None };

    pub fn new(values: &[f64]) -> Self {
        Self { values: (!values.is_empty()).then(|| Rc::new(values.into())), metric: None }
    }
}

impl Deref for Parameters {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        self.values.as_deref().map_or(&[], |values| values)
    }
}

/// The caller's callbacks, and the box that the parameters lie in.
pub struct ParameterSet<'user> {
    function: RefCell<Box<dyn ParameterFunction + 'user>>,
    /// The lower and the upper bound of each.
    pub bounds: Buffer<[f64; 2]>,
    /// What f has at present, as far as is known.
    loaded: RefCell<Option<Parameters>>,
}

impl<'user> ParameterSet<'user> {
    pub fn new(function: Box<dyn ParameterFunction + 'user>, bounds: Buffer<[f64; 2]>) -> Self {
        Self { function: RefCell::new(function), bounds, loaded: RefCell::default() }
    }

    /// The caller may have given f other parameters between two calls of the library.
    pub(super) fn forget_load(&self) {
        self.loaded.take();
    }

    pub(super) fn load(&self, parameters: &Parameters) -> Call<()> {
        let is_same = |loaded: &Parameters| std::ptr::eq(&**loaded, &**parameters) || **loaded == **parameters;
        if !self.loaded.take().as_ref().is_some_and(is_same) {
            self.function.borrow_mut().load(parameters).map_err(refused("load"))?;
        }
        self.loaded.replace(Some(parameters.clone()));
        Ok(())
    }

    pub(super) fn gradient(&self, gradient: &mut [f64]) -> Call<()> {
        gradient.fill(UNWRITTEN);
        self.function.borrow_mut().gradient(gradient).map_err(refused("parameter gradient"))?;
        match all_finite(gradient) {
            true => Ok(()),
            false => Err(not_finite("parameter gradient", gradient.iter().copied())),
        }
    }

    /// The nearest point of the box to `from` plus each `change`. `None` beyond the range of a double.
    pub fn moved(&self, from: &Parameters, change: impl Fn(usize) -> f64) -> Option<Parameters> {
        let mut values = Buffer::zeros(from.len());
        for (i, (to, (value, [lower, upper]))) in values.iter_mut().zip(from.iter().zip(&*self.bounds)).enumerate() {
            *to = (value + change(i)).clamp(*lower, *upper);
        }
        all_finite(&values).then(|| Parameters { values: Some(Rc::new(values)), metric: from.metric.clone() })
    }
}

/// The parameters at a point, with the gradient there.
#[derive(Clone, Copy)]
pub struct Slopes<'a> {
    pub values: &'a [f64],
    pub gradient: &'a [f64],
    pub bounds: &'a [[f64; 2]],
    pub metric: &'a ParameterMetric,
    /// A change in f that counts as marked.
    pub fall: f64,
}

impl Slopes<'_> {
    /// The way to the bound that the gradient presses parameter `i` against, if it is all but there.
    pub fn way_to_bound(&self, i: usize) -> Option<f64> {
        let way = self.bounds[i][usize::from(self.gradient[i] <= 0.0)] - self.values[i];
        let slope = self.gradient[i].abs();
        let is_near = way.abs() * self.metric.diagonal[i] <= NEAR_BOUND * slope
            && way.abs() * slope * self.values.len() as f64 <= NEAR_BOUND * self.fall;
        is_near.then_some(way)
    }

    /// Takes those parameters to their bounds, and is the Newton step in the others.
    pub fn newton_step(&self) -> Buffer<f64> {
        let mut step = Buffer::collect(self.gradient.iter().map(|slope| -slope));
        self.metric.solve(|i| self.way_to_bound(i).is_none(), &mut step);
        step.iter_mut().enumerate().for_each(|(i, step)| *step = self.way_to_bound(i).unwrap_or(*step));
        step
    }

    /// The rate at which f falls along that step: the squared Newton decrement. It is 0 only where the parameters are stationary.
    pub fn promise(&self) -> f64 {
        -self.newton_step().iter().zip(self.gradient).map(|(step, slope)| step * slope).sum::<f64>()
    }
}
