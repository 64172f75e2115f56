//! An objective on some rows and columns, as one on a larger matrix that holds them.

use super::contract::{Call, Coverage, Datum, DatumVisitor, Objective, Summand, Totals};
use super::loss::Loss;
use crate::linalg::{Pair, Side, Tall};
use crate::runtime::{Buffer, Pool};

pub struct Embedded<'user> {
    inner: Box<dyn Objective + 'user>,
    /// The row of the larger matrix that each row is, and the same for the columns.
    places: Pair<Buffer<u32>>,
    /// That of the larger matrix. `None` if there is none, and `inner` serves as it is.
    coverage: Option<Coverage>,
}

impl<'user> Embedded<'user> {
    pub fn new(inner: Box<dyn Objective + 'user>) -> Self {
        Self {
            inner,
            places: Pair::default(),
            coverage: None,
        }
    }

    /// Puts the lines at `places` of a matrix of this `shape`.
    pub fn embed(&mut self, shape: Pair<usize>, places: Pair<Buffer<u32>>) {
        self.coverage = self.inner.coverage().map(|inner| {
            let mut outer = Coverage::new(shape);
            for side in Side::BOTH {
                for (line, &place) in places[side].iter().enumerate() {
                    outer.weights[side][place as usize] = inner.weights[side][line];
                    outer.counts[side][place as usize] = inner.counts[side][line];
                }
            }
            outer.positions = inner.positions;
            outer
        });
        self.places = places;
    }

    /// Returns to the objective's own lines.
    pub fn release(&mut self) {
        (self.places, self.coverage) = (Pair::default(), None);
    }

    pub fn get(&mut self) -> &mut (dyn Objective + 'user) {
        match self.coverage {
            Some(_) => self,
            None => &mut *self.inner,
        }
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
    fn value(&mut self, pool: &Pool, x: &Pair) -> Call<f64> {
        self.inner.value(pool, &self.factors(x))
    }

    fn gradient(
        &mut self,
        pool: &Pool,
        x: &Pair,
        products: Pair<&mut Tall>,
        keep: bool,
    ) -> Call<Totals> {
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

    fn entries(&self, visit: &mut dyn FnMut(Pair<usize>, f64)) {
        self.inner
            .entries(&mut |position, entry| visit(self.outer(position), entry));
    }

    fn summands(&self, x: &Pair, every: usize, visit: &mut dyn FnMut(Summand)) {
        self.inner
            .summands(&self.factors(x), every, &mut |summand| {
                let position = self.outer(summand.position);
                visit(Summand {
                    position,
                    ..summand
                });
            });
    }

    fn summand_count(&self, every: usize) -> Option<usize> {
        self.inner.summand_count(every)
    }

    fn is_quadratic(&self) -> bool {
        self.inner.is_quadratic()
    }

    fn coverage(&self) -> Option<&Coverage> {
        self.coverage.as_ref()
    }

    fn data(&self, visit: &mut DatumVisitor) {
        self.inner.data(&mut |datum| {
            let position = self.outer(datum.position);
            visit(Datum { position, ..datum })
        });
    }

    fn set_loss(&mut self, loss: Loss) {
        self.inner.set_loss(loss);
    }
}
