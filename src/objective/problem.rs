//! The whole objective as the methods see it: summed over processes, with penalties, counted, and
//! watched for a reason to stop.

use super::contract::{Call, Fault, Objective, Preconditioner, Storage, Terms, Totals, Traits};
use super::costs::Costs;
use super::parameters::{ParameterSet, Parameters};
use super::penalty::Penalty;
use super::processes::Processes;
use super::watch::Watch;
use crate::error::{Error, Flow, Halt, contain, error};
use crate::linalg::{Layout, Pair, Side, Svd, Tall};
use crate::runtime::{Buffer, Context, Pool};

/// A finite f below this is taken as proof that there is no minimum.
const LOWEST_VALUE: f64 = -1e280;
/// So is an X that grows beyond this while f falls, since its squares are about to overflow.
pub const LARGEST_SIZE: f64 = 1e140;

/// The weight of f's terms in each row and column, relative to the mean. Empty where it is not known.
#[derive(Default)]
pub struct Spread {
    pub shares: Pair<Buffer<f64>>,
    /// The mean weight of an entry of X.
    pub mean_weight: f64,
}

impl Spread {
    pub fn share(&self, side: Side, index: usize) -> f64 {
        self.shares[side].get(index).copied().unwrap_or(1.0)
    }
}

/// What the caller lends to every evaluation of one call.
pub struct Resources<'a, 'user> {
    pub context: &'a Context,
    pub watch: Watch,
    /// The options of these names.
    pub layout: Layout,
    pub evaluation_seconds: f64,
    pub processes: Option<&'a mut Processes<'user>>,
    pub preconditioner: Option<&'a mut (dyn Preconditioner + 'user)>,
    pub parameters: Option<&'a ParameterSet<'user>>,
}

impl<'a> Resources<'a, '_> {
    /// One process, and no reason to stop.
    pub fn alone(context: &'a Context) -> Self {
        Self {
            context,
            watch: Watch::new(Default::default(), f64::INFINITY),
            layout: Layout::default(),
            evaluation_seconds: 0.0,
            processes: None,
            preconditioner: None,
            parameters: None,
        }
    }
}

/// What evaluations have shown of an objective. It outlasts a pause.
#[derive(Clone, Copy)]
pub struct Findings {
    /// The fraction of the entries that f depends on.
    pub density: f64,
    /// Whether norms of the gradient follow from its stored entries. If not, only products tell.
    pub has_entries: bool,
    /// Whether f was minus infinity at the latest point outside its domain.
    pub met_minus_infinity: bool,

    /// For positive semidefinite X: whether each gradient that has been probed was Hermitian. While
    /// that is so, one product does the work of two.
    pub(super) is_hermitian: Option<bool>,
    /// The identity of the point whose gradient the objective holds.
    pub(super) held: Option<u64>,
}

/// What the loop has found to be large, for those who measure the parameters.
#[derive(Clone, Copy, Default)]
pub struct Scales {
    /// What the tolerance is relative to.
    pub gradient: f64,
    /// The magnitude of f at the start.
    pub value: f64,
}

pub struct Problem<'a, 'user> {
    pub context: &'a Context,
    pub shape: Pair<usize>,
    pub traits: Traits,
    pub penalty: Penalty,
    pub watch: Watch,
    pub costs: Costs,
    pub(super) layout: Layout,
    pub spread: Spread,
    pub found: Findings,
    pub scales: Scales,
    pub parameters: Option<&'a ParameterSet<'user>>,
    /// With respect to them, at the latest evaluation.
    parameter_gradient: Option<Tall>,
    /// Why the latest evaluation gave no result, if the cause was a gradient that is NaN or unwritten.
    pub broken_gradient: Option<Error>,
    /// The smooth part of the objective at the latest point where [`Self::evaluate`] found it finite.
    pub latest_value: Option<f64>,
    pub(super) preconditioner: Option<&'a mut (dyn Preconditioner + 'user)>,
    pub(super) objective: &'a mut dyn Objective,
    pub(super) processes: Option<&'a mut Processes<'user>>,
}

