//! g(X), which is f and its penalties at the normalised X.
//!
//! At a feasible X the gradient of g is the dual slack S: the gradient G of f, less the Hermitian
//! diagonal blocks of G X or less <G, X> I / trace. Every iterate is feasible. For any other X, such
//! as a probe, this gives the gradient at the normalised one.

use crate::linalg::{DiagonalBlocks, EntryVisitor, Pair, Side, Tall};
use crate::objective::contract::{Call, Coverage, Fault, Objective, Totals, Traits};
use crate::objective::costs::wrapped;
use crate::objective::normalisation::Normalisation;
use crate::objective::penalty::Penalty;
use crate::runtime::Pool;

/// G - S.
enum Multiplier {
    Blocks(DiagonalBlocks),
    /// This multiple of the identity.
    Uniform(f64),
}

pub struct Normalised<'a> {
    inner: &'a mut dyn Objective,
    traits: Traits,
    normalisation: Normalisation,
    ridge: f64,
    /// The weight of the nuclear norm, which is the constant trace.
    nuclear: f64,
    /// Under a ridge, the normalised factor of the latest evaluation.
    y: Tall,
    multiplier: Multiplier,
}

impl<'a> Normalised<'a> {
    /// The nuclear part of `penalty` has no knee.
    pub fn new(inner: &'a mut dyn Objective, normalisation: Normalisation, penalty: Penalty) -> Self {
        let mut traits = Traits { normalisation: Some(normalisation), is_hermitian: true, ..wrapped(inner, 0.0) };
        traits.is_linear &= penalty.ridge() == 0.0;
        Self {
            inner,
            traits,
            normalisation,
            ridge: penalty.ridge(),
            nuclear: penalty.threshold(),
            y: Tall::zeros(traits.shape.left, 0),
            multiplier: match normalisation {
                Normalisation::UnitDiagonal(_) => Multiplier::Blocks(DiagonalBlocks::default()),
                Normalisation::Trace(_) => Multiplier::Uniform(0.0),
            },
        }
    }

    /// Runs `work` at the normalised `x`, and adds the penalties there to its value.
    fn at(&mut self, pool: &Pool, x: &Pair, work: impl FnOnce(&mut Self, &Pair) -> Call<f64>) -> Call<f64> {
        let mut moved = None;
        if !self.normalisation.holds(pool, &x.left) {
            let mut y = x.left.clone();
            if !self.normalisation.apply(pool, &mut y) {
                return Err(Fault::Outside);
            }
            moved = Some(Pair::new(y.clone(), y));
        }
        let y = moved.as_ref().unwrap_or(x);
        if self.ridge > 0.0 {
            self.y.copy_from(&y.left);
        }
        let trace = if self.nuclear > 0.0 { y.left.squares() } else { 0.0 };
        let penalties = self.nuclear * trace + Penalty::new(self.ridge, Default::default()).on_factors(pool, y, None);
        Ok(penalties + work(self, y)?)
    }

    /// Finds G - S, and turns the `product` G Y into S Y.
    fn take_multiplier(&mut self, pool: &Pool, y: &Tall, product: &mut Tall) {
        match &mut self.multiplier {
            Multiplier::Blocks(blocks) => blocks.remove(pool, self.normalisation.least_rank(), product, y),
            Multiplier::Uniform(multiple) => {
                *multiple = product.dot(y) / y.squares();
                product.add(-*multiple, y);
            }
        }
    }

    fn add_ridge(&self, pool: &Pool, block: &Tall, out: &mut Tall) {
        if self.ridge > 0.0 {
            out.add_product(pool, self.ridge, &self.y, &self.y.gram(pool, block));
        }
    }
}

impl Objective for Normalised<'_> {
    fn traits(&self) -> Traits {
        self.traits
    }

    fn value(&mut self, pool: &Pool, x: &Pair) -> Call<f64> {
        self.at(pool, x, |this, y| this.inner.value(pool, y))
    }

    fn gradient(&mut self, pool: &Pool, x: &Pair, mut products: Pair<&mut Tall>, keep: bool) -> Call<Totals> {
        let value = self.at(pool, x, |this, y| {
            let value = this.inner.evaluate(pool, y, products.as_mut().map(|product| &mut **product), keep)?;
            this.inner.traits().take_hermitian_part(products.as_mut().map(|product| &mut **product));
            this.add_ridge(pool, &y.left, products.left);
            this.take_multiplier(pool, &y.left, products.left);
            Ok(value)
        })?;
        Ok([value, 0.0])
    }

    fn product(&mut self, pool: &Pool, side: Side, block: &Tall, out: &mut Tall) -> Call<()> {
        self.inner.product(pool, side, block, out)?;
        self.add_ridge(pool, block, out);
        match &self.multiplier {
            Multiplier::Blocks(blocks) => blocks.subtract_product(block, out),
            Multiplier::Uniform(multiple) => out.add(-multiple, block),
        }
        Ok(())
    }

    fn sparse_gradient(&self, visit: &mut EntryVisitor) {
        self.inner.sparse_gradient(visit);
        match &self.multiplier {
            Multiplier::Blocks(blocks) => blocks.for_each(|i, j, [re, im]| visit(Pair::new(i, j), [-re, -im])),
            Multiplier::Uniform(multiple) => {
                (0..self.traits.shape.left).for_each(|i| visit(Pair::new(i, i), [-multiple, 0.0]))
            }
        }
    }

    fn cancelled(&self) -> f64 {
        match &self.multiplier {
            Multiplier::Blocks(blocks) => blocks.norm(),
            Multiplier::Uniform(multiple) => multiple.abs() * (self.traits.shape.left as f64).sqrt(),
        }
    }

    fn coverage(&self) -> Option<&Coverage> {
        // A trace leaves the rows free, and the entries of a linear f then tell nothing of their stiffness.
        let is_telling = matches!(self.multiplier, Multiplier::Blocks(_)) || !self.inner.traits().is_linear;
        self.inner.coverage().filter(|_| is_telling)
    }

    fn take_calls(&mut self) -> u64 {
        self.inner.take_calls()
    }
}
