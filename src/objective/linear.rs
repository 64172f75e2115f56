//! f(X) = <C, X> for a sparse C, which is its own gradient.

use super::contract::{Call, Coverage, Objective, Storage, Totals, Traits};
use super::costs::pass_seconds;
use super::sampled::Samples;
use crate::linalg::{EntryVisitor, Pair, Pattern, Side, Structure, Tall};
use crate::runtime::{Buffer, Pool};

pub struct Linear {
    /// With the entries of C as their slopes.
    samples: Samples,
    /// Whether C is symmetric and the factors are equal, so that one product serves both.
    is_symmetric: bool,
    squares: f64,
}

impl Linear {
    /// `entry` gives each of `count` positions with its number. A positive semidefinite X sees only
    /// the symmetric part of C.
    pub fn new(
        pool: &Pool,
        shape: Pair<usize>,
        max_rank: usize,
        structure: Structure,
        count: usize,
        entry: impl Fn(usize) -> (Pair<usize>, f64) + Sync + Copy,
    ) -> Self {
        let is_symmetric = structure == Structure::Psd;
        let copies = 1 + usize::from(is_symmetric);
        let position = move |index: usize| {
            let at = entry(index % count).0;
            if index < count { at } else { Pair::new(at.right, at.left) }
        };
        let share = move |index: usize| [entry(index % count).1 / copies as f64];
        let (given, [shares]) = Pattern::new(pool, shape, max_rank, copies * count, position, share);

        // Each position once, so that no pass does anything twice.
        let mut positions = Buffer::<[u32; 2]>::zeros(given.len());
        let mut sums = Buffer::zeros(given.len());
        let mut len = 0;
        given.for_each_sum(
            |sample| shares[sample],
            |at, sum| {
                positions[len] = [at.left as u32, at.right as u32];
                sums[len] = sum;
                len += 1;
            },
        );
        let (positions, sums) = (&positions[..], &sums[..len]);
        let position = move |index: usize| Pair::new(positions[index][0] as usize, positions[index][1] as usize);
        let (pattern, [slopes]) = Pattern::new(pool, shape, max_rank, len, position, move |index| [sums[index]]);

        // Under a unit diagonal, f is as stiff in a row as that row's other entries are large.
        let mut stiffness = Buffer::zeros(len);
        pattern.for_each_in(1, |sample, at| {
            let is_diagonal = structure.is_psd() && at.left / structure.parts() == at.right;
            stiffness[sample] = if is_diagonal { 0.0 } else { slopes[sample].abs() };
        });
        let mut samples = Samples::new(pattern, &stiffness);
        samples.coverage.positions = shape.area();
        samples.slopes = slopes;
        Self { samples, is_symmetric, squares: sums.iter().map(|x| x * x).sum() }
    }
}

impl Objective for Linear {
    fn traits(&self) -> Traits {
        let pattern = &self.samples.pattern;
        Traits {
            is_fused: true,
            is_hermitian: self.is_symmetric,
            is_linear: true,
            call_seconds: Some(pass_seconds(pattern.shape(), pattern.len())),
            ..Traits::new(pattern.shape(), Storage::Products, None)
        }
    }

    fn value(&mut self, pool: &Pool, x: &Pair) -> Call<f64> {
        let mut product = Tall::zeros(x.left.rows(), x.columns());
        self.samples.product(pool, Side::Left, &x.right, &mut product)?;
        Ok(product.dot(&x.left))
    }

    fn gradient(&mut self, pool: &Pool, x: &Pair, products: Pair<&mut Tall>, _: bool) -> Call<Totals> {
        if self.is_symmetric {
            self.product(pool, Side::Left, &x.right, products.left)?;
        } else {
            let both = Pair::new(Some(&mut *products.left), Some(products.right));
            self.samples.multiply(pool, x.as_ref().map(Some), both);
        }
        Ok([products.left.dot(&x.left), self.squares])
    }

    fn product(&mut self, pool: &Pool, side: Side, block: &Tall, out: &mut Tall) -> Call<()> {
        // The kernel is fastest along its lines, where it only gathers.
        let side = if self.is_symmetric { self.samples.pattern.line_side() } else { side };
        self.samples.product(pool, side, block, out)
    }

    fn sparse_gradient(&self, visit: &mut EntryVisitor) {
        self.samples.pattern.for_each_in(1, |sample, at| visit(at, [self.samples.slopes[sample], 0.0]));
    }

    fn coverage(&self) -> Option<&Coverage> {
        Some(&self.samples.coverage)
    }
}
