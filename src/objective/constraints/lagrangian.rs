//! The augmented Lagrangian of Powell, Hestenes and Rockafellar.
//!
//! With the multipliers y, the weight rho, and the distance d of <A, X> + y / rho from its bounds,
//! each constraint adds (rho^2 d^2 - y^2) / (2 rho) to f. That is convex, and at most 0 where it is met.

use super::linear::LinearConstraints;
use crate::linalg::{EntryVisitor, Pair, Side, Spare, Tall};
use crate::objective::contract::{Call, Objective, Storage, Totals, Traits};
use crate::objective::costs::{pass_seconds, wrapped};
use crate::objective::sampled::{multiply_held, record_entries};
use crate::objective::structured::{Structured, joined_entries};
use crate::runtime::{Buffer, Pool};

/// Those of the scaled constraints.
#[derive(Clone)]
pub struct Duals {
    pub multipliers: Buffer<f64>,
    /// rho. At 0 the Lagrangian is the plain one.
    pub weight: f64,
}

/// What the constraints add to f, at the latest point.
struct Terms<'a> {
    constraints: &'a LinearConstraints,
    duals: &'a Duals,
    levels: Buffer<f64>,
    /// The derivative by each level, which is the next estimate of its multiplier.
    slopes: Buffer<f64>,
    /// On the pattern: those of X, and then those of the gradient.
    entries: Buffer<f64>,
    spare: Spare,
}

impl Objective for Terms<'_> {
    fn traits(&self) -> Traits {
        Traits::new(self.constraints.pattern.shape(), Storage::Products, None)
    }

    fn value(&mut self, pool: &Pool, x: &Pair) -> Call<f64> {
        let Duals { multipliers, weight } = self.duals;
        record_entries(&self.constraints.pattern, &mut self.spare, pool, x, &mut self.entries);
        self.constraints.levels(&self.entries, &mut self.levels);
        let mut sum = 0.0;
        let each = self.levels.iter().zip(&*self.constraints.bounds).zip(&**multipliers);
        for (slope, ((level, bounds), &y)) in self.slopes.iter_mut().zip(each) {
            let [below, above] = bounds.map(|bound| level - bound);
            let pressed = match *weight > 0.0 {
                true if y + weight * above > 0.0 => Some(above),
                true => Some(below).filter(|below| y + weight * below < 0.0),
                false => Some(if y > 0.0 { above } else { below }).filter(|_| y != 0.0),
            };
            *slope = pressed.map_or(0.0, |gap| y + weight * gap);
            sum += match pressed {
                Some(gap) => gap * (y + 0.5 * weight * gap),
                None if y == 0.0 => 0.0,
                None => -0.5 * y * (y / weight),
            };
        }
        Ok(sum)
    }

    fn gradient(&mut self, pool: &Pool, x: &Pair, products: Pair<&mut Tall>, _: bool) -> Call<Totals> {
        let value = self.value(pool, x)?;
        self.constraints.combine(&self.slopes, &mut self.entries);
        let pattern = &self.constraints.pattern;
        multiply_held(pattern, &mut self.spare, pool, &self.entries, x.as_ref().map(Some), products.map(Some));
        Ok([value, 0.0])
    }

    fn product(&mut self, pool: &Pool, side: Side, block: &Tall, out: &mut Tall) -> Call<()> {
        let factors = Pair::with(side, None, Some(block));
        let products = Pair::with(side, Some(out), None);
        multiply_held(&self.constraints.pattern, &mut self.spare, pool, &self.entries, factors, products);
        Ok(())
    }

    fn sparse_gradient(&self, visit: &mut EntryVisitor) {
        self.constraints.pattern.for_each_in(1, |sample, at| visit(at, [self.entries[sample], 0.0]));
    }
}

pub struct Lagrangian<'a> {
    inner: &'a mut dyn Objective,
    traits: Traits,
    terms: Terms<'a>,
    /// Room for the products of the terms.
    products: Pair,
    /// The factors of the latest evaluation.
    pub latest: Pair,
}

