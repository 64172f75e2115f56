//! The calls that set a problem up.

use std::cell::RefCell;
use std::rc::Rc;

use super::given::{Form, Given};
use super::handle::Solver;
use super::input::{
    Misfits, Positions, check_data, ensure_finite, ensure_len, ensure_sample_count,
};
use super::options::Options;
use super::report::Report;
use crate::error::{Error, contain, ensure, short};
use crate::geometry::Cone;
use crate::linalg::{Pair, Side, Svd, Tall};
use crate::minimise::{ProgressFunction, StageFunction};
use crate::objective::{
    Active, Axis, DenseCallback, DenseData, EntryFunction, FactoredCallback, FactoredFunction,
    LiftedCallback, LiftedFunction, Objective, Processes, SampledCallback, SampledData, Storage,
    SumFunction,
};
use crate::runtime::{Buffer, Context, Pool};
use crate::table::Tuning;

/// Dense data with no more than one entry in this many is held as samples.
const SPARSE_RATIO: usize = 5;

/// An objective, and the lines of X that it is built on.
type Located<'user> = (Active, Form<'user>);

fn sampled_data<'user>(
    pool: &Pool,
    (shape, max_rank): (Pair<usize>, usize),
    position: impl Fn(usize) -> Pair<usize> + Sync + Copy,
    values: &[f64],
    weights: Option<&[f64]>,
    storage: Storage,
) -> Located<'user> {
    let active = Active::around(shape, max_rank, values.len(), position);
    let place = |sample| active.place(position(sample)).unwrap_or_default();
    // Even an idle look-up would slow the sort of the samples by a third.
    let mut objective = match active.is_whole() {
        true => SampledData::new(pool, (shape, max_rank), position, values, weights),
        false => SampledData::new(pool, (active.kept(), max_rank), place, values, weights),
    };
    objective.storage = storage;
    (active, Form::SampledData(objective))
}

impl<'user> Solver<'user> {
    /// f and its gradient as functions of the whole of X.
    pub fn set_dense_objective(
        &mut self,
        function: impl EntryFunction + 'user,
    ) -> Result<(), Error> {
        let shape = self.active.full();
        self.give_whole(|| DenseCallback::new(shape, Box::new(function)))
    }

    /// f and its gradient as functions of the entries at `positions`.
    pub fn set_sampled_objective(
        &mut self,
        positions: Positions,
        function: impl EntryFunction + 'user,
    ) -> Result<(), Error> {
        let (shape, max_rank, count) = (self.active.full(), self.max_rank, positions.count());
        ensure_sample_count(count)?;
        let position = positions.checked(shape)?;
        self.give(Misfits::default(), |pool| {
            let active = Active::around(shape, max_rank, count, position);
            let place = |sample| active.place(position(sample)).unwrap_or_default();
            let function = Box::new(function);
            let objective = match active.is_whole() {
                true => SampledCallback::new(pool, (shape, max_rank), count, position, function),
                false => {
                    SampledCallback::new(pool, (active.kept(), max_rank), count, place, function)
                }
            };
            (active, Form::Callback(Box::new(objective)))
        })
    }

    /// f as a function of factors of X, and its gradient through products.
    pub fn set_factored_objective(
        &mut self,
        function: impl FactoredFunction + 'user,
    ) -> Result<(), Error> {
        let (shape, max_rank) = (self.active.full(), self.max_rank);
        self.give_whole(|| FactoredCallback::new(shape, max_rank, Box::new(function)))
    }

    /// f as a function of factors of X, together with its gradients with respect to them.
    pub fn set_lifted_objective(
        &mut self,
        function: impl LiftedFunction + 'user,
    ) -> Result<(), Error> {
        let (shape, max_rank) = (self.active.full(), self.max_rank);
        self.give_whole(|| LiftedCallback::new(shape, max_rank, Box::new(function)))
    }

    /// f = the sum of weight * loss(entry, value) over the samples.
    pub fn set_sampled_data(
        &mut self,
        positions: Positions,
        values: &[f64],
        weights: Option<&[f64]>,
    ) -> Result<(), Error> {
        let (shape, max_rank) = (self.active.full(), self.max_rank);
        ensure_sample_count(positions.count())?;
        ensure_len("values", values.len(), positions.count())?;
        let position = positions.checked(shape)?;
        let misfits = check_data(values, weights, false)?;
        self.give(misfits, |pool| {
            sampled_data(
                pool,
                (shape, max_rank),
                position,
                values,
                weights,
                Storage::Samples,
            )
        })
    }

    /// f = the sum of weight * loss(entry, value) over all entries whose value is not NaN.
    pub fn set_dense_data(&mut self, values: &[f64], weights: Option<&[f64]>) -> Result<(), Error> {
        let (shape, max_rank) = (self.active.full(), self.max_rank);
        ensure_len(
            "values",
            values.len(),
            shape.left.saturating_mul(shape.right),
        )?;
        let misfits = check_data(values, weights, true)?;
        let count = values.iter().filter(|x| !x.is_nan()).count();
        self.give(misfits, |pool| {
            if count > values.len() / SPARSE_RATIO || ensure_sample_count(count).is_err() {
                let objective = DenseData::new(shape, values, weights);
                return (shape.map(Axis::all), Form::DenseData(objective));
            }
            let places = Buffer::collect((0..values.len()).filter(|&at| !values[at].is_nan()));
            let pick = |from: &[f64]| Buffer::collect(places.iter().map(|&place| from[place]));
            let position = |at: usize| Pair::new(places[at] % shape.left, places[at] / shape.left);
            let (size, values, weights) = ((shape, max_rank), pick(values), weights.map(pick));
            sampled_data(
                pool,
                size,
                position,
                &values,
                weights.as_deref(),
                Storage::Dense,
            )
        })
    }

