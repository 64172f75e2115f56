//! The calls that set the objective, one for each of its forms.

use std::borrow::Cow;

use super::given::{Form, Given};
use super::handle::Solver;
use super::input::{Misfits, Positions, check_data, ensure_finite, ensure_len, ensure_sample_count};
use crate::error::{Error, contain};
use crate::linalg::{Pair, Structure};
use crate::objective::{
    Active, Axis, DenseCallback, DenseData, EntryFunction, FactoredCallback, FactoredFunction, LiftedCallback,
    LiftedFunction, Linear, Objective, SampledCallback, SampledData, Storage,
};
use crate::runtime::{Buffer, Pool, ensure_room};

/// Dense data with no more than one entry in this many is held as samples.
const SPARSE_RATIO: usize = 5;

/// An objective, and the lines of X that it is built on.
type Located<'user> = (Active, Form<'user>);

/// X as the forms that work on entries see it: with a real row for each part of a complex one.
#[derive(Clone, Copy)]
struct Layout {
    structure: Structure,
    shape: Pair<usize>,
    max_rank: usize,
}

/// What is made of samples, once their places are known.
trait FromSamples<'user> {
    fn build(
        self,
        shape: Pair<usize>,
        max_rank: usize,
        place: impl Fn(usize) -> Pair<usize> + Sync + Copy,
    ) -> Form<'user>;
}

impl<'user> FromSamples<'user> for (&Pool, usize, Box<dyn EntryFunction + 'user>) {
    fn build(
        self,
        shape: Pair<usize>,
        max_rank: usize,
        place: impl Fn(usize) -> Pair<usize> + Sync + Copy,
    ) -> Form<'user> {
        let (pool, count, function) = self;
        Form::Callback(Box::new(SampledCallback::new(pool, shape, max_rank, count, place, function)))
    }
}

impl<'user> FromSamples<'user> for (&Pool, &[f64], Option<&[f64]>, Storage) {
    fn build(
        self,
        shape: Pair<usize>,
        max_rank: usize,
        place: impl Fn(usize) -> Pair<usize> + Sync + Copy,
    ) -> Form<'user> {
        let (pool, values, weights, storage) = self;
        Form::SampledData(SampledData { storage, ..SampledData::new(pool, shape, max_rank, place, values, weights) })
    }
}

impl Layout {
    fn real_shape(self) -> Pair<usize> {
        Pair::new(self.shape.left * self.structure.parts(), self.shape.right)
    }

    /// The form for `count` samples. Only a general solve leaves out the lines that have none.
    fn sampled<'user>(
        self,
        count: usize,
        position: impl Fn(usize) -> Pair<usize> + Sync + Copy,
        form: impl FromSamples<'user>,
    ) -> Located<'user> {
        let (active, parts) = match self.structure {
            Structure::General => (Active::around(self.shape, self.max_rank, count, position), 1),
            structure => (self.shape.map(Axis::all), structure.parts()),
        };
        // Even an idle look-up would slow the sort of the samples by a third.
        if active.is_whole() && parts == 1 {
            return (active, form.build(self.shape, self.max_rank, position));
        }
        let place = |part: usize| {
            let at = active.place(position(part >> (parts - 1))).unwrap_or_default();
            Pair::new(at.left * parts + (part & (parts - 1)), at.right)
        };
        let kept = active.kept();
        let rank = self.max_rank * parts;
        let form = form.build(Pair::new(kept.left * parts, kept.right), rank, place);
        (active, form)
    }

    /// Checks built-in data, and returns it with a value and a weight for each part. An entry is
    /// missing if either of its parts is.
    fn checked<'a>(
        self,
        values: &'a [f64],
        weights: Option<&'a [f64]>,
        nan_is_missing: bool,
    ) -> Result<Checked<'a>, Error> {
        if self.structure.parts() == 1 {
            let misfits = check_data(values, weights, nan_is_missing)?;
            return Ok((values.into(), weights.map(Cow::from), misfits));
        }
        check_data(values, None, nan_is_missing)?;
        contain(|| {
            ensure_room(3 * size_of_val(values));
            let spread = |&[re, im]: &[f64; 2]| {
                if (re + im).is_nan() { [f64::NAN; 2] } else { [re, im] }
            };
            let values = Vec::from_iter(values.as_chunks().0.iter().flat_map(spread));
            check_data(&Vec::from_iter(values.iter().copied().step_by(2)), weights, nan_is_missing)?;
            let twice = |weights: &[f64]| weights.iter().flat_map(|&weight| [weight; 2]).collect();
            Ok((values.into(), weights.map(twice), Misfits::default()))
        })
    }
}

type Checked<'a> = (Cow<'a, [f64]>, Option<Cow<'a, [f64]>>, Misfits);

impl<'user> Solver<'user> {
    fn layout(&self) -> Layout {
        Layout { structure: self.structure, shape: self.active.full(), max_rank: self.max_rank }
    }

    /// f and its gradient as functions of the whole of X.
    pub fn set_dense_objective(&mut self, function: impl EntryFunction + 'user) -> Result<(), Error> {
        let shape = self.layout().real_shape();
        self.give_whole(|| DenseCallback::new(shape, Box::new(function)))
    }

