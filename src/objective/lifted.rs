//! A caller's function of the factors of X that gives its gradients with respect to them.
//!
//! The factors [L 0] and [R B] have the same product as L and R, and there the gradient with
//! respect to the zero columns is the gradient of f times B. That gives all other products.
//! B goes in the columns that a point below `max_rank` leaves idle, or else in those of a wider call.
//!
//! A function on positive semidefinite matrices always gets equal factors, so that it may be written
//! in one of them. With [Y, e B] and a tiny e, the further columns of the sum of its gradients are
//! 2 e G B, to rounding.

use std::num::NonZeroUsize;

use super::contract::{Call, Fault, Objective, Storage, Totals, Traits, UNWRITTEN, not_finite, probe_block, refused};
use super::costs::Costs;
use super::factored::Factors;
use crate::error::Refusal;
use crate::linalg::{Layout, Pair, Side, Structure, Tall, all_finite};
use crate::runtime::{Buffer, Pool, vectorized};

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

/// A call that shows the whole gradient saves about this many products.
const PRODUCTS_AT_A_POINT: f64 = 4.0;

/// g(L, R) = f(L R'), with the gradients that automatic differentiation gives.
pub trait LiftedFunction {
    /// g at `x`. Also writes its gradients with respect to `x.left` and `x.right`, if they are
    /// wanted. `x.columns` is the solver's `max_rank`, or one larger number that is fixed too.
    fn evaluate(&mut self, x: Factors, gradients: Option<(&mut [f64], &mut [f64])>) -> Result<f64, Refusal>;
}

/// The arrays of the calls of one width.
#[derive(Default)]
struct Arrays {
    x: Pair<Buffer<f64>>,
    gradients: Pair<Buffer<f64>>,
    /// The columns of `x` from this on are zero.
    used: usize,
}

/// A block beside the factor on `side`.
#[derive(Clone, Copy)]
struct Carried<'a> {
    side: Side,
    block: &'a Tall,
}

/// What is known of the held gradient.
enum Known {
    Nothing,
    /// Its product on the left with the probe block.
    Probe {
        block: Tall,
        product: Tall,
    },
    /// Its product with the identity of the shorter side.
    Whole(Tall),
}

pub struct LiftedCallback<'a> {
    traits: Traits,
    max_rank: usize,
    layout: Layout,
    narrow: Arrays,
    wide: Arrays,
    /// The point of the held gradient.
    held: Pair,
    known: Known,

    product_calls: u64,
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
        Self {
            traits: Traits {
                structure,
                is_fused: true,
                max_columns: max_rank + further,
                narrow_width: NonZeroUsize::new(max_rank),
                product_width: further,
                ..Traits::new(shape, Storage::Products, None)
            },
            max_rank,
            layout: Layout::default(),
            narrow: Arrays::default(),
            wide: Arrays::default(),
            held: Pair::zeros(shape, 0),
            known: Known::Nothing,

            product_calls: 0,
            function,
        }
    }

    /// Whether a product with so many columns at the held point is to go through wide calls.
    fn prefers_wide(&self, columns: usize) -> bool {
        let costs = Costs::new(self.traits, 1.0, 0.0);
        let saved = if self.sees_all() { PRODUCTS_AT_A_POINT } else { 1.0 };
        costs.in_wide_calls(columns) < saved * costs.in_narrow_calls(self.held.columns(), columns)
    }

    /// Whether one wide call shows the whole gradient.
    fn sees_all(&self) -> bool {
        self.traits.product_width == self.traits.shape.min()
    }

    fn arrays(&self, columns: usize) -> &Arrays {
        if columns > self.max_rank { &self.wide } else { &self.narrow }
    }

    /// One call at `x`. The gradients, if they are wanted, are left in the arrays of its width.
    fn call(&mut self, x: &Pair, carried: Option<Carried>, wants_gradients: bool) -> Call<f64> {
        let Traits { shape, structure, .. } = self.traits;
        let used = x.columns() + carried.map_or(0, |carried| carried.block.columns());
        let columns = self.traits.call_width(used);
        let arrays = if columns > self.max_rank { &mut self.wide } else { &mut self.narrow };
        for side in Side::BOTH {
            let length = shape[side] * structure.parts() * columns;
            if wants_gradients {
                arrays.gradients[side].make(length).fill(UNWRITTEN);
            }
            if structure.sides().contains(&side) {
                let packed = arrays.x[side].make(length);
                if arrays.used > x.columns() {
                    packed.fill(0.0);
                }
                x[side].write_columns(self.layout, packed, 0);
                if let Some(carried) = carried.filter(|carried| carried.side == side || structure.is_psd()) {
                    carried.block.write_columns(self.layout, packed, x.columns());
                }
            }
        }
        arrays.used = used;
        let right = if structure.is_psd() { &arrays.x.left } else { &arrays.x.right };
        let Pair { left: to_left, right: to_right } = &mut arrays.gradients;
        let out = wants_gradients.then_some((&mut to_left[..], &mut to_right[..]));
        let value =
            self.function.evaluate(Factors { columns, left: &arrays.x.left, right }, out).map_err(refused("lifted"))?;
        if !wants_gradients || !value.is_finite() {
            return Ok(value);
        }
        for (gradient, name) in [(&*to_left, "lifted (left_gradient)"), (&*to_right, "lifted (right_gradient)")] {
            if !all_finite(gradient) {
                return Err(not_finite(name, gradient.iter().copied()));
            }
        }
        if structure.is_psd() {
            let pairs = to_left.iter_mut().zip(to_right.iter());
            vectorized(
                #[inline(always)]
                || pairs.for_each(|(left, right)| *left = 0.5 * *left + 0.5 * right),
            );
        }
        Ok(value)
    }

    /// Reads the gradient on `side` from column `first` on, after a call that `used` so many columns.
    fn read(&self, used: usize, side: Side, first: usize, out: &mut Tall) {
        let side = if self.traits.structure.is_psd() { Side::Left } else { side };
        out.read_columns(self.layout, &self.arrays(used).gradients[side], first);
    }

    /// One call at `x` that carries `block`. Returns f, and the product on `side` with its gradient.
    fn call_with(&mut self, x: &Pair, side: Side, block: &Tall) -> Call<(f64, Tall)> {
        let mut product = Tall::zeros_of(self.traits.structure.scalar(), self.traits.shape[side], block.columns());
        let mut value = f64::NAN;
        for (attempt, factor) in self.block_factors(x, block).into_iter().enumerate() {
            self.product_calls += u64::from(attempt > 0);
            value = self.call(x, Some(Carried { side: side.other(), block: &block.clone().scaled(factor) }), true)?;
            self.read(x.columns() + block.columns(), side, x.columns(), &mut product);
            product.scale(factor.recip());
            if product.largest() > 0.0 {
                break;
            }
        }
        Ok((value, product))
    }

    /// What to multiply a block by, and what else if the product is then zero.
    fn block_factors(&self, x: &Pair, block: &Tall) -> Vec<f64> {
        if !self.traits.structure.is_psd() {
            return vec![1.0];
        }
        let power_of = |size: f64| size.max(f64::MIN_POSITIVE).log2() as i32;
        let block_power = power_of(block.largest());
        let factor = |power: i32| 2f64.powi((power - block_power).clamp(f64::MIN_EXP, f64::MAX_EXP - 2));
        match x.left.largest() {
            0.0 => POWERS_AT_ZERO.map(factor).to_vec(),
            size => vec![factor(FURTHER_POWER + power_of(size))],
        }
    }

    /// The product with a `block` that fits in one call at the held point.
    fn product_call(&mut self, side: Side, block: &Tall) -> Call<Tall> {
        self.product_calls += 1;
        let (value, product) = self.call_with(&self.held.clone(), side, block)?;
        if value.is_finite() { Ok(product) } else { Err(Fault::Outside) }
    }

    fn identity(&self) -> Tall {
        let size = self.traits.shape.min();
        Tall::unit_vectors(size, 0, size).promoted(self.traits.structure.scalar()).into_owned()
    }
}

