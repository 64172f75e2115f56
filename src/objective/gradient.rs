//! The gradient at one point as an operator, and exact norms of its rows and columns.

use std::sync::atomic::{AtomicU64, Ordering};

use super::contract::{Objective, Summand, probe_block};
use super::parameters::Parameters;
use super::problem::Problem;
use crate::error::{Error, ErrorKind, Flow, Halt};
use crate::linalg::{Operator, Pair, Random, Side, Svd, Tall};
use crate::runtime::{Buffer, Context};

/// Beyond this many unit vectors a sweep costs more than a typical solve.
const LONG_SWEEP: usize = 2000;
/// Beyond this many entries a sweep takes minutes.
const VAST_SWEEP: f64 = 1e9;
/// A callback that fails at a point which it has accepted gets this many calls to recover.
const ATTEMPTS: usize = 3;
/// With so many Gaussian columns, a norm is above the next many times its estimate with a chance below 2e-10.
const BOUND_COLUMNS: usize = 32;
const BOUND_FACTOR: f64 = 3.2;
/// A gradient is Hermitian if its skew part is below this share.
const SKEW_ROUNDING: f64 = 1e-11;

/// A number under which a gradient can be held, and which no other point has.
pub fn new_identity() -> u64 {
    static IDENTITIES: AtomicU64 = AtomicU64::new(0);
    IDENTITIES.fetch_add(1, Ordering::Relaxed)
}

/// The gradient of the smooth part of the objective, ridge included.
pub struct Gradient<'g, 'a, 'user> {
    problem: &'g mut Problem<'a, 'user>,
    point: &'g Svd,
}

/// The squared norms of all rows (on the left) and columns, and the entry of largest magnitude.
/// A complex entry shows only its modulus.
pub struct Survey {
    pub squares: Pair<Buffer<f64>>,
    pub largest: f64,
    pub largest_at: Pair<usize>,
}

impl Survey {
    fn new(shape: Pair<usize>) -> Self {
        Self { squares: shape.map(Buffer::zeros), largest: 0.0, largest_at: Pair::default() }
    }

    #[inline]
    fn add(&mut self, position: Pair<usize>, entry: f64) {
        self.squares.left[position.left] += entry * entry;
        self.squares.right[position.right] += entry * entry;
        // Ties go to the first in column-major order, whatever the order of the visits.
        let best = self.largest_at;
        let size = self.largest.abs();
        let earlier = || (position.right, position.left) < (best.right, best.left);
        if entry.abs() > size || (entry.abs() == size && earlier()) {
            self.largest = entry;
            self.largest_at = position;
        }
    }

    pub fn norm(&self) -> f64 {
        self.squares.left.iter().sum::<f64>().sqrt()
    }

    /// The first row (on the left) or column of largest norm.
    pub fn strongest(&self, side: Side) -> usize {
        let squares = &self.squares[side];
        (0..squares.len()).fold(0, |best, i| if squares[i] > squares[best] { i } else { best })
    }
}

impl<'a, 'user> Problem<'a, 'user> {
    /// The gradient at `point`, which is evaluated again unless it is the one held.
    pub fn gradient<'g>(
        &'g mut self,
        point: &'g Svd,
        parameters: &Parameters,
        identity: u64,
    ) -> Flow<Gradient<'g, 'a, 'user>> {
        if self.found.held != Some(identity) {
            let factors = self.factors(point);
            let mut products = Pair::zeros(self.shape, point.rank());
            self.insist(|problem| problem.evaluate(&factors, parameters, &mut products, Some(identity)))?;
        }
        Ok(Gradient { problem: self, point })
    }

    /// Repeats an evaluation that has had a result before, until it has one again.
    pub fn insist<T>(&mut self, mut evaluate: impl FnMut(&mut Self) -> Flow<Option<T>>) -> Flow<T> {
        for _ in 0..ATTEMPTS {
            if let Some(result) = evaluate(self)? {
                return Ok(result);
            }
        }
        self.found.held = None;
        Err(self.lost_point().into())
    }

    /// Runs `work` at a point that is new. `None` if the gradient fails there, which is no error.
    pub fn tentatively<T>(&mut self, work: impl FnOnce(&mut Self) -> Flow<Option<T>>) -> Flow<Option<T>> {
        let is_lost =
            |error: &Error, problem: &Self| error.kind() == ErrorKind::BadGradient || problem.broken_gradient.is_some();
        match work(self) {
            Err(Halt::Failed(error)) if is_lost(&error, self) => Ok(None),
            result => result,
        }
    }

    /// The gradient at a probe, whose bases need not be orthonormal. `None` outside the domain.
    pub fn gradient_at_factors<'g>(
        &'g mut self,
        point: &'g Svd,
        parameters: &Parameters,
    ) -> Flow<Option<Gradient<'g, 'a, 'user>>> {
        let mut products = Pair::zeros(self.shape, point.rank());
        let found = self.evaluate(&self.factors(point), parameters, &mut products, Some(new_identity()))?;
        Ok(found.map(|_| Gradient { problem: self, point }))
    }

    /// Whether the exact norm of the gradient is to be avoided for as long as possible. On a positive
    /// semidefinite set it proves nothing, and is never wanted.
    pub fn norm_is_costly(&self) -> bool {
        !self.found.has_entries && !self.is_psd() && self.shape.min() > LONG_SWEEP
    }

    /// Whether it is not worth having for any purpose.
    pub fn norm_is_out_of_reach(&self) -> bool {
        self.norm_is_costly() && self.shape.area() > VAST_SWEEP
    }
}

