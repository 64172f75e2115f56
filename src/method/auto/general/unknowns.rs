//! What the general steps move: the factors L and R, or only the Y of Y Y'.

use std::ops::Index;

use crate::linalg::{Pair, Side, Structure, Tall};
use crate::method::auto::steps::history::Vector;

/// A block for each factor that is free. Y is on both sides.
#[derive(Clone)]
pub struct Unknowns(Vec<Tall>);

impl Unknowns {
    /// The blocks of the free sides.
    pub fn of(structure: Structure, pair: Pair) -> Self {
        Self([pair.left, pair.right].into_iter().take(structure.sides().len()).collect())
    }

    pub fn sides(&self) -> &'static [Side] {
        &Side::BOTH[..self.0.len()]
    }

    /// How many of the two factors each block moves.
    pub fn multiplicity(&self) -> f64 {
        2.0 / self.0.len() as f64
    }

    pub fn map(self, mut change: impl FnMut(Side, Tall) -> Tall) -> Self {
        Self(Side::BOTH.into_iter().zip(self.0).map(|(side, block)| change(side, block)).collect())
    }

    pub fn scaled(self, factor: f64) -> Self {
        self.map(|_, block| block.scaled(factor))
    }

    pub fn factors(mut self) -> Pair {
        let left = self.0.swap_remove(0);
        let right = self.0.pop().unwrap_or_else(|| left.clone());
        Pair::new(left, right)
    }

    /// For a gradient with respect to nearly orthogonal `factors`, the norm of the tangent vector.
    pub fn tangent_norm(&self, factors: Pair<&Tall>) -> f64 {
        let on = |&side: &Side| {
            let norms = self[side].column_norms().into_iter().zip(factors[side.other()].column_norms());
            norms.map(|(gradient, other)| (gradient / other).powi(2)).sum::<f64>()
        };
        (self.sides().iter().map(on).sum::<f64>() / self.multiplicity()).sqrt()
    }

    pub fn both(&self) -> Pair<&Tall> {
        Pair::from_fn(|side| &self[side])
    }
}

impl Index<Side> for Unknowns {
    type Output = Tall;

    fn index(&self, side: Side) -> &Tall {
        &self.0[(side as usize).min(self.0.len() - 1)]
    }
}

impl Vector for Unknowns {
    fn dot(&self, other: &Self) -> f64 {
        self.0.iter().zip(&other.0).map(|(a, b)| a.dot(b)).sum()
    }

    fn add(&mut self, scale: f64, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(a, b)| a.add(scale, b));
    }
}
