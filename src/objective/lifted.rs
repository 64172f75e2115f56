//! A caller's function of the factors of X that gives its gradients with respect to them.
//!
//! The factors [L 0] and [R B] have the same product as L and R, and there the gradient with
//! respect to the zero columns is the gradient of f times B. That gives all other products.
//!
//! A function on positive semidefinite matrices always gets equal factors, so that it may be written
//! in one of them. With [Y, e B] and a tiny e, the further columns of the sum of its gradients are
//! 2 e G B, to rounding.

use super::contract::{Call, Fault, Objective, Storage, Totals, Traits, UNWRITTEN, not_finite, probe_block, refused};
use super::factored::Factors;
use crate::error::Refusal;
use crate::linalg::{Pair, Side, Structure, Tall};
use crate::runtime::{Buffer, Pool};

/// The wider calls have as many further columns as hold this many entries,
const FURTHER_ENTRIES: usize = 1 << 17;
/// and at least this many.
const FURTHER_COLUMNS: usize = 16;

/// The further columns of Y are this power of two times its size. Their square is then below the
/// rounding of X in doubles, while they are far from the least number in single precision.
const FURTHER_POWER: i32 = -40;
/// X = 0 has no size. The first power suits any units, and the second is for a function in single
/// precision, to which the first is zero.
const POWERS_AT_ZERO: [i32; 2] = [-300, -60];

/// g(L, R) = f(L R'), with the gradients that automatic differentiation gives.
pub trait LiftedFunction {
    /// g at `x`. Also writes its gradients with respect to `x.left` and `x.right`, if they are
    /// wanted. `x.columns` is the solver's `max_rank`, or one larger number that is fixed too.
    fn evaluate(&mut self, x: Factors, gradients: Option<(&mut [f64], &mut [f64])>) -> Result<f64, Refusal>;
}

pub struct LiftedCallback<'a> {
    shape: Pair<usize>,
    structure: Structure,
    max_rank: usize,
    further: usize,
    /// The point of the held gradient.
    held: Pair,
    /// The held gradient times the block that [`Self::first_block`] gives.
    first_product: Option<Tall>,
    function: Box<dyn LiftedFunction + 'a>,
}

impl<'a> LiftedCallback<'a> {
    pub fn new(
        shape: Pair<usize>,
        max_rank: usize,
        structure: Structure,
        function: Box<dyn LiftedFunction + 'a>,
    ) -> Self {
        let further = (FURTHER_ENTRIES / shape.total()).max(FURTHER_COLUMNS).min(shape.min());
        Self { shape, structure, max_rank, further, held: Pair::zeros(shape, 0), first_product: None, function }
    }

    /// Whether one call shows the whole gradient.
    fn sees_all(&self) -> bool {
        self.further == self.shape.min()
    }

    /// What a call that is to hold its gradient puts in the further columns, and on which side.
    fn first_block(&self) -> (Side, Tall) {
        match self.sees_all() {
            true => (
                self.shape.shorter(),
                Tall::unit_vectors(self.further, 0, self.further).promoted(self.structure.scalar()).into_owned(),
            ),
            false => (Side::Right, probe_block(self.traits())),
        }
    }

    /// One call at `x`, with a `block` in the further columns of one factor. The gradients, if
    /// they are wanted, are column-major.
    fn call(
        &mut self,
        x: &Pair,
        block: Option<(Side, &Tall)>,
        wants_gradients: bool,
    ) -> Call<(f64, Pair<Buffer<f64>>)> {
        let is_wide = block.is_some() || x.columns() > self.max_rank;
        let columns = self.max_rank + if is_wide { self.further } else { 0 };
        let lengths = self.shape.map(|rows| rows * self.structure.parts());
        let mut packed = lengths.map(|length| Buffer::zeros(length * columns));
        for side in Side::BOTH {
            x[side].write_column_major(&mut packed[side]);
        }
        if let Some((side, block)) = block {
            for side in Side::BOTH.into_iter().filter(|&each| each == side || self.structure.is_psd()) {
                block.write_column_major(&mut packed[side][lengths[side] * self.max_rank..]);
            }
        }
        let mut gradients = lengths.map(|length| Buffer::zeros(if wants_gradients { length * columns } else { 0 }));
        Side::BOTH.iter().for_each(|&side| gradients[side].fill(UNWRITTEN));
        let x = Factors { columns, left: &packed.left, right: &packed.right };
        let out = wants_gradients.then_some((&mut gradients.left[..], &mut gradients.right[..]));
        let value = self.function.evaluate(x, out).map_err(refused("lifted"))?;
        for (side, name) in [(Side::Left, "lifted (left_gradient)"), (Side::Right, "lifted (right_gradient)")] {
            if value.is_finite() && !gradients[side].iter().all(|x| x.is_finite()) {
                return Err(not_finite(name, gradients[side].iter().copied()));
            }
        }
        if self.structure.is_psd() {
            let Pair { left, right } = &mut gradients;
            for (left, right) in left.iter_mut().zip(right.iter_mut()) {
                *left = 0.5 * *left + 0.5 * *right;
                *right = *left;
            }
        }
        Ok((value, gradients))
    }