impl<'a> Gradient<'_, 'a, '_> {
    pub fn context(&self) -> &'a Context {
        self.problem.context
    }

    /// The product with the gradient of f as the objective gives it.
    fn as_given(&mut self, side: Side, block: &Tall) -> Flow<Tall> {
        let scalar = self.problem.traits.structure.scalar();
        let (block, mut out) =
            (block.promoted(scalar), Tall::zeros_of(scalar, self.problem.shape[side], block.columns()));
        if block.columns() > 0 {
            if self.problem.traits.narrow_width.is_some() && self.problem.watch.armed {
                self.problem.check_evaluations()?;
            }
            let product = |objective: &mut dyn Objective, pool: &_, [out]: &mut [&mut Tall; 1]| {
                objective.product(pool, side, &block, out).map(|()| [0.0; 2])
            };
            self.problem.insist(|problem| problem.run([&mut out], product))?;
        }
        Ok(out)
    }

    /// As [`Operator::apply`], for f alone.
    fn unpenalised(&mut self, side: Side, block: &Tall) -> Flow<Tall> {
        let product = self.as_given(side, block)?;
        self.made_hermitian(side, block, product)
    }

    fn made_hermitian(&mut self, side: Side, block: &Tall, mut product: Tall) -> Flow<Tall> {
        if self.problem.is_psd() && self.problem.found.is_hermitian != Some(true) {
            product.average(&self.as_given(side.other(), block)?);
        }
        Ok(product)
    }

    /// An unbiased estimate of the squared norm of the gradient, from one product, which also shows
    /// whether it is Hermitian. Given the gradient times the point's right basis, the estimate is of
    /// the part outside that basis.
    pub fn probe_squares(&mut self, on_basis: Option<&Tall>) -> Flow<f64> {
        let pool = &self.context().pool;
        let block = probe_block(self.problem.traits, self.point.rank());
        let product = self.as_given(Side::Left, &block)?;
        if self.problem.is_psd() {
            let mut skew = block.gram(pool, &product);
            let size = skew.largest();
            skew.add(-1.0, &skew.adjoint());
            *self.problem.found.is_hermitian.get_or_insert(true) &= skew.largest() <= SKEW_ROUNDING * size;
        }
        let mut product = self.made_hermitian(Side::Left, &block, product)?;
        self.problem.penalty.add_product(pool, self.point, Side::Left, &block, &mut product);
        if let Some(on_basis) = on_basis {
            product.add_product(pool, -1.0, on_basis, &self.point.basis.right.gram(pool, &block));
        }
        Ok(product.squares() / block.columns() as f64)
    }

    /// An upper bound on the norm of the gradient, from products with columns that `random` has not given before.
    pub fn norm_bound(&mut self, random: &mut Random) -> Flow<f64> {
        let width = self.problem.traits.product_width.max(self.point.rank());
        let mut squares = 0.0;
        for first in (0..BOUND_COLUMNS).step_by(width) {
            let block =
                Tall::from_fn(self.problem.shape.right, width.min(BOUND_COLUMNS - first), |_, _| random.normal());
            squares += self.apply(Side::Left, &block)?.squares();
        }
        Ok(BOUND_FACTOR * (squares / BOUND_COLUMNS as f64).sqrt())
    }

    /// As [`Terms::summands`], for any form.
    pub fn summands(&mut self, x: &Pair, every: usize, visit: &mut dyn FnMut(Summand)) -> Flow<()> {
        if let Some(terms) = self.problem.terms() {
            terms.summands(x, every, visit);
            return Ok(());
        }
        let shape = self.problem.shape;
        // Units on the shorter side take the fewest products, but cannot skip lines of the longer.
        let side = if every == 1 { shape.shorter() } else { shape.shorter().other() };
        let lines: Vec<usize> = (0..shape[side]).step_by(every).collect();
        for lines in lines.chunks(self.problem.traits.product_width.max(self.point.rank())) {
            let units = Tall::from_fn(shape[side], lines.len(), |i, j| f64::from(i == lines[j]));
            for (index, row) in self.unpenalised(side.other(), &units)?.each_row().enumerate() {
                for (&line, &slope) in lines.iter().zip(row) {
                    visit(Summand { position: Pair::with(side, line, index), slope, weight: 1.0, curvature: None });
                }
            }
        }
        Ok(())
    }

    /// The mean second derivative of f along an entry of X, from a few lines, if the terms know theirs.
    pub fn mean_curvature(&mut self) -> Flow<Option<f64>> {
        const LINES: usize = 64;
        let shape = self.problem.shape;
        let mut sums = [0.0; 2];
        if self.problem.traits.is_callback() || self.problem.terms().is_none() {
            return Ok(None);
        }
        let every = shape[shape.shorter().other()].div_ceil(LINES);
        self.summands(&self.point.factors(), every, &mut |summand| {
            sums = [sums[0] + summand.curvature.unwrap_or(0.0), sums[1] + summand.weight];
        })?;
        if let Some(processes) = &mut self.problem.processes {
            processes.sum(&mut sums)?;
        }
        Ok(Some(self.problem.spread.mean_weight * sums[0] / sums[1]).filter(|curvature| curvature.is_normal()))
    }

    /// The row (on the left) or column with this index, as a column.
    pub fn line(&mut self, side: Side, index: usize) -> Flow<Tall> {
        let unit = Tall::unit_vectors(self.problem.shape[side], index, 1);
        self.apply(side.other(), &unit)
    }

    /// Exact norms of all rows and columns. `largest` is valid only if `with_entry`.
    pub fn survey(&mut self, with_entry: bool) -> Flow<Survey> {
        let ridged = self.problem.penalty.ridge() > 0.0 && self.point.rank() > 0;
        let is_real = self.problem.traits.is_general();
        if self.problem.found.has_entries && !(with_entry && (ridged || self.problem.is_shared() || !is_real)) {
            let mut survey = Survey::new(self.problem.shape);
            let is_stored = self.problem.objective.entries(&mut |position, entry| survey.add(position, entry));
            if is_stored && self.sum_shares(&mut survey)? && (!ridged || self.add_ridge(&mut survey)?) {
                return Ok(survey);
            }
        }
        self.sweep()
    }

    /// Squares add up over processes only if no two hold the same position. That is tested on the
    /// strongest row and column; where it fails, this solve takes its norms from sweeps.
    fn sum_shares(&mut self, survey: &mut Survey) -> Flow<bool> {
        for side in Side::BOTH {
            let Some(processes) = &mut self.problem.processes else {
                return Ok(true);
            };
            processes.sum(&mut survey.squares[side])?;
            let index = survey.strongest(side);
            let unit = Tall::unit_vectors(self.problem.shape[side], index, 1);
            let exact = self.unpenalised(side.other(), &unit)?.squares();
            let summed = survey.squares[side][index];
            self.problem.found.has_entries &= (exact - summed).abs() <= 1e-9 * summed;
        }
        Ok(self.problem.found.has_entries)
    }

    /// Expands |g + ridge x|^2 for each line. Returns false if cancellation leaves too few digits.
    fn add_ridge(&mut self, survey: &mut Survey) -> Flow<bool> {
        let before = survey.norm();
        let ridge = self.problem.penalty.ridge();
        for side in Side::BOTH {
            let product = self.unpenalised(side, &self.point.basis[side.other()])?;
            let x = self.point.weighted(side).scaled(ridge);
            let lines = product.each_row().zip(x.each_row());
            for (squares, (g, x)) in survey.squares[side].iter_mut().zip(lines) {
                *squares += g.iter().zip(x).map(|(g, x)| x * (2.0 * g + x)).sum::<f64>();
            }
        }
        Ok(survey.norm() > 1e-4 * before)
    }

    /// Reads the whole gradient through products with blocks of unit vectors.
    fn sweep(&mut self) -> Flow<Survey> {
        let shape = self.problem.shape;
        let short = shape.shorter();
        let width = self.problem.traits.product_width.max(self.point.rank());
        let mut survey = Survey::new(shape);
        for first in (0..shape[short]).step_by(width) {
            let units = Tall::unit_vectors(shape[short], first, width.min(shape[short] - first));
            for (i, row) in self.apply(short.other(), &units)?.each_row().enumerate() {
                for (j, parts) in row.chunks(self.problem.traits.structure.parts()).enumerate() {
                    let entry = parts[1..].iter().fold(parts[0], |real, imaginary| real.hypot(*imaginary));
                    survey.add(Pair::with(short, first + j, i), entry);
                }
            }
        }
        Ok(survey)
    }
}

impl Operator for Gradient<'_, '_, '_> {
    fn shape(&self) -> Pair<usize> {
        self.problem.shape
    }

    fn apply(&mut self, side: Side, block: &Tall) -> Flow<Tall> {
        let mut out = self.unpenalised(side, block)?;
        self.problem.penalty.add_product(&self.context().pool, self.point, side, block, &mut out);
        Ok(out)
    }
}
