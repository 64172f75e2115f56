//! A change of variables for the rows of one factor, and its estimate from changes of the gradient.

use crate::error::Error;
use crate::linalg::{Tall, dense_svd, norm, triangle};
use crate::runtime::{Buffer, Pool};

/// The most rows that a scaling mixes. With more, it only scales each.
pub const MAX_MIXED_ROWS: usize = 1024;
/// f is flat along a direction in which the rows' changes cancel to this share.
const FLAT: f64 = 1e-10;

/// x = T z, where T is a unitary matrix times a diagonal one. The default is the identity.
#[derive(Clone, Default)]
pub struct Scaling {
    rotation: Option<Tall>,
    /// Empty if all are 1.
    scales: Buffer<f64>,
}

/// These products are small beside an evaluation of f, and keep to one thread.
pub fn product(a: &Tall, b: &Tall) -> Tall {
    a.times(&Pool::new(1), b)
}

impl Scaling {
    pub fn diagonal(scales: Buffer<f64>) -> Self {
        Self { rotation: None, scales }
    }

    pub fn is_identity(&self) -> bool {
        self.scales.is_empty()
    }

    /// The norm of a column of T.
    pub fn scale(&self, row: usize) -> f64 {
        self.scales.get(row).copied().unwrap_or(1.0)
    }

    /// T z.
    pub fn to_x(&self, mut z: Tall) -> Tall {
        z.scale_rows(&self.scales);
        match &self.rotation {
            Some(rotation) => product(rotation, &z),
            None => z,
        }
    }

    fn unrotated(&self, block: Tall) -> Tall {
        match &self.rotation {
            Some(rotation) => rotation.gram(&Pool::new(1), &block),
            None => block,
        }
    }

    /// The z of `x`.
    pub fn to_z(&self, x: Tall) -> Tall {
        let mut z = self.unrotated(x);
        for (row, scale) in z.each_row_mut().zip(&*self.scales) {
            row.iter_mut().for_each(|entry| *entry /= scale);
        }
        z
    }

    /// T T' times `block`.
    pub fn levelled(&self, block: Tall) -> Tall {
        self.to_x(self.pull_back(block))
    }

    /// The gradient with respect to z, from that with respect to x.
    pub fn pull_back(&self, gradient: Tall) -> Tall {
        let mut pulled = self.unrotated(gradient);
        pulled.scale_rows(&self.scales);
        pulled
    }

    /// The scaling in whose variables the `changes` of the gradient are most like the `moves`
    /// that caused them. Only `mixes` lets it rotate.
    ///
    /// With moves D and changes Y, the inverse of T T' is the positive definite P that solves
    /// P D D' P = Y Y'. That is exact wherever Y = P D, and is found without squaring either.
    pub fn estimate([moves, changes]: &[Tall; 2], mixes: bool) -> Result<Self, Error> {
        let size = |row: &[f64]| norm(row.iter().copied());
        let sizes = Buffer::collect((0..moves.rows()).map(|i| size(changes.row(i))));
        // Where f is flat, a step would be as long as rounding makes it. There it gets the mean.
        let mean = Some(size(&sizes) / moves.squares().sqrt()).filter(|mean| mean.is_normal()).unwrap_or(1.0);
        if !mixes {
            let curvature = |i: usize| {
                if sizes[i] > 0.0 { sizes[i] / size(moves.row(i)) } else { mean }
            };
            let scales = Buffer::collect((0..sizes.len()).map(|i| curvature(i).sqrt().recip()));
            return Ok(Self::diagonal(scales).normalised());
        }
        let mut changes = changes.clone();
        for i in (0..sizes.len()).filter(|&i| sizes[i] == 0.0) {
            changes.row_mut(i).iter_mut().zip(moves.row(i)).for_each(|(change, moved)| *change = mean * moved);
        }
        let root = triangle(&moves.adjoint());
        let (axes, felt) = dense_svd(&product(&root, &changes))?;
        let axes = product(&root.adjoint(), &axes.left);
        let mut weighted = axes.clone();
        weighted.scale_rows(&sizes);
        let uncancelled = weighted.column_norms();
        let norms = axes.column_norms();
        let curvature = |j: usize| match felt[j] > FLAT * uncancelled[j] {
            true => felt[j].max(f64::EPSILON * felt[0]),
            false => mean * norms[j].powi(2),
        };
        Self::like(&axes.scaled_columns(|j| curvature(j).sqrt().recip()))
    }

    /// This scaling, and then `next` in its variables.
    pub fn followed_by(&self, next: &Self) -> Result<Self, Error> {
        let rows = next.scales.len();
        if self.is_identity() {
            Ok(next.clone())
        } else if next.rotation.is_some() {
            Self::like(&self.to_x(next.to_x(Tall::unit_vectors(rows, 0, rows))))
        } else {
            let scales = Buffer::collect((0..rows).map(|i| self.scale(i) * next.scale(i)));
            Ok(Self { scales, rotation: self.rotation.clone() }.normalised())
        }
    }

    /// The scaling whose T T' is a multiple of that of the square matrix `t`.
    fn like(t: &Tall) -> Result<Self, Error> {
        let (axes, scales) = dense_svd(t)?;
        let least = f64::EPSILON * scales[0];
        let scales = Buffer::collect(scales.iter().map(|scale| scale.max(least)));
        Ok(Self { rotation: Some(axes.left), scales }.normalised())
    }

    /// The same with a mean curvature of 1, so that z has the units of x.
    fn normalised(mut self) -> Self {
        let total: f64 = self.scales.iter().map(|scale| scale.powi(-2)).sum();
        let factor = (total / self.scales.len() as f64).sqrt();
        self.scales.iter_mut().for_each(|scale| *scale *= factor);
        self
    }
}
