//! A caller's function of the factors of X.

use super::contract::{Call, Objective, Storage, Totals, Traits, UNWRITTEN, not_finite, refused};
use crate::error::Refusal;
use crate::linalg::{Layout, Pair, Side, Structure, Tall, all_finite};
use crate::runtime::{Buffer, Pool};

/// X = `left * right'`, both in the order of the option `factor_layout`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Factors<'a> {
    /// The number of columns. For a [`FactoredFunction`] it is from 0 to the solver's `max_rank`.
    pub columns: usize,
    /// The m-by-`columns` factor.
    pub left: &'a [f64],
    /// The n-by-`columns` factor.
    pub right: &'a [f64],
}

/// An f that reads X as a product of factors, and whose gradient is known through products.
pub trait FactoredFunction {
    /// f at `x`.
    fn value(&mut self, x: Factors) -> Result<f64, Refusal>;

    /// Writes the gradient, or its transpose, times `block`, which has `columns` columns. `x` is
    /// that of the latest call of [`Self::value`].
    fn product(
        &mut self,
        x: Factors,
        transpose: bool,
        columns: usize,
        block: &[f64],
        product: &mut [f64],
    ) -> Result<(), Refusal>;
}

/// A packed copy of a matrix, in storage that only grows.
#[derive(Default)]
struct Packed {
    storage: Buffer<f64>,
    len: usize,
}

impl Packed {
    fn shaped_like(&mut self, tall: &Tall) -> &mut [f64] {
        self.len = tall.rows() * tall.width();
        // Never empty, so that C sees a real pointer at rank 0 too.
        let capacity = self.storage.len().max(self.len).max(1);
        &mut self.storage.make(capacity)[..self.len]
    }

    fn get(&self) -> &[f64] {
        &self.storage[..self.len]
    }
}

pub struct FactoredCallback<'a> {
    traits: Traits,
    layout: Layout,
    /// The point of the latest value call.
    x: Pair<Packed>,
    columns: usize,
    block: Packed,
    product: Packed,
    function: Box<dyn FactoredFunction + 'a>,
}

impl<'a> FactoredCallback<'a> {
    pub fn new(
        shape: Pair<usize>,
        max_rank: usize,
        structure: Structure,
        function: Box<dyn FactoredFunction + 'a>,
    ) -> Self {
        Self {
            traits: Traits { structure, max_columns: max_rank, ..Traits::new(shape, Storage::Products, None) },
            layout: Layout::default(),
            x: Pair::default(),
            columns: 0,
            block: Packed::default(),
            product: Packed::default(),
            function,
        }
    }
}

fn factors(x: &Pair<Packed>, columns: usize) -> Factors<'_> {
    Factors { columns, left: x.left.get(), right: x.right.get() }
}

impl Objective for FactoredCallback<'_> {
    fn traits(&self) -> Traits {
        self.traits
    }

    fn set_layout(&mut self, layout: Layout) {
        self.layout = layout;
    }

    fn value(&mut self, _: &Pool, x: &Pair) -> Call<f64> {
        for side in Side::BOTH {
            x[side].write_columns(self.layout, self.x[side].shaped_like(&x[side]), 0);
        }
        self.columns = x.columns();
        let call = self.function.value(factors(&self.x, self.columns));
        call.map_err(refused("value"))
    }

    fn gradient(&mut self, pool: &Pool, x: &Pair, mut products: Pair<&mut Tall>, _: bool) -> Call<Totals> {
        if x.columns() > 0 {
            for side in Side::BOTH {
                self.product(pool, side, &x[side.other()], products[side])?;
            }
        }
        Ok([0.0; 2])
    }

    fn product(&mut self, _: &Pool, side: Side, block: &Tall, out: &mut Tall) -> Call<()> {
        block.write_columns(self.layout, self.block.shaped_like(block), 0);
        let product = self.product.shaped_like(out);
        product.fill(UNWRITTEN);
        let x = factors(&self.x, self.columns);
        let transpose = side == Side::Right;
        let call = self.function.product(x, transpose, block.columns(), self.block.get(), product);
        call.map_err(refused("gradient product"))?;
        if !all_finite(product) {
            return Err(not_finite("gradient product", product.iter().copied()));
        }
        out.read_columns(self.layout, product, 0);
        Ok(())
    }
}