impl<'a, 'user> Problem<'a, 'user> {
    pub fn new(
        objective: &'a mut dyn Objective,
        penalty: Penalty,
        resources: &'a mut Resources<'_, 'user>,
    ) -> Result<Self, Error> {
        let traits = objective.traits();
        let mut processes = resources.processes.as_deref_mut();
        let (spread, density) = spread(objective, processes.as_deref_mut())?;
        let found = Findings {
            density,
            has_entries: match traits.storage {
                _ if traits.structure.is_psd() => false,
                Storage::Products => false,
                // Dense shares overlap, and squares of overlapping shares do not add up.
                Storage::Dense => processes.is_none(),
                Storage::Samples => true,
            },
            met_minus_infinity: false,

            is_hermitian: None,
            held: None,
        };
        resources.parameters.inspect(|set| set.forget_load());
        Ok(Self {
            context: resources.context,
            scales: Scales::default(),
            parameters: resources.parameters,
            parameter_gradient: None,
            shape: traits.shape,
            traits,
            penalty: if traits.structure.is_psd() { penalty.on_psd() } else { penalty },
            watch: resources.watch.clone(),
            costs: Costs::new(traits, density, resources.evaluation_seconds),
            layout: resources.layout,
            spread,
            found,
            broken_gradient: None,
            latest_value: None,
            preconditioner: resources.preconditioner.as_deref_mut(),
            objective,
            processes,
        })
    }

    /// What [`Self::resume`] needs to go on with the same bits, whatever is evaluated in between.
    pub fn pause(&mut self) -> Findings {
        self.objective.pause();
        self.found
    }

    pub fn resume(&mut self, found: Findings) {
        let holds = self.objective.resume();
        self.found = found;
        self.found.held.take_if(|_| !holds);
    }

    /// Runs `work` under another penalty, which no early end leaves in place.
    pub fn under<T>(&mut self, penalty: Penalty, work: impl FnOnce(&mut Self) -> Flow<T>) -> Flow<T> {
        let own = std::mem::replace(&mut self.penalty, penalty);
        let result = contain(|| work(self));
        self.penalty = own;
        result
    }

    /// The factors at which f is evaluated for `point`.
    pub fn factors(&self, point: &Svd) -> Pair {
        self.traits.structure.factors(point)
    }

    /// Makes the free factors of `x` meet any normalisation, and the other follow. Returns false where that is impossible.
    pub fn make_feasible(&self, x: &mut Pair) -> bool {
        let is_regular = self.traits.normalisation.is_none_or(|rule| rule.apply(&self.context.pool, &mut x.left));
        self.traits.structure.tie(x);
        is_regular
    }

    pub fn is_psd(&self) -> bool {
        self.traits.structure.is_psd()
    }

    pub fn is_shared(&self) -> bool {
        self.processes.is_some()
    }

    pub fn has_parameters(&self) -> bool {
        self.parameters.is_some()
    }

    /// That of the latest [`Self::evaluate`].
    pub fn parameter_gradient(&self) -> &[f64] {
        self.parameter_gradient.as_ref().map_or(&[], |gradient| &gradient.data()[..gradient.rows()])
    }

    /// Whether the unknowns are just a real matrix, as the steps that work entry by entry need.
    pub fn is_plain_matrix(&self) -> bool {
        self.traits.is_general() && !self.has_parameters()
    }

    pub fn has_preconditioner(&self) -> bool {
        self.preconditioner.is_some()
    }

    /// As [`Objective::cancelled`].
    pub fn cancelled(&self) -> f64 {
        self.objective.cancelled()
    }

    pub fn terms(&self) -> Option<&dyn Terms> {
        self.objective.terms()
    }

    /// Whether f depends on more entries than this rank has unknowns. If not, it can fit any noise.
    pub fn overdetermines(&self, rank: usize) -> bool {
        let unknowns = (rank + usize::from(self.traits.eliminates))
            * self.shape.total().saturating_sub(rank).max(self.shape.min());
        self.found.density * self.shape.area() > unknowns as f64
    }

    /// The share of the residual that a step at the present rank could remove, were f a sum of
    /// squares, from the squared norms of the gradient's tangent part and of the whole.
    pub fn tangent_share(&self, tangent_squares: f64, gradient_squares: f64) -> f64 {
        tangent_squares / (self.found.density * gradient_squares)
    }

    /// For long work between evaluations. Processes that share a solve stop only together, at their next sum.
    pub fn check_watch(&self) -> Flow<()> {
        if self.is_shared() { Ok(()) } else { self.watch.check() }
    }