    /// Sets a callback that may depend on every row and column.
    fn give_whole<F: Objective + 'user>(&mut self, build: impl FnOnce() -> F) -> Result<(), Error> {
        let lines = self.active.full().map(Axis::all);
        self.give(Misfits::default(), |_| {
            (lines, Form::Callback(Box::new(build())))
        })
    }

    fn give(
        &mut self,

        misfits: Misfits,
        build: impl FnOnce(&Pool) -> Located<'user>,
    ) -> Result<(), Error> {
        misfits.check(self.options.loss)?;
        // While `threads` is 0, the caller may still be about to limit it.
        let pool = Pool::new(self.options.threads.max(1));
        self.given = Some(Given::new(
            contain::<_, Error>(|| Ok(build(&pool)))?,
            misfits,
        ));
        self.forget_results();
        Ok(())
    }

    pub(super) fn forget_results(&mut self) {
        (self.report, self.tuning) = (Report::new(self.max_rank), Tuning::default());
        self.message.clear();
    }

    /// Sets an option that takes a number.
    pub fn set_number(&mut self, option: &str, value: f64) -> Result<(), Error> {
        let mut options = self.options.clone();
        options.set_number(option, value)?;
        ensure!(
            options.initial_rank <= self.max_rank,
            InvalidArgument,
            "option initial_rank is {}, but must be at most max_rank = {}",
            short(value),
            self.max_rank
        );
        self.replace_options(options);
        Ok(())
    }

    fn replace_options(&mut self, options: Options) {
        if !options.has_same_method(&self.options) {
            self.tuning = Tuning::default();
        }
        self.options = options;
    }

    /// Sets an option that takes one of several words.
    pub fn set_choice(&mut self, option: &str, value: &str) -> Result<(), Error> {
        let mut options = self.options.clone();
        options.set_choice(option, value)?;
        self.replace_options(options);
        Ok(())
    }

    /// Makes `left * right'` the current point. The factors have `columns` columns each, and need
    /// not be orthogonal or independent.
    pub fn set_start(&mut self, columns: usize, left: &[f64], right: &[f64]) -> Result<(), Error> {
        ensure!(
            columns <= self.max_rank,
            InvalidArgument,
            "k is {columns}, but must be from 0 to max_rank = {}",
            self.max_rank
        );
        let (full, packed) = (self.active.full(), Pair::new(left, right));
        for (side, name) in [(Side::Left, "left"), (Side::Right, "right")] {
            ensure_len(name, packed[side].len(), full[side] * columns)?;
            ensure_finite(name, packed[side])?;
        }
        let entry = |side: Side, index, column| packed[side][index + column * full[side]];
        let (active, point) = contain::<_, Error>(|| {
            let active = Active::from_fn(|side| {
                let is_used = |&index: &usize| (0..columns).any(|c| entry(side, index, c) != 0.0);
                let lines = if columns > 0 { full[side] } else { 0 };
                Axis::of(full[side], columns.max(1), (0..lines).filter(is_used))
            });
            let factors = Pair::from_fn(|side| {
                let axis = &active[side];
                Tall::from_fn(axis.len(), columns, |i, c| entry(side, axis.index(i), c))
            });
            Ok((active, Svd::of_product(&Context::new(1), &factors)?))
        })?;
        (self.active, self.point) = (active, point);
        self.forget_results();
        Ok(())
    }

    /// Calls `function` after every iteration. It returns true to stop the solve.
    pub fn set_progress(&mut self, function: Option<Box<ProgressFunction<'user>>>) {
        self.progress = function;
    }

    /// Sends the lines of the `verbose` log to `function` in place of standard output.
    pub fn set_log(&mut self, function: Box<dyn FnMut(&str) + 'user>) {
        self.log = function;
    }

    /// Lets `function` choose the next bound after each stage of the rank-increasing algorithm.
    /// An error ends the solve, and quotes that code.
    pub fn set_stage(&mut self, function: Option<Box<StageFunction<'user>>>) {
        self.stage = function;
    }

    /// Puts `cone` in the place of the option `cone`. Each projection must keep at least `kappa1`
    /// of the squared norm of the gradient.
    pub fn set_cone(&mut self, cone: impl Cone + 'user, kappa1: f64) -> Result<(), Error> {
        ensure!(
            kappa1 > 0.0 && kappa1 <= 1.0,
            InvalidArgument,
            "kappa1 is {}, but must be above 0 and at most 1",
            short(kappa1)
        );
        self.cone = Some((Rc::new(RefCell::new(cone)), kappa1));
        self.tuning.paused = None;
        Ok(())
    }

    /// Lets `preconditioner` guide the steps of `auto` on a callback objective. A bad one costs
    /// time at most, and the message says if it was set aside.
    pub fn set_preconditioner(
        &mut self,
        preconditioner: Option<Box<dyn crate::Preconditioner + 'user>>,
    ) {
        (self.preconditioner, self.tuning.paused) = (preconditioner, None);
    }

    /// Returns to the option `cone`.
    pub fn clear_cone(&mut self) {
        (self.cone, self.tuning.paused) = (None, None);
    }

    /// Makes f the sum of every process's own f. `function` replaces a buffer with its sum over
    /// all processes, or returns a code that ends the solve.
    pub fn set_sum(&mut self, function: Option<Box<SumFunction<'user>>>) {
        self.processes = function.map(Processes::new);
        self.given
            .iter_mut()
            .for_each(|given| given.sampling = None);
        self.forget_results();
    }
}
