//! An objective on some rows and columns, as one on a larger matrix that holds them.

use super::active::Active;
use super::contract::{Call, Coverage, Datum, DatumVisitor, Objective, Summand, Terms, Totals, Traits};
use crate::linalg::{Pair, Side, Tall};
use crate::runtime::{Buffer, Pool};

pub struct Embedded<'a> {
    inner: &'a mut dyn Objective,
    /// The row of the larger matrix that each row is, and the same for the columns.
    places: Pair<Buffer<u32>>,
    /// That of the larger matrix.
    coverage: Coverage,
}

impl<'a> Embedded<'a> {
    /// `inner` is built on its `own` lines, all of which are `active`.
    pub fn new(inner: &'a mut dyn Objective, own: &Active, active: &Active) -> Self {
        let places = active.places_of(own);
        let mut coverage = Coverage::new(active.kept());
        if let Some(own) = inner.terms().and_then(Terms::coverage) {
            for side in Side::BOTH {
                for (line, &place) in places[side].iter().enumerate() {
                    coverage.weights[side][place as usize] = own.weights[side][line];
                    coverage.counts[side][place as usize] = own.counts[side][line];
                }
            }
            coverage.positions = own.positions;
        }
        Self { inner, places, coverage }
    }

    fn inner_terms(&self) -> &dyn Terms {
        self.inner.terms().expect("only samples leave lines out")
    }

    fn shape(&self) -> Pair<usize> {
        self.places.as_ref().map(|places| places.len())
    }

    fn outer(&self, position: Pair<usize>) -> Pair<usize> {
        Pair::from_fn(|side| self.places[side][position[side]] as usize)
    }

    fn gather(&self, side: Side, block: &Tall) -> Tall {
        let mut part = Tall::zeros(self.places[side].len(), block.columns());
        for (row, &place) in part.each_row_mut().zip(&*self.places[side]) {
            row.copy_from_slice(block.row(place as usize));
        }
        part
    }

    fn factors(&self, x: &Pair) -> Pair {
        Pair::from_fn(|side| self.gather(side, &x[side]))
    }

    fn scatter(&self, side: Side, part: &Tall, out: &mut Tall) {
        out.data_mut().fill(0.0);
        for (row, &place) in part.each_row().zip(&*self.places[side]) {
            out.row_mut(place as usize).copy_from_slice(row);
        }
    }
}

impl Objective for Embedded<'_> {
    fn traits(&self) -> Traits {
        let shape = self.coverage.counts.as_ref().map(|counts| counts.len());
        Traits { shape, ..self.inner.traits() }
    }

    fn value(&mut self, pool: &Pool, x: &Pair) -> Call<f64> {
        self.inner.value(pool, &self.factors(x))
    }

    fn gradient(&mut self, pool: &Pool, x: &Pair, products: Pair<&mut Tall>, keep: bool) -> Call<Totals> {
        let (x, mut parts) = (self.factors(x), Pair::zeros(self.shape(), x.columns()));
        let totals = self.inner.gradient(pool, &x, parts.as_mut(), keep)?;
        self.scatter(Side::Left, &parts.left, products.left);
        self.scatter(Side::Right, &parts.right, products.right);
        Ok(totals)
    }

    fn product(&mut self, pool: &Pool, side: Side, block: &Tall, out: &mut Tall) -> Call<()> {
        let block = self.gather(side.other(), block);
        let mut part = Tall::zeros(self.shape()[side], block.columns());
        self.inner.product(pool, side, &block, &mut part)?;
        self.scatter(side, &part, out);
        Ok(())
    }

    fn terms(&self) -> Option<&dyn Terms> {
        Some(self)
    }
}

impl Terms for Embedded<'_> {
    fn entries(&self, visit: &mut dyn FnMut(Pair<usize>, f64)) {
        self.inner_terms().entries(&mut |position, entry| visit(self.outer(position), entry));
    }

    fn summands(&self, x: &Pair, every: usize, visit: &mut dyn FnMut(Summand)) {
        self.inner_terms().summands(&self.factors(x), every, &mut |summand| {
            let position = self.outer(summand.position);
            visit(Summand { position, ..summand });
        });
    }

    fn summand_count(&self, every: usize) -> usize {
        self.inner_terms().summand_count(every)
    }

    fn coverage(&self) -> Option<&Coverage> {
        Some(&self.coverage)
    }

    fn data(&self, visit: &mut DatumVisitor) {
        self.inner_terms().data(&mut |datum| {
            let position = self.outer(datum.position);
            visit(Datum { position, ..datum })
        });
    }
}
