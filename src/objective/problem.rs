//! The whole objective as the methods see it: summed over processes, with penalties, counted, and
//! watched for a reason to stop.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use super::contract::{Call, Fault, Form, Objective, Totals};
use super::preconditioner::Preconditioner;
use super::processes::Processes;
use crate::error::{Error, Flow, Halt, contain, error};
use crate::linalg::{Pair, Side, Tall};
use crate::runtime::{Buffer, Context, Pool};

/// A finite f below this is taken as proof that there is no minimum.
const LOWEST_VALUE: f64 = -1e280;
/// So is an X that grows beyond this while f falls, since its squares are about to overflow.
pub const LARGEST_SIZE: f64 = 1e140;

#[derive(Clone, Copy)]
pub struct Penalties {
    pub ridge: f64,
    pub nuclear: f64,
}

impl Penalties {
    pub fn is_any(self) -> bool {
        self.ridge > 0.0 || self.nuclear > 0.0
    }
}

/// The reasons to stop that are looked at before every evaluation.
pub struct Watch {
    pub cancelled: Arc<AtomicBool>,
    pub started: Instant,
    pub max_seconds: f64,
    /// Set when the progress callback has asked to stop.
    pub stop_asked: bool,
    /// Off until f is known at the start, so that a stopped solve has a value to show.
    pub armed: bool,
}

impl Watch {
    pub fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    /// For long work between evaluations, on a process that shares no solve.
    pub fn check(&self) -> Flow<()> {
        self.poll().map_or(Ok(()), Err)
    }

    fn poll(&self) -> Option<Halt> {
        if !self.armed {
            None
        } else if self.stop_asked {
            Some(Halt::Stopped("the progress callback"))
        } else if self.cancelled.load(Ordering::Relaxed) {
            Some(Halt::Stopped("crfdr_cancel"))
        } else {
            (self.seconds() >= self.max_seconds).then_some(Halt::OutOfTime)
        }
    }
}

/// How the terms of f are spread over X.
pub struct Spread {
    /// The weight in each row and column, relative to the mean. Empty where it is not known.
    pub shares: Pair<Buffer<f64>>,
    /// The fraction of the entries that f depends on.
    pub density: f64,
}

impl Spread {
    pub fn share(&self, side: Side, index: usize) -> f64 {
        self.shares[side].get(index).copied().unwrap_or(1.0)
    }
}

pub struct Problem<'a, 'user> {
    pub context: &'a Context,
    pub shape: Pair<usize>,
    pub form: Form,
    pub penalties: Penalties,
    pub watch: Watch,
    pub spread: Spread,
    /// Whether norms of the gradient follow from its stored entries. If not, only products tell.
    pub has_entries: bool,
    /// Whether f was minus infinity at the latest point outside its domain.
    pub met_minus_infinity: bool,
    pub preconditioner: Option<&'a mut (dyn Preconditioner + 'user)>,
    pub objective: &'a mut (dyn Objective + 'user),
    pub processes: Option<&'a mut Processes<'user>>,
    /// The identity of the point whose gradient the objective holds.
    pub held: Option<u64>,
}