/// The constraints at one point.
pub struct Reading {
    /// The norm of X.
    pub size: f64,
    /// Each <A, X>.
    pub levels: Buffer<f64>,
    /// The y for which the gradient is G plus the sum of y A.
    pub multipliers: Buffer<f64>,
    /// What they add to f.
    pub added: f64,
}

impl<'a> Lagrangian<'a> {
    pub fn new(inner: &'a mut dyn Objective, constraints: &'a LinearConstraints, duals: &'a Duals) -> Self {
        let pattern = &constraints.pattern;
        let seconds = pass_seconds(pattern.shape(), 2 * pattern.len() + constraints.entry_count());
        let traits = Traits { has_multipliers: true, ..wrapped(inner, seconds) };
        let terms = Terms {
            constraints,
            duals,
            levels: Buffer::zeros(constraints.len()),
            slopes: Buffer::zeros(constraints.len()),
            entries: Buffer::zeros(pattern.len()),
            spare: Spare::default(),
        };
        Self { inner, traits, terms, products: Pair::zeros(traits.shape, 0), latest: Pair::zeros(traits.shape, 0) }
    }

    fn own_terms(&mut self) -> Structured<'_> {
        Structured::new(&mut self.terms, self.traits.structure)
    }

    /// Takes no call of f.
    pub fn read(&mut self, pool: &Pool, x: &Pair) -> Reading {
        let structure = self.traits.structure;
        let added = self.own_terms().value(pool, &x.promoted(structure.scalar())).unwrap_or(f64::NAN);
        Reading { size: x.norm(pool), levels: self.terms.levels.clone(), multipliers: self.terms.slopes.clone(), added }
    }

    fn remember(&mut self, x: &Pair) {
        Side::BOTH.iter().for_each(|&side| self.latest[side].copy_from(&x[side]));
    }
}

impl Objective for Lagrangian<'_> {
    fn traits(&self) -> Traits {
        self.traits
    }

    fn value(&mut self, pool: &Pool, x: &Pair) -> Call<f64> {
        self.remember(x);
        Ok(self.inner.value(pool, x)? + self.own_terms().value(pool, x)?)
    }

    fn gradient(&mut self, pool: &Pool, x: &Pair, mut products: Pair<&mut Tall>, keep: bool) -> Call<Totals> {
        self.remember(x);
        let value = self.inner.evaluate(pool, x, products.as_mut().map(|product| &mut **product), keep)?;
        if self.products.columns() != x.columns() || x.columns() == 0 {
            self.products = x.clone();
        }
        let mut terms = Structured::new(&mut self.terms, self.traits.structure);
        let [added, _] = terms.gradient(pool, x, self.products.as_mut(), keep)?;
        for side in Side::BOTH {
            match self.traits.is_hermitian {
                true => products.left.add(0.5, &self.products[side]),
                false => products[side].add(1.0, &self.products[side]),
            }
        }
        Ok([value + added, 0.0])
    }

    fn product(&mut self, pool: &Pool, side: Side, block: &Tall, out: &mut Tall) -> Call<()> {
        let structure = self.traits.structure;
        self.inner.product(pool, side, block, out)?;
        // The Hermitian part, since a gradient that is Hermitian takes half the products.
        let sides: &[Side] = if structure.is_psd() { &Side::BOTH } else { &[side] };
        let mut own = out.clone();
        for &side in sides {
            self.own_terms().product(pool, side, block, &mut own)?;
            out.add(1.0 / sides.len() as f64, &own);
        }
        Ok(())
    }

    fn sparse_gradient(&self, visit: &mut EntryVisitor) {
        self.inner.sparse_gradient(visit);
        joined_entries(&self.terms, self.traits.structure, visit);
    }

    fn take_calls(&mut self) -> u64 {
        self.inner.take_calls()
    }
}
