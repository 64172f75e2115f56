//! The calls that set the options, the start and the hooks.

use std::cell::RefCell;
use std::rc::Rc;

use super::best_point::{BestPoint, PointFunction};
use super::handle::Solver;
use super::input::{ensure_finite, ensure_len};
use super::options::Options;
use super::report::Report;
use crate::error::{Error, contain, ensure, short};
use crate::geometry::{Cone, variety};
use crate::linalg::{Pair, Side, Structure, Svd, Tall};
use crate::minimise::{Progress, StageFunction};
use crate::objective::{Active, Axis, Processes, SumFunction};
use crate::runtime::Context;
use crate::table::Tuning;

type ProgressFunction<'user> = dyn FnMut(&Progress) -> bool + 'user;

impl<'user> Solver<'user> {
    pub(super) fn forget_results(&mut self) {
        self.report = Report::new(self.max_rank);
        self.tuning = Tuning::default();
        self.message.clear();
        self.point.duals = None;
        self.point.parameters.metric = None;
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
        self.check_normalisation(&options)?;
        self.replace_options(options);
        Ok(())
    }

    fn replace_options(&mut self, options: Options) {
        if !options.has_same_method(&self.options) {
            self.tuning.reset();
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
    /// not be orthogonal or independent. A positive semidefinite solver takes the nearest such matrix.
    pub fn set_start(&mut self, columns: usize, left: &[f64], right: &[f64]) -> Result<(), Error> {
        ensure!(
            columns <= self.max_rank,
            InvalidArgument,
            "k is {columns}, but must be from 0 to max_rank = {}",
            self.max_rank
        );
        let full = self.active.full();
        let packed = Pair::new(left, right);
        for (side, name) in [(Side::Left, "left"), (Side::Right, "right")] {
            ensure_len(name, packed[side].len(), full[side] * columns * self.structure.parts())?;
            ensure_finite(name, packed[side])?;
        }
        let entry = |side: Side, index, column| packed[side][index + column * full[side]];
        let (active, point) = contain::<_, Error>(|| {
            if self.structure != Structure::General {
                let mut factors = Pair::zeros_of(self.structure.scalar(), full, columns);
                Side::BOTH.iter().for_each(|&side| factors[side].read_column_major(packed[side]));
                return Ok((self.active.clone(), variety(self.structure).nearest(&Context::new(1), &factors)?));
            }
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
        self.active = active;
        self.point = self.point.moved_to(point);
        self.forget_results();
        Ok(())
    }

    /// Calls `function` after every iteration. It returns true to stop the solve.
    pub fn set_progress(&mut self, function: Option<Box<ProgressFunction<'user>>>) {
        self.progress =
            function.map(|mut function| Box::new(move |progress: &Progress, _: &BestPoint| function(progress)) as _);
    }

    /// As [`Self::set_progress`], for a function that may also read the best point so far.
    pub fn set_progress_with_point(&mut self, function: Option<Box<PointFunction<'user>>>) {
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
        self.tuning.forget_task();
        Ok(())
    }

    /// Lets `preconditioner` guide the steps of `auto` on a callback objective. A bad one costs
    /// time at most, and the message says if it was set aside.
    pub fn set_preconditioner(&mut self, preconditioner: Option<Box<dyn crate::Preconditioner + 'user>>) {
        self.preconditioner = preconditioner;
        self.tuning.forget_task();
    }

    /// Returns to the option `cone`.
    pub fn clear_cone(&mut self) {
        self.cone = None;
        self.tuning.forget_task();
    }

    /// Makes f the sum of every process's own f. `function` replaces a buffer with its sum over
    /// all processes, or returns a code that ends the solve.
    pub fn set_sum(&mut self, function: Option<Box<SumFunction<'user>>>) {
        self.processes = function.map(Processes::new);
        self.given.iter_mut().for_each(|given| given.sampling = None);
        self.forget_results();
    }
}