    /// f and its gradient as functions of the entries at `positions`.
    pub fn set_sampled_objective(
        &mut self,
        positions: Positions,
        function: impl EntryFunction + 'user,
    ) -> Result<(), Error> {
        let layout = self.layout();
        let parts = positions.count() * self.structure.parts();
        ensure_sample_count(parts)?;
        let position = positions.checked(layout.shape)?;
        self.give(Misfits::default(), |pool| {
            let function: Box<dyn EntryFunction> = Box::new(function);
            layout.sampled(positions.count(), position, (pool, parts, function))
        })
    }

    /// f as a function of factors of X, and its gradient through products.
    pub fn set_factored_objective(&mut self, function: impl FactoredFunction + 'user) -> Result<(), Error> {
        let Layout { structure, shape, max_rank } = self.layout();
        self.give_whole(|| FactoredCallback::new(shape, max_rank, structure, Box::new(function)))
    }

    /// f as a function of factors of X, together with its gradients with respect to them.
    pub fn set_lifted_objective(&mut self, function: impl LiftedFunction + 'user) -> Result<(), Error> {
        let Layout { structure, shape, max_rank } = self.layout();
        self.give_whole(|| LiftedCallback::new(shape, max_rank, structure, Box::new(function)))
    }

    /// f = Re <C, X>, where C has these `values` at `positions`. Those at one position add up.
    pub fn set_linear_objective(&mut self, positions: Positions, values: &[f64]) -> Result<(), Error> {
        let layout = self.layout();
        let parts = self.structure.parts();
        let count = positions.count() * parts;
        // The symmetric part has twice as many.
        ensure_sample_count(if self.structure == Structure::Psd { 2 * count } else { count })?;
        ensure_len("values", values.len(), count)?;
        let position = positions.checked(layout.shape)?;
        ensure_finite("values", values)?;
        let entry = move |part: usize| {
            let at = position(part / parts);
            (Pair::new(at.left * parts + part % parts, at.right), values[part])
        };
        self.give(Misfits::default(), |pool| {
            let linear =
                Linear::new(pool, layout.real_shape(), layout.max_rank * parts, layout.structure, count, entry);
            (layout.shape.map(Axis::all), Form::Callback(Box::new(linear)))
        })
    }

    /// f = the sum of weight * loss(entry, value) over the samples.
    pub fn set_sampled_data(
        &mut self,
        positions: Positions,
        values: &[f64],
        weights: Option<&[f64]>,
    ) -> Result<(), Error> {
        let layout = self.layout();
        let parts = positions.count() * self.structure.parts();
        ensure_sample_count(parts)?;
        ensure_len("values", values.len(), parts)?;
        let position = positions.checked(layout.shape)?;
        let (values, weights, misfits) = layout.checked(values, weights, false)?;
        self.give(misfits, |pool| {
            layout.sampled(positions.count(), position, (pool, &*values, weights.as_deref(), Storage::Samples))
        })
    }

    /// f = the sum of weight * loss(entry, value) over all entries whose value is not NaN.
    pub fn set_dense_data(&mut self, values: &[f64], weights: Option<&[f64]>) -> Result<(), Error> {
        let layout = self.layout();
        let parts = self.structure.parts();
        let shape = layout.shape;
        let real = layout.real_shape();
        ensure_len("values", values.len(), real.left.saturating_mul(real.right))?;
        let (values, weights, misfits) = layout.checked(values, weights, true)?;
        let values = &*values;
        let weights = weights.as_deref();
        let count = values.iter().filter(|x| !x.is_nan()).count();
        self.give(misfits, |pool| {
            if count > values.len() / SPARSE_RATIO || ensure_sample_count(count).is_err() {
                return (shape.map(Axis::all), Form::DenseData(DenseData::new(real, values, weights)));
            }
            let places = Buffer::collect((0..values.len()).filter(|&at| !values[at].is_nan()));
            let pick = |from: &[f64]| Buffer::collect(places.iter().map(|&place| from[place]));
            let position = |sample: usize| {
                let place = places[sample * parts] / parts;
                Pair::new(place % shape.left, place / shape.left)
            };
            let values = pick(values);
            let weights = weights.map(pick);
            layout.sampled(count / parts, position, (pool, &*values, weights.as_deref(), Storage::Dense))
        })
    }

    /// Sets a callback that may depend on every row and column.
    fn give_whole<F: Objective + 'user>(&mut self, build: impl FnOnce() -> F) -> Result<(), Error> {
        let lines = self.active.full().map(Axis::all);
        self.give(Misfits::default(), |_| (lines, Form::Callback(Box::new(build()))))
    }

    fn give(&mut self, misfits: Misfits, build: impl FnOnce(&Pool) -> Located<'user>) -> Result<(), Error> {
        misfits.check(self.options.loss)?;
        // While `threads` is 0, the caller may still be about to limit it.
        let pool = Pool::new(self.options.threads.max(1));
        let (lines, form) = contain::<_, Error>(|| Ok(build(&pool)))?;
        self.given = Some(Given::new(lines, form, self.structure, misfits));
        self.forget_results();
        Ok(())
    }
}
