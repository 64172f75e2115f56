//! A caller's function of some entries of X.

use super::contract::{
    Call, Coverage, DatumVisitor, EntryFunction, Objective, Storage, Summand, Terms, Totals, Traits, UNWRITTEN,
    not_finite, refused,
};
use super::sampled::Samples;
use crate::linalg::{Pair, Pattern, Side, Tall};
use crate::runtime::{Buffer, Pool, prefetch};

/// The function sees the entries in the caller's own order.
///
/// Two arrays serve four purposes in turn. `samples.slopes` holds the caller's x and then the
/// sorted gradient; `exchange` holds the sorted x and then the caller's gradient.
pub struct SampledCallback<'a> {
    samples: Samples,
    exchange: Buffer<f64>,
    /// For each of the caller's samples, its place in the pattern; and the inverse.
    places: Buffer<u32>,
    origins: Buffer<u32>,
    function: Box<dyn EntryFunction + 'a>,
}

impl<'a> SampledCallback<'a> {
    pub fn new(
        pool: &Pool,
        shape: Pair<usize>,
        max_rank: usize,
        count: usize,
        position: impl Fn(usize) -> Pair<usize> + Sync + Copy,
        function: Box<dyn EntryFunction + 'a>,
    ) -> Self {
        let (pattern, [origins]) = Pattern::new(pool, shape, max_rank, count, position, |k| [k as u32]);
        let mut places = Buffer::zeros(count);
        let to_places = &mut places[..];
        for (place, &origin) in origins.iter().enumerate() {
            to_places[origin as usize] = place as u32;
        }
        let mut samples = Samples::new(pattern, &[]);
        samples.slopes.make(count);
        Self { samples, exchange: Buffer::zeros(count), places, origins, function }
    }
}

/// The samples in one unit of parallel work.
const CHUNK: usize = 1 << 15;
/// How many samples ahead a reordering fetches.
const LOOKAHEAD: usize = 48;

/// `to[i] = from[indices[i]]`. Both reorderings gather, since threads that scatter share cache lines.
fn gather(pool: &Pool, to: &mut [f64], from: &[f64], indices: &[u32]) {
    pool.map(to.chunks_mut(CHUNK).zip(indices.chunks(CHUNK)), |(to, indices)| {
        for (at, (to, &index)) in to.iter_mut().zip(indices).enumerate() {
            if let Some(&coming) = indices.get(at + LOOKAHEAD) {
                prefetch(from.as_ptr().wrapping_add(coming as usize));
            }
            *to = from[index as usize];
        }
    });
}

impl Objective for SampledCallback<'_> {
    fn traits(&self) -> Traits {
        Traits::new(self.samples.pattern.shape(), Storage::Samples, None)
    }

    fn value(&mut self, pool: &Pool, x: &Pair) -> Call<f64> {
        self.samples.record(pool, x, &mut self.exchange);
        let slopes = &mut self.samples.slopes;
        gather(pool, slopes, &self.exchange, &self.places);
        self.function.value(slopes).map_err(refused("value"))
    }

    fn gradient(&mut self, pool: &Pool, x: &Pair, products: Pair<&mut Tall>, keep: bool) -> Call<Totals> {
        let samples = &mut self.samples;
        let gradient = &mut self.exchange;
        pool.map(gradient.chunks_mut(CHUNK), |chunk| chunk.fill(UNWRITTEN));
        let call = self.function.gradient(&samples.slopes, gradient);
        call.map_err(refused("gradient"))?;
        gather(pool, &mut samples.slopes, gradient, &self.origins);
        let squares = samples.multiply(pool, x.as_ref().map(Some), products.map(Some));
        if !squares.is_finite() {
            return Err(not_finite("gradient", gradient.iter().copied()));
        }
        Ok([0.0, if keep { samples.exact_squares(squares) } else { squares }])
    }

    fn product(&mut self, pool: &Pool, side: Side, block: &Tall, out: &mut Tall) -> Call<()> {
        self.samples.product(pool, side, block, out)
    }

    fn terms(&self) -> Option<&dyn Terms> {
        Some(self)
    }
}

impl Terms for SampledCallback<'_> {
    fn entries(&self, visit: &mut dyn FnMut(Pair<usize>, f64)) {
        self.samples.entries(visit);
    }

    fn coverage(&self) -> Option<&Coverage> {
        Some(&self.samples.coverage)
    }

    fn data(&self, visit: &mut DatumVisitor) {
        self.samples.data(&[], &[], visit);
    }

    fn summands(&self, _: &Pair, every: usize, visit: &mut dyn FnMut(Summand)) {
        self.samples.summands(every, visit, &[], |_, _| None);
    }

    fn summand_count(&self, every: usize) -> usize {
        self.samples.count_in(every)
    }
}