    /// Stops at once, or with the next sum if other processes have to hear of it.
    pub fn ask_to_stop(&mut self) -> Flow<()> {
        self.watch.stop_asked = true;
        self.watch.poll().filter(|_| !self.is_shared()).map_or(Ok(()), Err)
    }

    /// Checks a result of this process alone against the other processes, if there are any.
    pub fn agree(&mut self, name: &str, own: Result<usize, Error>) -> Result<usize, Error> {
        if let Some(processes) = &mut self.processes {
            let value = own.as_ref().map_or(0.0, |&value| value as f64);
            processes.agree(own.clone().map(drop), &[(name, value)])?;
        }
        own
    }

    /// Ends the solve if f has been called as often as it may be. Built-in data still gives a run its first value.
    pub(super) fn check_evaluations(&self) -> Flow<()> {
        let is_binding = self.watch.armed || self.traits.is_callback();
        if is_binding && self.watch.is_spent(&self.context.counts, self.is_shared()) {
            Err(Halt::OutOfEvaluations)
        } else {
            Ok(())
        }
    }

    fn count_evaluation(&self) -> Flow<()> {
        self.check_evaluations().map(|()| self.context.counts.evaluations.tick())
    }

    /// Runs this process's share of an evaluation, and sums its totals and `blocks`.
    pub(super) fn run<const N: usize>(
        &mut self,
        mut blocks: [&mut Tall; N],
        work: impl FnOnce(&mut dyn Objective, &Pool, &mut [&mut Tall; N]) -> Call<Totals>,
    ) -> Flow<Option<Totals>> {
        let cancels = self.watch.cancels();
        let halt = self.watch.poll();
        let own = match halt {
            Some(_) => Ok([0.0; 2]),
            None => contain(|| work(self.objective, &self.context.pool, &mut blocks)),
        };
        self.context.counts.value_calls.add(self.objective.take_calls());
        let halt = halt.or(self.watch.cancelled_since(cancels));
        let result = match (&mut self.processes, halt) {
            (Some(processes), halt) => processes.combine(own, halt, &mut blocks)?,
            (None, Some(halt)) if !matches!(own, Err(Fault::Failed(_))) => return Err(halt),
            (None, _) => own,
        };
        self.broken_gradient = None;
        match result {
            Ok(totals) => return Ok(Some(totals)),
            Err(Fault::Failed(error)) => return Err(error.into()),
            Err(Fault::BrokenGradient(error)) => self.broken_gradient = Some(error),
            Err(Fault::Outside) => {}
        }
        Ok(None)
    }

    /// The error for a point that has been evaluated before, and now gives no result.
    pub fn lost_point(&self) -> Error {
        self.broken_gradient.clone().unwrap_or_else(|| error!(BadGradient, "f or its gradient is refused, or not finite, at the same point where it was finite before; the best point so far is kept"))
    }

    /// `None` unless f is finite.
    fn finite(&mut self, value: f64) -> Flow<Option<f64>> {
        if !value.is_finite() {
            self.found.met_minus_infinity = value == f64::NEG_INFINITY;
            return Ok(None);
        }
        if value < LOWEST_VALUE {
            return Err(unbounded(value).into());
        }
        Ok(Some(value))
    }

    /// The objective at `left * right'`, or `None` outside its domain. The nuclear norm is taken as
    /// the sum of the norms of the terms: exact for an SVD, and an upper bound otherwise.
    pub fn value(&mut self, x: &Pair, parameters: &Parameters) -> Flow<Option<f64>> {
        self.count_evaluation()?;
        self.found.held = None;
        let x = &*x.promoted(self.traits.structure.scalar());
        let counts = &self.context.counts;
        let set = self.parameters;
        let totals = self.run([], |objective, pool, _| {
            set.map_or(Ok(()), |set| set.load(parameters))?;
            counts.value_calls.tick();
            Ok([objective.value(pool, x)?, 0.0])
        })?;
        let Some([mut value, _]) = totals else {
            return Ok(None);
        };
        value += self.penalty.on_factors(&self.context.pool, x, None);
        if !self.penalty.is_smooth() {
            value += self.penalty.on_spectrum(&x.term_norms());
        }
        self.finite(value)
    }

