//! The expansion of f and the penalties, as a function of two factors near a point U S V'.
//!
//! The *unknown* starts as U, and takes the steps. The *rows* start as V S, and are solved exactly.
//! Where f eliminates offsets, each has one more column: its side's offsets, which multiply a
//! constant on the other side.

use faer::Mat;

use super::expansion::Expansion;
use crate::linalg::{RowFit, Squares, Svd, Tall, norm};
use crate::runtime::{Buffer, Pool};

pub struct Bilinear<'a> {
    pool: &'a Pool,
    expansion: &'a Expansion,
    point: &'a Svd,
    ridge: f64,
    /// The ridge on each column of the rows, and of the unknown. Each takes half of the nuclear norm.
    on_rows: Vec<f64>,
    on_unknown: Vec<f64>,
    /// What the extra column of the rows and that of the unknown multiply. It is 0 without offsets
    /// on that side, and otherwise of the size of the entries beside it.
    constants: [f64; 2],
}

impl<'a> Bilinear<'a> {
    /// `slopes` is the penalty's derivative by each singular value.
    pub fn new(pool: &'a Pool, expansion: &'a Expansion, point: &'a Svd, ridge: f64, slopes: &[f64]) -> Self {
        let lines = &expansion.squares.lines;
        let both = slopes.iter().zip(&point.sigma);
        let mut on_rows: Vec<f64> = both.clone().map(|(slope, sigma)| slope / sigma).collect();
        let mut on_unknown: Vec<f64> = both.map(|(slope, sigma)| slope * sigma).collect();
        let (long, short) = expansion.offsets.as_ref().map(Option::as_ref).starting_at(lines.side);
        let typical = point.squares() / (point.rank() * lines.count()) as f64;
        let squares = [long.map_or(0.0, |_| 1.0 / lines.width as f64), short.map_or(0.0, |_| typical)];
        if long.or(short).is_some() {
            on_rows.push(long.map_or(1.0, |long| long.ridge * squares[0]));
            on_unknown.push(short.map_or(0.0, |short| short.ridge * squares[1]));
        }
        Self { pool, expansion, point, ridge, on_rows, on_unknown, constants: squares.map(f64::sqrt) }
    }

    pub fn columns(&self) -> usize {
        self.on_rows.len()
    }

    /// Whether only the span of the unknown counts.
    pub fn is_homogeneous(&self) -> bool {
        self.on_rows[0] == 0.0 && self.columns() == self.point.rank()
    }

    /// `tall` with `entry` in the extra column, if there is one.
    fn widened(&self, tall: &Tall, entry: impl Fn(usize) -> f64) -> Tall {
        let mut wide = tall.resized(self.columns());
        for (i, row) in wide.each_row_mut().enumerate() {
            row[self.point.rank()..].iter_mut().for_each(|x| *x = entry(i));
        }
        wide
    }

    /// The unknown at the point.
    pub fn start(&self) -> Tall {
        let side = self.expansion.squares.lines.side.other();
        let short = self.expansion.offsets[side].as_ref();
        self.widened(&self.point.basis[side], |i| short.map_or(0.0, |short| short.offsets[i] / self.constants[1]))
    }

    /// The ridge's second derivative by a row of one factor, where `other` is the other factor.
    fn ridge_on(&self, other: &Tall) -> Mat<f64> {
        let gram = other.gram(self.pool, other);
        let size = self.columns();
        Mat::from_fn(size, size, |a, b| gram.row(a)[b] * self.ridge * f64::from(a.max(b) < self.point.rank()))
    }

    /// The best rows for `unknown`.
    pub fn fit(&self, unknown: &Tall) -> RowFit {
        let squares = &self.expansion.squares;
        let mut penalty = self.ridge_on(unknown);
        (0..self.columns()).for_each(|a| penalty[(a, a)] += self.on_rows[a]);
        if self.columns() == self.point.rank() {
            return squares.fit(self.pool, unknown, penalty.as_ref());
        }
        let offset = |index: u32| self.constants[1] * unknown.row(index as usize)[self.point.rank()];
        let samples = squares.targets.iter().zip(&*squares.lines.indices);
        let targets = Buffer::collect(samples.map(|(target, &index)| target - offset(index)));
        let basis = self.widened(unknown, |_| self.constants[0]);
        squares.fit_to(&targets, self.pool, &basis, penalty.as_ref())
    }

    /// What multiplies the unknown, given its `fit`.
    pub fn factor(&self, fit: &RowFit) -> Tall {
        let lines = &self.expansion.squares.lines;
        let rows = fit.factor(lines, self.point.basis[lines.side].rows());
        self.widened(&rows, |_| self.constants[1])
    }

    pub fn value(&self, unknown: &Tall, fit: &RowFit) -> f64 {
        let columns = unknown.column_dots(unknown).into_iter().zip(&self.on_unknown);
        fit.value + columns.map(|(squares, ridge)| 0.5 * ridge * squares).sum::<f64>()
    }

    /// The penalties' gradient by the unknown.
    pub fn gradient(&self, unknown: &Tall, factor: &Tall) -> Tall {
        let mut gradient = unknown.clone().scaled_columns(|a| self.on_unknown[a]);
        if self.ridge > 0.0 {
            gradient.add_product(self.pool, 1.0, unknown, &Tall::from_view(self.ridge_on(factor).as_ref()));
        }
        gradient
    }

    /// Their second derivative by a column of the unknown.
    pub fn curvature(&self, a: usize) -> f64 {
        let sigma = self.point.sigma.get(a).copied().unwrap_or(0.0);
        self.on_unknown[a] + self.ridge * sigma * sigma
    }

    /// The median line's share of the Gauss-Newton matrix, over the mean. One huge row makes it tiny.
    pub fn typical_share(&self, factor: &Tall) -> f64 {
        let Squares { lines, weights, .. } = &self.expansion.squares;
        let share = |line: usize| {
            let row = factor.row(lines.owners[line] as usize).iter().copied();
            weights[lines.samples(line)].iter().sum::<f64>() * norm(row).powi(2)
        };
        let mut shares = Buffer::collect((0..lines.count()).map(share));
        let mean = shares.iter().sum::<f64>() / shares.len() as f64;
        let median = *shares.select_nth_unstable_by(lines.count() / 2, f64::total_cmp).1;
        if median > 0.0 { median / mean } else { 1.0 }
    }
}