impl Objective for LiftedCallback<'_> {
    fn traits(&self) -> Traits {
        self.traits
    }

    fn set_layout(&mut self, layout: Layout) {
        if std::mem::replace(&mut self.layout, layout) != layout {
            self.narrow = Arrays::default();
            self.wide = Arrays::default();
        }
    }

    fn take_calls(&mut self) -> u64 {
        std::mem::take(&mut self.product_calls)
    }

    fn value(&mut self, _: &Pool, x: &Pair) -> Call<f64> {
        self.call(x, None, false)
    }

    fn gradient(&mut self, _: &Pool, x: &Pair, mut products: Pair<&mut Tall>, keep: bool) -> Call<Totals> {
        let mut used = x.columns();
        let mut value = None;
        if keep {
            self.held = x.clone();
            self.known = Known::Nothing;
        }
        // Equal further columns would show f beside X = 0, where it may differ or be undefined.
        if keep && !(self.traits.structure.is_psd() && x.columns() == 0) {
            let probe = probe_block(self.traits, x.columns());
            let is_wide = self.prefers_wide(probe.columns());
            let room = if is_wide { self.traits.max_columns } else { self.max_rank };
            if is_wide && self.sees_all() && x.columns() <= self.max_rank {
                let (found, whole) = self.call_with(x, self.traits.shape.shorter().other(), &self.identity())?;
                used += whole.columns();
                value = Some(found);
                self.known = Known::Whole(whole);
            } else if x.columns() + probe.columns() <= room {
                let (found, product) = self.call_with(x, Side::Left, &probe)?;
                used += probe.columns();
                value = Some(found);
                self.known = Known::Probe { block: probe, product };
            }
        }
        let value = match value {
            Some(value) => value,
            None => self.call(x, None, true)?,
        };
        for side in Side::BOTH {
            self.read(used, side, 0, products[side]);
        }
        Ok([value, 0.0])
    }

    fn product(&mut self, pool: &Pool, side: Side, block: &Tall, out: &mut Tall) -> Call<()> {
        let shorter = self.traits.shape.shorter();
        let is_wide = self.prefers_wide(block.columns());
        match &self.known {
            Known::Whole(whole) => {
                *out = if side == shorter { whole.gram(pool, block) } else { whole.times(pool, block) };
            }
            Known::Probe { block: probe, product }
                if side == Side::Left && probe.columns() == block.columns() && probe.data() == block.data() =>
            {
                out.copy_from(product)
            }
            _ if is_wide && self.sees_all() && self.held.columns() <= self.max_rank => {
                self.known = Known::Whole(self.product_call(shorter.other(), &self.identity())?);
                return self.product(pool, side, block, out);
            }
            _ => {
                let room = if is_wide { self.traits.max_columns } else { self.max_rank } - self.held.columns();
                let mut parts = Vec::new();
                for first in (0..block.columns()).step_by(room) {
                    parts.push(self.product_call(side, &block.part(first..block.columns().min(first + room)))?);
                }
                *out = Tall::side_by_side(&parts);
            }
        }
        Ok(())
    }
}