    /// The smooth part of the objective and its gradient with respect to each factor, in one pass.
    /// The second total is the sum of squares of the gradient of f alone. With `hold`, the gradient
    /// is kept as that of the point with this identity. On a positive semidefinite set, the factors
    /// are equal and the gradient is its Hermitian part.
    pub fn evaluate(
        &mut self,
        x: &Pair,
        parameters: &Parameters,
        products: &mut Pair,
        hold: Option<u64>,
    ) -> Flow<Option<Totals>> {
        self.count_evaluation()?;
        self.found.held = None;
        let counts = &self.context.counts;
        let Traits { is_fused, structure, .. } = self.traits;
        let x = &*x.promoted(structure.scalar());
        Side::BOTH.iter().for_each(|&side| products[side].promote(structure.scalar()));
        let is_one_sided = self.traits.pays_for_each_product()
            && hold.is_none()
            && x.columns() > 0
            && self.found.is_hermitian == Some(true);

        let set = self.parameters;
        let totals = self.run([&mut products.left, &mut products.right], |objective, pool, [left, right]| {
            let products = Pair::new(&mut **left, &mut **right);
            set.map_or(Ok(()), |set| set.load(parameters))?;
            counts.value_calls.tick();
            let mut known = None;
            if !is_fused {
                let value = objective.value(pool, x)?;
                if !value.is_finite() {
                    return Ok([value, 0.0]);
                }
                known = Some(value);
            }
            counts.gradient_calls.tick();
            let [value, squares] = match is_one_sided {
                true => objective.product(pool, Side::Left, &x.right, products.left).map(|()| [0.0; 2])?,
                false => objective.gradient(pool, x, products, hold.is_some())?,
            };
            Ok([known.unwrap_or(value), squares])
        })?;
        let Some([value, squares]) = totals.filter(|totals| totals[1].is_finite()) else {
            return Ok(None);
        };
        if value.is_finite() && !self.take_parameter_gradient(x)? {
            return Ok(None);
        }
        if structure.is_psd() && !is_one_sided {
            self.traits.take_hermitian_part(products.as_mut());
        }
        structure.tie(products);
        let value = value + self.penalty.on_factors(&self.context.pool, x, Some(products));
        let value = self.finite(value)?;
        self.found.held = value.and(hold);
        self.latest_value = value.or(self.latest_value);
        Ok(value.map(|value| [value, squares]))
    }

    /// After a gradient at `x`. Returns false if it is refused.
    fn take_parameter_gradient(&mut self, x: &Pair) -> Flow<bool> {
        let Some(set) = self.parameters else { return Ok(true) };
        let count = set.bounds.len();
        let Traits { shape, structure, storage, narrow_width, .. } = self.traits;
        let mut gradient = self.parameter_gradient.take().unwrap_or_else(|| Tall::zeros(count, 1));
        let totals = self.run([&mut gradient], |objective, pool, [gradient]| {
            // At X = 0 a factored function has had no product, and may find both gradients in one.
            if x.columns() == 0 && storage == Storage::Products && narrow_width.is_none() {
                let mut column = Pair::zeros_of(structure.scalar(), shape, 1);
                objective.product(pool, Side::Left, &column.right, &mut column.left)?;
            }
            set.gradient(&mut gradient.data_mut()[..count]).map(|()| [0.0; 2])
        })?;
        self.parameter_gradient = Some(gradient);
        Ok(totals.is_some())
    }
}

pub fn unbounded(value: f64) -> Error {
    error!(Unbounded, "f is unbounded below: it fell to {value:.3e} as X grew, and shows no sign of a minimum")
}

/// With the density.
fn spread(objective: &dyn Objective, processes: Option<&mut Processes>) -> Result<(Spread, f64), Error> {
    let Some(mut coverage) = objective.coverage().cloned() else {
        return Ok((Spread::default(), 1.0));
    };
    if let Some(processes) = processes {
        processes.sum(&mut coverage.weights.left)?;
        processes.sum(&mut coverage.weights.right)?;
        processes.sum(std::slice::from_mut(&mut coverage.positions))?;
    }
    let mean_weight = coverage.weights.left.iter().sum::<f64>() / objective.traits().shape.area();
    let shares = coverage.weights.map(|mut weights| {
        let mean = weights.iter().sum::<f64>() / weights.len() as f64;
        if mean > 0.0 {
            weights.iter_mut().for_each(|weight| *weight /= mean);
        }
        weights
    });
    let density = (coverage.positions.max(1.0) / objective.traits().shape.area()).min(1.0);
    Ok((Spread { shares, mean_weight }, density))
}
