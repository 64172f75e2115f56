//! A caller's function of the whole of X.

use super::contract::{
    Call, Datum, DatumVisitor, EntryFunction, Objective, Storage, Summand, Terms, Totals, Traits, UNWRITTEN,
    not_finite, refused,
};
use super::panels::{LANES, Panels, TASK_ENTRIES, expand};
use crate::linalg::{Pair, Side, Tall};
use crate::runtime::{Buffer, Pool, ensure_room, vectorized};

#[inline(always)]
fn sum_of_squares(entries: &[f64]) -> f64 {
    let (groups, rest) = entries.as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    for group in groups {
        (0..LANES).for_each(|lane| sums[lane] += group[lane] * group[lane]);
    }
    sums.iter().sum::<f64>() + rest.iter().map(|x| x * x).sum::<f64>()
}

pub struct DenseCallback<'a> {
    panels: Panels,
    x: Buffer<f64>,
    gradient: Buffer<f64>,
    function: Box<dyn EntryFunction + 'a>,
}

impl<'a> DenseCallback<'a> {
    pub fn new(shape: Pair<usize>, function: Box<dyn EntryFunction + 'a>) -> Self {
        let len = shape.left.saturating_mul(shape.right);
        ensure_room(len.saturating_mul(2 * size_of::<f64>()));
        Self { panels: Panels::new(shape), x: Buffer::zeros(len), gradient: Buffer::zeros(len), function }
    }
}

impl Objective for DenseCallback<'_> {
    fn traits(&self) -> Traits {
        Traits::new(self.panels.shape, Storage::Dense, None)
    }

    fn value(&mut self, pool: &Pool, x: &Pair) -> Call<f64> {
        self.panels.pass(pool, Pair::default(), Pair::default(), &mut self.x, |first, panel| {
            expand(x, first, panel);
            [0.0; 2]
        });
        self.function.value(&self.x).map_err(refused("value"))
    }

    fn gradient(&mut self, pool: &Pool, x: &Pair, products: Pair<&mut Tall>, _: bool) -> Call<Totals> {
        pool.map(self.gradient.chunks_mut(4 * TASK_ENTRIES), |chunk| chunk.fill(UNWRITTEN));
        let call = self.function.gradient(&self.x, &mut self.gradient);
        call.map_err(refused("gradient"))?;
        let factors = x.as_ref().map(Some);
        let products = products.map(Some);
        let [_, squares] = self.panels.pass(pool, factors, products, &mut self.gradient, |_, panel| {
            [
                0.0,
                vectorized(
                    #[inline(always)]
                    || sum_of_squares(panel),
                ),
            ]
        });
        if !squares.is_finite() {
            return Err(not_finite("gradient", self.gradient.iter().copied()));
        }
        Ok([0.0, squares])
    }

    fn product(&mut self, pool: &Pool, side: Side, block: &Tall, out: &mut Tall) -> Call<()> {
        self.panels.product(pool, &mut self.gradient, side, block, out)
    }

    fn terms(&self) -> Option<&dyn Terms> {
        Some(self)
    }
}

impl Terms for DenseCallback<'_> {
    fn entries(&self, visit: &mut dyn FnMut(Pair<usize>, f64)) {
        self.panels.entries(&self.gradient, visit);
    }

    fn summands(&self, _: &Pair, every: usize, visit: &mut dyn FnMut(Summand)) {
        let summand =
            |(place, position)| Summand { position, slope: self.gradient[place], weight: 1.0, curvature: None };
        self.panels.places(every).map(summand).for_each(visit);
    }

    /// Those whose latest slope is not zero.
    fn data(&self, visit: &mut DatumVisitor) {
        let value = 0.0;
        let weight = 1.0;
        let mut seen = self.panels.places(1).filter(|&(place, _)| self.gradient[place] != 0.0);
        _ = seen.try_for_each(|(_, position)| visit(Datum { position, value, weight }));
    }

    fn summand_count(&self, every: usize) -> usize {
        let (width, length) = self.panels.shape.starting_at(self.panels.shape.shorter());
        length.div_ceil(every) * width
    }
}
