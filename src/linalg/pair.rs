//! One thing for each side of a matrix, and above all its two factors.

use std::borrow::Cow;
use std::ops::{Index, IndexMut};

use super::scalar::Scalar;
use super::tall::Tall;
use crate::runtime::Pool;

/// The two sides of an m-by-n matrix: what is on the left has m rows, on the right n.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Left,
    Right,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::Left, Self::Right];

    pub fn other(self) -> Self {
        match self {
            Self::Left => Self::Right,
            Self::Right => Self::Left,
        }
    }
}

/// One thing for each side. A plain `Pair` holds the factors of `left * right'`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Pair<T = Tall> {
    pub left: T,
    pub right: T,
}

impl<T> Pair<T> {
    pub fn new(left: T, right: T) -> Self {
        Self { left, right }
    }

    pub fn from_fn(mut make: impl FnMut(Side) -> T) -> Self {
        Self::new(make(Side::Left), make(Side::Right))
    }

    /// `this` on `side`, and `other` opposite.
    pub fn with(side: Side, this: T, other: T) -> Self {
        match side {
            Side::Left => Self::new(this, other),
            Side::Right => Self::new(other, this),
        }
    }

    /// What is on `side`, and what is opposite.
    pub fn starting_at(self, side: Side) -> (T, T) {
        let ordered = Self::with(side, self.left, self.right);
        (ordered.left, ordered.right)
    }

    pub fn as_ref(&self) -> Pair<&T> {
        Pair::from_fn(|side| &self[side])
    }

    pub fn as_mut(&mut self) -> Pair<&mut T> {
        Pair::new(&mut self.left, &mut self.right)
    }

    pub fn map<U>(self, mut change: impl FnMut(T) -> U) -> Pair<U> {
        Pair::new(change(self.left), change(self.right))
    }
}

impl Pair {
    pub fn zeros(shape: Pair<usize>, columns: usize) -> Self {
        Self::zeros_of(Scalar::Real, shape, columns)
    }

    pub fn zeros_of(scalar: Scalar, shape: Pair<usize>, columns: usize) -> Self {
        shape.map(|rows| Tall::zeros_of(scalar, rows, columns))
    }

    pub fn shape(&self) -> Pair<usize> {
        self.as_ref().map(Tall::rows)
    }

    pub fn columns(&self) -> usize {
        self.left.columns()
    }

    pub fn promoted(&self, scalar: Scalar) -> Cow<'_, Self> {
        match self.left.scalar().min(self.right.scalar()) >= scalar {
            true => Cow::Borrowed(self),
            false => Cow::Owned(self.as_ref().map(|factor| factor.promoted(scalar).into_owned())),
        }
    }

    /// The inner product of two pairs, each taken as one vector.
    pub fn dot(&self, other: &Self) -> f64 {
        self.left.dot(&other.left) + self.right.dot(&other.right)
    }

    /// `self += scale * other`.
    pub fn add(&mut self, scale: f64, other: &Self) {
        Side::BOTH.iter().for_each(|&side| self[side].add(scale, &other[side]));
    }

    pub fn scaled(self, factor: f64) -> Self {
        self.map(|tall| tall.scaled(factor))
    }

    /// The entry of `left * right'` at `position`, or its real part.
    #[inline]
    pub fn entry(&self, position: Pair<usize>) -> f64 {
        let pairs = self.left.row(position.left).iter().zip(self.right.row(position.right));
        pairs.map(|(left, right)| left * right).sum()
    }

    /// The Frobenius norm of `left * right'`.
    pub fn norm(&self, pool: &Pool) -> f64 {
        let sizes = self.as_ref().map(|factor| factor.largest().max(f64::MIN_POSITIVE));
        let grams = Pair::from_fn(|side| {
            let unit = self[side].clone().scaled(sizes[side].recip());
            unit.gram(pool, &unit)
        });
        grams.left.dot(&grams.right).max(0.0).sqrt() * sizes.left * sizes.right
    }

    /// The norm of each term `left[:, j] * right[:, j]'`.
    pub fn term_norms(&self) -> Vec<f64> {
        let norms = self.as_ref().map(Tall::column_norms);
        let pairs = norms.left.iter().zip(&norms.right);
        pairs.map(|(left, right)| left * right).collect()
    }
}

impl Pair<usize> {
    /// The side with fewer rows; the right one on a tie.
    pub fn shorter(self) -> Side {
        if self.left < self.right { Side::Left } else { Side::Right }
    }

    pub fn min(self) -> usize {
        self.left.min(self.right)
    }

    pub fn total(self) -> usize {
        self.left + self.right
    }

    pub fn area(self) -> f64 {
        self.left as f64 * self.right as f64
    }
}

impl<T> Index<Side> for Pair<T> {
    type Output = T;
    fn index(&self, side: Side) -> &T {
        match side {
            Side::Left => &self.left,
            Side::Right => &self.right,
        }
    }
}

impl<T> IndexMut<Side> for Pair<T> {
    fn index_mut(&mut self, side: Side) -> &mut T {
        self.as_mut().starting_at(side).0
    }
}