    /// One call at the held point. Returns f, the gradients, and the product of the gradient of f with
    /// a `block` on `side`.
    fn wide_call(&mut self, side: Side, block: &Tall) -> Call<(f64, Pair<Buffer<f64>>, Tall)> {
        let x = self.held.clone();
        let size = x.left.largest();
        let mut powers = match size > 0.0 {
            true => vec![FURTHER_POWER + size.log2() as i32],
            false => POWERS_AT_ZERO.to_vec(),
        }
        .into_iter()
        .filter(|_| self.structure.is_psd())
        .collect::<Vec<_>>()
        .into_iter();
        loop {
            let block_power = block.largest().max(f64::MIN_POSITIVE).log2() as i32;
            let factor = powers
                .next()
                .map_or(1.0, |power| 2f64.powi((power - block_power).clamp(f64::MIN_EXP, f64::MAX_EXP - 2)));
            let (value, gradients) = self.call(&x, Some((side, &block.clone().scaled(factor))), true)?;
            let product = self.further_part(side.other(), &gradients[side.other()], block.columns());
            if product.largest() > 0.0 || powers.len() == 0 {
                return Ok((value, gradients, product.scaled(factor.recip())));
            }
        }
    }

    /// The held gradient times a `block` that fits in the further columns.
    fn further_product(&mut self, side: Side, block: &Tall) -> Call<Tall> {
        let (value, _, product) = self.wide_call(side.other(), block)?;
        if value.is_finite() { Ok(product) } else { Err(Fault::Outside) }
    }

    /// The first `columns` further columns of a gradient on `side`.
    fn further_part(&self, side: Side, gradient: &[f64], columns: usize) -> Tall {
        let mut part = Tall::zeros_of(self.structure.scalar(), self.shape[side], columns);
        part.read_column_major(&gradient[self.shape[side] * self.structure.parts() * self.max_rank..]);
        part
    }
}

impl Objective for LiftedCallback<'_> {
    fn traits(&self) -> Traits {
        Traits {
            structure: self.structure,
            is_fused: true,
            max_columns: self.max_rank + self.further,
            product_width: self.further,
            ..Traits::new(self.shape, Storage::Products, None)
        }
    }

    fn value(&mut self, _: &Pool, x: &Pair) -> Call<f64> {
        Ok(self.call(x, None, false)?.0)
    }

    fn gradient(&mut self, _: &Pool, x: &Pair, mut products: Pair<&mut Tall>, keep: bool) -> Call<Totals> {
        if keep {
            self.held = x.clone();
            self.first_product = None;
        }
        // Equal further columns would show f beside X = 0, where it may differ or be undefined.
        let is_wide = keep && !(self.structure.is_psd() && x.columns() == 0);
        let (value, gradients) = if is_wide {
            let (side, block) = self.first_block();
            let (value, gradients, product) = self.wide_call(side, &block)?;
            self.first_product = Some(product);
            (value, gradients)
        } else {
            self.call(x, None, true)?
        };
        for side in Side::BOTH {
            products[side].read_column_major(&gradients[side]);
        }
        Ok([value, 0.0])
    }

    fn product(&mut self, pool: &Pool, side: Side, block: &Tall, out: &mut Tall) -> Call<()> {
        if self.sees_all() {
            let whole = match self.first_product.take() {
                Some(whole) => whole,
                None => {
                    let (side, units) = self.first_block();
                    self.further_product(side.other(), &units)?
                }
            };
            let whole = self.first_product.insert(whole);
            *out = match side == self.shape.shorter() {
                true => whole.gram(pool, block),
                false => whole.times(pool, block),
            };
            return Ok(());
        }
        if let Some(product) = &self.first_product
            && side == Side::Left
            && block.columns() == product.columns()
            && block.data() == self.first_block().1.data()
        {
            out.clone_from(product);
            return Ok(());
        }
        let mut parts = Vec::new();
        for first in (0..block.columns()).step_by(self.further) {
            let columns = self.further.min(block.columns() - first);
            parts.push(self.further_product(side, &block.part(first..first + columns))?);
        }
        *out = Tall::side_by_side(&parts);
        Ok(())
    }
}
