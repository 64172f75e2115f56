//! An objective as a function of Z = D_r X D_c, in which a balanced nuclear penalty is a plain one.

use super::balance::Balance;
use super::contract::{Call, Coverage, DatumVisitor, Objective, Storage, Summand, Terms, Totals, Traits};
use super::penalty::{Nuclear, Penalty};
use super::processes::Processes;
use crate::error::Error;
use crate::linalg::{Pair, Side, Tall};
use crate::runtime::{Pool, vectorized};

/// The norm that it reports for the gradient is that in X, which serves as a scale.
pub struct Balanced<'a> {
    inner: &'a mut dyn Objective,
    balance: &'a Balance,
    /// This process's share of the ridge, which is on X and so has to be part of f.
    ridge: Penalty,
    coverage: Option<Coverage>,
    /// The factors of X at the latest evaluation.
    x: Pair,
}

/// Multiplies each row of `block` by its factor, after copying it from `source` if there is one.
fn scale_rows(pool: &Pool, block: &mut Tall, source: Option<&Tall>, factors: &[f64]) {
    if let Some(source) = source.filter(|source| source.columns() != block.columns()) {
        *block = Tall::zeros(source.rows(), source.columns());
    }
    let rows = block.chunk_rows();
    let stride = block.stride();
    let chunks = block.data_mut().chunks_mut(rows * stride).zip(factors.chunks(rows));
    let scale = |(index, (chunk, factors)): (usize, (&mut [f64], &[f64]))| {
        if let Some(source) = source {
            chunk.copy_from_slice(&source.data()[index * rows * stride..][..chunk.len()]);
        }
        vectorized(
            #[inline(always)]
            || {
                for (row, factor) in chunk.chunks_exact_mut(stride).zip(factors) {
                    row.iter_mut().for_each(|x| *x *= factor);
                }
            },
        );
    };
    pool.map(chunks.enumerate(), scale);
}

impl<'a> Balanced<'a> {
    /// Returns it with the penalty that is left to put on Z.
    pub fn new(
        inner: &'a mut dyn Objective,
        balance: &'a Balance,
        penalty: Penalty,
        processes: Option<&mut Processes>,
    ) -> Result<(Self, Penalty), Error> {
        let mut sharers = [1.0];
        processes.map_or(Ok(()), |processes| processes.sum(&mut sharers))?;
        let mut coverage = inner.coverage().cloned();
        if let Some(Coverage { weights, .. }) = &mut coverage {
            // As if the samples of a row were spread over the columns as all samples are.
            let growth = Pair::from_fn(|side| {
                let before = weights[side].iter().sum::<f64>().max(f64::MIN_POSITIVE);
                let pairs = weights[side].iter_mut().zip(&*balance.inverses[side]);
                pairs.for_each(|(weight, inverse)| *weight *= inverse * inverse);
                weights[side].iter().sum::<f64>() / before
            });
            for side in Side::BOTH {
                weights[side].iter_mut().for_each(|weight| *weight *= growth[side.other()]);
            }
        }
        let balanced = Self {
            x: Pair::zeros(inner.traits().shape, 0),
            inner,
            balance,
            ridge: Penalty::new(penalty.ridge() / sharers[0], Nuclear::default()),
            coverage,
        };
        Ok((balanced, Penalty::new(0.0, penalty.nuclear())))
    }

    fn move_to(&mut self, pool: &Pool, z: &Pair) {
        for side in Side::BOTH {
            scale_rows(pool, &mut self.x[side], Some(&z[side]), &self.balance.inverses[side]);
        }
    }

    /// Turns the samples' gradient in X times `block` into the whole gradient's product in Z.
    fn complete(&self, pool: &Pool, side: Side, block: &Tall, out: &mut Tall) {
        if self.ridge.is_any() {
            out.add_product(pool, self.ridge.ridge(), &self.x[side], &self.x[side.other()].gram(pool, block));
        }
        scale_rows(pool, out, None, &self.balance.inverses[side]);
    }

    /// The derivative of X's entry by Z's.
    fn rate(&self, at: Pair<usize>) -> f64 {
        self.balance.inverses.left[at.left] * self.balance.inverses.right[at.right]
    }

    fn inner_terms(&self) -> &dyn Terms {
        self.inner.terms().expect("only built-in data has a balance")
    }
}

impl Objective for Balanced<'_> {
    fn traits(&self) -> Traits {
        let own = self.inner.traits();
        match self.ridge.is_any() {
            // The samples are then not all of f, which the methods have to probe as they do a callback.
            true => Traits { storage: Storage::Products, loss: None, ..own },
            false => own,
        }
    }

    fn value(&mut self, pool: &Pool, z: &Pair) -> Call<f64> {
        self.move_to(pool, z);
        Ok(self.inner.value(pool, &self.x)? + self.ridge.on_factors(pool, &self.x, None))
    }

    fn gradient(&mut self, pool: &Pool, z: &Pair, products: Pair<&mut Tall>, keep: bool) -> Call<Totals> {
        self.move_to(pool, z);
        let totals = self.inner.gradient(pool, &self.x, Pair::new(&mut *products.left, &mut *products.right), keep)?;
        self.complete(pool, Side::Left, &self.x.right, products.left);
        self.complete(pool, Side::Right, &self.x.left, products.right);
        Ok([totals[0] + self.ridge.on_factors(pool, &self.x, None), totals[1]])
    }

    fn product(&mut self, pool: &Pool, side: Side, block: &Tall, out: &mut Tall) -> Call<()> {
        let mut scaled = Tall::zeros(block.rows(), block.columns());
        scale_rows(pool, &mut scaled, Some(block), &self.balance.inverses[side.other()]);
        self.inner.product(pool, side, &scaled, out)?;
        self.complete(pool, side, &scaled, out);
        Ok(())
    }

    fn terms(&self) -> Option<&dyn Terms> {
        (!self.ridge.is_any()).then_some(self)
    }

    fn coverage(&self) -> Option<&Coverage> {
        self.coverage.as_ref()
    }

    fn pause(&mut self) {
        self.inner.pause();
    }

    fn resume(&mut self) -> bool {
        self.inner.resume() && !self.ridge.is_any()
    }
}

/// Offsets do not add to Z as they do to X, so the terms hold them fixed.
impl Terms for Balanced<'_> {
    fn entries(&self, visit: &mut dyn FnMut(Pair<usize>, f64)) {
        self.inner_terms().entries(&mut |at, entry| visit(at, entry * self.rate(at)));
    }

    fn summands(&self, z: &Pair, every: usize, visit: &mut dyn FnMut(Summand)) {
        let x = self.balance.factors_of_x(z.clone());
        self.inner_terms().summands(&x, every, &mut |summand| {
            let rate = self.rate(summand.position);
            visit(Summand {
                position: summand.position,
                slope: rate * summand.slope,
                weight: rate * rate * summand.weight,
                curvature: summand.curvature.map(|curvature| rate * rate * curvature),
            });
        });
    }

    fn summand_count(&self, every: usize) -> usize {
        self.inner_terms().summand_count(every)
    }

    fn data(&self, visit: &mut DatumVisitor) {
        self.inner_terms().data(visit);
    }
}