impl<'a, 'user> Problem<'a, 'user> {
    pub fn new(
        context: &'a Context,
        (shape, form, penalties): (Pair<usize>, Form, Penalties),
        objective: &'a mut (dyn Objective + 'user),
        mut processes: Option<&'a mut Processes<'user>>,
        watch: Watch,
    ) -> Result<Self, Error> {
        let spread = spread(objective, shape, processes.as_deref_mut())?;
        let sampled = matches!(form, Form::SampledCallback | Form::SampledData);
        Ok(Self {
            context,
            shape,
            form,
            penalties,
            watch,
            spread,
            // Dense shares overlap, and squares of overlapping shares do not add up.
            has_entries: sampled || (processes.is_none() && form != Form::FactoredCallback),
            met_minus_infinity: false,
            preconditioner: None,
            objective,
            processes,
            held: None,
        })
    }

    pub fn is_shared(&self) -> bool {
        self.processes.is_some()
    }

    pub fn is_quadratic(&self) -> bool {
        self.objective.is_quadratic()
    }

    /// The share of the residual that a step at the present rank could remove, were f a sum of
    /// squares, from the squared norms of the gradient's tangent part and of the whole.
    pub fn tangent_share(&self, tangent_squares: f64, gradient_squares: f64) -> f64 {
        tangent_squares / (self.spread.density * gradient_squares)
    }

    /// Stops at once, or with the next sum if other processes have to hear of it.
    pub fn ask_to_stop(&mut self) -> Flow<()> {
        self.watch.stop_asked = true;
        self.watch
            .poll()
            .filter(|_| !self.is_shared())
            .map_or(Ok(()), Err)
    }

    /// Checks a result of this process alone against the other processes, if there are any.
    pub fn agree(&mut self, name: &str, own: Result<usize, Error>) -> Result<usize, Error> {
        if let Some(processes) = &mut self.processes {
            let value = own.as_ref().map_or(0.0, |&value| value as f64);
            processes.agree(own.clone().map(drop), &[(name, value)])?;
        }
        own
    }

    /// Runs this process's share of an evaluation, and sums its totals and `blocks`.
    pub fn run<const N: usize>(
        &mut self,
        mut blocks: [&mut Tall; N],
        work: impl FnOnce(&mut dyn Objective, &Pool, &mut [&mut Tall; N]) -> Call<Totals>,
    ) -> Flow<Option<Totals>> {
        let halt = self.watch.poll();
        let (objective, pool) = (&mut *self.objective, &self.context.pool);
        let Some(processes) = &mut self.processes else {
            halt.map_or(Ok(()), Err)?;
            return match work(objective, pool, &mut blocks) {
                Ok(totals) => Ok(Some(totals)),
                Err(Fault::Outside) => Ok(None),
                Err(Fault::Failed(error)) => Err(error.into()),
            };
        };
        let own = match halt {
            Some(_) => Ok([0.0; 2]),
            None => contain(|| work(objective, pool, &mut blocks)),
        };
        processes.combine(own, halt, &mut blocks)
    }

    /// `None` unless f is finite.
    fn finite(&mut self, value: f64) -> Flow<Option<f64>> {
        if !value.is_finite() {
            self.met_minus_infinity = value == f64::NEG_INFINITY;
            return Ok(None);
        }
        if value < LOWEST_VALUE {
            return Err(unbounded(value).into());
        }
        Ok(Some(value))
    }

    /// The objective at `left * right'`, or `None` outside its domain. The nuclear norm is taken as
    /// the sum of the norms of the terms: exact for an SVD, and an upper bound otherwise.
    pub fn value(&mut self, x: &Pair) -> Flow<Option<f64>> {
        self.held = None;
        let counts = &self.context.counts;
        let totals = self.run([], |objective, pool, _| {
            counts.value_calls.tick();
            Ok([objective.value(pool, x)?, 0.0])
        })?;
        let Some([mut value, _]) = totals else {
            return Ok(None);
        };
        value += self.ridge(x, None);
        if self.penalties.nuclear > 0.0 {
            value += self.penalties.nuclear * x.term_norms().iter().sum::<f64>();
        }
        self.finite(value)
    }

    /// The smooth part of the objective and its gradient with respect to each factor, in one pass.
    /// The second total is the sum of squares of the gradient of f alone. With `hold`, the gradient
    /// is kept as that of the point with this identity.
    pub fn evaluate(
        &mut self,
        x: &Pair,
        products: &mut Pair,
        hold: Option<u64>,
    ) -> Flow<Option<Totals>> {
        self.held = None;
        let (counts, is_callback) = (&self.context.counts, self.form.is_callback());
        let totals = self.run(
            [&mut products.left, &mut products.right],
            |objective, pool, [left, right]| {
                let products = Pair::with(Side::Left, &mut **left, &mut **right);
                counts.value_calls.tick();
                let mut known = None;
                if is_callback {
                    let value = objective.value(pool, x)?;
                    if !value.is_finite() {
                        return Ok([value, 0.0]);
                    }
                    known = Some(value);
                }
                counts.gradient_calls.tick();
                let [value, squares] = objective.gradient(pool, x, products, hold.is_some())?;
                Ok([known.unwrap_or(value), squares])
            },
        )?;
        let Some([value, squares]) = totals.filter(|totals| totals[1].is_finite()) else {
            return Ok(None);
        };
        let value = value + self.ridge(x, Some(products));
        let value = self.finite(value)?;
        self.held = value.and(hold);
        Ok(value.map(|value| [value, squares]))
    }

    /// The ridge penalty. Its gradient with respect to the factors is added to `products`.
    fn ridge(&self, x: &Pair, products: Option<&mut Pair>) -> f64 {
        let (ridge, pool) = (self.penalties.ridge, &self.context.pool);
        if ridge == 0.0 || x.columns() == 0 {
            return 0.0;
        }
        let grams = x.as_ref().map(|factor| factor.gram(pool, factor));
        if let Some(products) = products {
            for side in Side::BOTH {
                products[side].add_product(pool, ridge, &x[side], grams[side.other()].as_ref());
            }
        }
        let column = |j| grams.left.col(j).transpose() * grams.right.col(j);
        0.5 * ridge * (0..x.columns()).map(column).sum::<f64>()
    }
}

pub fn unbounded(value: f64) -> Error {
    error!(
        Unbounded,
        "f is unbounded below: it fell to {value:.3e} as X grew, and shows no sign of a minimum"
    )
}

fn spread(
    objective: &dyn Objective,
    shape: Pair<usize>,
    processes: Option<&mut Processes>,
) -> Result<Spread, Error> {
    let Some(mut coverage) = objective.coverage().cloned() else {
        let shares = Pair::default();
        return Ok(Spread {
            shares,
            density: 1.0,
        });
    };
    if let Some(processes) = processes {
        processes.sum(&mut coverage.weights.left)?;
        processes.sum(&mut coverage.weights.right)?;
        processes.sum(std::slice::from_mut(&mut coverage.positions))?;
    }
    let shares = coverage.weights.map(|mut weights| {
        let mean = weights.iter().sum::<f64>() / weights.len() as f64;
        if mean > 0.0 {
            weights.iter_mut().for_each(|weight| *weight /= mean);
        }
        weights
    });
    let density = (coverage.positions.max(1.0) / shape.area()).min(1.0);
    Ok(Spread { shares, density })
}
