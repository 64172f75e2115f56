//! Any form of objective, as one on positive semidefinite or complex matrices.
//!
//! A complex array holds the real and the imaginary part of each entry in turn. The forms that work
//! on entries read it as the real array with twice the rows that it is in memory. That is only how
//! f is evaluated: the rank is that of the complex matrix.

use super::contract::{Call, Coverage, Objective, Totals, Traits};
use crate::linalg::{EntryVisitor, Pair, Scalar, Side, Structure, Tall};
use crate::runtime::{Buffer, Pool};

pub struct Structured<'a> {
    inner: &'a mut dyn Objective,
    structure: Structure,
    /// Whether `inner` has a real row for each part of a complex one.
    is_split: bool,
    coverage: Option<Coverage>,
}

/// The real factor whose product with the parts of a right factor has the parts of X in its rows.
fn split(left: &Tall) -> Tall {
    Tall::from_fn(2 * left.rows(), left.width(), |i, at| {
        let row = left.row(i / 2);
        match (i % 2, at % 2) {
            (0, _) => row[at],
            (_, 0) => row[at + 1],
            _ => -row[at - 1],
        }
    })
}

/// G B, from the products of G's real and imaginary parts with B in alternate rows.
fn joined(parts: &Tall) -> Tall {
    let entry = |i: usize, at: usize| match at % 2 {
        0 => parts.row(2 * i)[at] - parts.row(2 * i + 1)[at + 1],
        _ => parts.row(2 * i)[at] + parts.row(2 * i + 1)[at - 1],
    };
    Tall::from_fn(parts.rows() / 2, parts.columns(), entry).read_as(Scalar::Complex)
}

fn real_factor(side: Side, factor: &Tall) -> Tall {
    match side {
        Side::Left => split(factor),
        Side::Right => factor.clone().read_as(Scalar::Real),
    }
}

fn complex_product(side: Side, product: Tall) -> Tall {
    match side {
        Side::Left => joined(&product),
        Side::Right => product.read_as(Scalar::Complex),
    }
}

/// As [`Objective::sparse_gradient`], for a `form` that has a real row for each part of an entry.
pub fn joined_entries(form: &dyn Objective, structure: Structure, visit: &mut EntryVisitor) {
    match structure.scalar() {
        Scalar::Real => form.sparse_gradient(visit),
        Scalar::Complex => form.sparse_gradient(&mut |at, [part, _]| {
            visit(Pair::new(at.left / 2, at.right), if at.left % 2 == 0 { [part, 0.0] } else { [0.0, part] })
        }),
    }
}

impl<'a> Structured<'a> {
    pub fn new(inner: &'a mut dyn Objective, structure: Structure) -> Self {
        let is_split = inner.traits().structure.scalar() < structure.scalar();
        let mut coverage = inner.coverage().cloned();
        if let Some(Coverage { weights, counts, positions }) = &mut coverage {
            if is_split {
                weights.left = Buffer::collect(weights.left.iter().copied().step_by(2));
                counts.left = Buffer::collect(counts.left.iter().copied().step_by(2));
                weights.right.iter_mut().for_each(|weight| *weight /= 2.0);
                counts.right.iter_mut().for_each(|count| *count /= 2);
                *positions /= 2.0;
            }
            // A sample of a Hermitian matrix is one of its mirror image too.
            if structure.is_psd() {
                for i in 0..weights.left.len() {
                    weights.left[i] += weights.right[i];
                    counts.left[i] += counts.right[i];
                }
                weights.right = weights.left.clone();
                counts.right = counts.left.clone();
            }
        }
        Self { inner, structure, is_split, coverage }
    }
}

impl Objective for Structured<'_> {
    fn traits(&self) -> Traits {
        let mut traits = self.inner.traits();
        traits.shape.left /= 1 + usize::from(self.is_split);
        Traits { structure: self.structure, ..traits }
    }

    fn value(&mut self, pool: &Pool, x: &Pair) -> Call<f64> {
        match self.is_split {
            true => self.inner.value(pool, &Pair::from_fn(|side| real_factor(side, &x[side]))),
            false => self.inner.value(pool, x),
        }
    }

    fn gradient(&mut self, pool: &Pool, x: &Pair, products: Pair<&mut Tall>, keep: bool) -> Call<Totals> {
        if !self.is_split {
            return self.inner.gradient(pool, x, products, keep);
        }
        let x = Pair::from_fn(|side| real_factor(side, &x[side]));
        let mut parts = Pair::zeros(x.shape(), x.columns());
        let totals = self.inner.gradient(pool, &x, parts.as_mut(), keep)?;
        *products.left = complex_product(Side::Left, parts.left);
        *products.right = complex_product(Side::Right, parts.right);
        Ok(totals)
    }

    fn product(&mut self, pool: &Pool, side: Side, block: &Tall, out: &mut Tall) -> Call<()> {
        if !self.is_split {
            return self.inner.product(pool, side, block, out);
        }
        let block = real_factor(side.other(), block);
        let mut parts = Tall::zeros(self.inner.traits().shape[side], block.columns());
        self.inner.product(pool, side, &block, &mut parts)?;
        *out = complex_product(side, parts);
        Ok(())
    }

    fn entries(&self, visit: &mut dyn FnMut(Pair<usize>, f64)) -> bool {
        let shift = usize::from(self.is_split);
        self.inner.entries(&mut |at, part| visit(Pair::new(at.left >> shift, at.right), part))
    }

    fn sparse_gradient(&self, visit: &mut EntryVisitor) {
        joined_entries(self.inner, self.structure, visit);
    }

    fn take_calls(&mut self) -> u64 {
        self.inner.take_calls()
    }

    fn coverage(&self) -> Option<&Coverage> {
        self.coverage.as_ref()
    }
}
