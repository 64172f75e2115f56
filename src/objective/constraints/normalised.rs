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
    /// The normalised factors of the latest evaluation.
    y: Pair,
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
            y: Pair::zeros(traits.shape, 0),
            multiplier: match normalisation {
                Normalisation::UnitDiagonal(_) => Multiplier::Blocks(DiagonalBlocks::default()),
                Normalisation::Trace(_) => Multiplier::Uniform(0.0),
            },
        }
    }

    /// Returns the penalties there.
    fn move_to(&mut self, pool: &Pool, x: &Pair) -> Call<f64> {
        self.y.left.copy_from(&x.left);
        if !self.normalisation.apply(pool, &mut self.y.left) {
            return Err(Fault::Outside);
        }
        self.traits.structure.tie(&mut self.y);
        let trace = if self.nuclear > 0.0 { self.y.left.squares() } else { 0.0 };
        Ok(self.nuclear * trace + Penalty::new(self.ridge, Default::default()).on_factors(pool, &self.y, None))
    }

    fn add_ridge(&self, pool: &Pool, block: &Tall, out: &mut Tall) {
        if self.ridge > 0.0 {
            out.add_product(pool, self.ridge, &self.y.left, &self.y.left.gram(pool, block));
        }
    }
}

impl Objective for Normalised<'_> {
    fn traits(&self) -> Traits {
        self.traits
    }

    fn value(&mut self, pool: &Pool, x: &Pair) -> Call<f64> {
        Ok(self.move_to(pool, x)? + self.inner.value(pool, &self.y)?)
    }

    fn gradient(&mut self, pool: &Pool, x: &Pair, mut products: Pair<&mut Tall>, keep: bool) -> Call<Totals> {
        let penalties = self.move_to(pool, x)?;
        let value = self.inner.evaluate(pool, &self.y, products.as_mut().map(|product| &mut **product), keep)?;
        let y = &self.y.left;
        self.inner.traits().take_hermitian_part(products.as_mut().map(|product| &mut **product));
        self.add_ridge(pool, y, products.left);
        match (&mut self.multiplier, self.normalisation) {
            (Multiplier::Blocks(blocks), normalisation) => {
                blocks.remove(pool, normalisation.least_rank(), products.left, y)
            }
            (Multiplier::Uniform(multiple), _) => {
                *multiple = products.left.dot(y) / y.squares();
                products.left.add(-*multiple, y);
            }
        }
        Ok([value + penalties, 0.0])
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
