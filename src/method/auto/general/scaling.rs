//! A change of variables for the rows of one factor, and its estimate from changes of the gradient.

use faer::{Mat, MatRef};

use crate::error::Error;
use crate::linalg::{Tall, dense_svd, norm};
use crate::runtime::{Buffer, ensure_room};

/// The most rows that a scaling mixes. With more, it only scales each.
pub const MAX_MIXED_ROWS: usize = 1024;
/// f is flat along a direction in which the rows' changes cancel to this share.
const FLAT: f64 = 1e-10;

/// x = T z, where T is an orthogonal matrix times a diagonal one. The default is the identity.
#[derive(Clone, Default)]
pub struct Scaling {
    rotation: Option<Mat<f64>>,
    /// Empty if all are 1.
    scales: Buffer<f64>,
}

fn rotated(rotation: Option<MatRef<f64>>, block: Tall) -> Tall {
    match rotation {
        Some(rotation) => Tall::from_view((rotation * block.view()).as_ref()),
        None => block,
    }
}

impl Scaling {
    pub fn diagonal(scales: Buffer<f64>) -> Self {
        Self {
            rotation: None,
            scales,
        }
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
        rotated(self.rotation.as_ref().map(Mat::as_ref), z)
    }

    /// The z of `x`.
    pub fn to_z(&self, x: Tall) -> Tall {
        let mut z = rotated(self.rotation.as_ref().map(Mat::transpose), x);
        for (row, scale) in z.each_row_mut().zip(&*self.scales) {
            row.iter_mut().for_each(|entry| *entry /= scale);
        }
        z
    }

    /// The gradient with respect to z, from that with respect to x.
    pub fn pull_back(&self, gradient: Tall) -> Tall {
        let mut pulled = rotated(self.rotation.as_ref().map(Mat::transpose), gradient);
        pulled.scale_rows(&self.scales);
        pulled
    }

    /// The scaling in whose variables the `changes` of the gradient are most like the `moves`
    /// that caused them. Only `mixes` lets it rotate.
    ///
    /// With moves D and changes Y, the inverse of T T' is the positive definite P that solves
    /// P D D' P = Y Y'. That is exact wherever Y = P D, and is found without squaring either.
    pub fn estimate([moves, changes]: &[Tall; 2], mixes: bool) -> Result<Self, Error> {
        let size = |row: &[f64]| row.iter().fold(0.0, |norm, &x| x.hypot(norm));
        let sizes = Buffer::collect((0..moves.rows()).map(|i| size(changes.row(i))));
        // Where f is flat, a step would be as long as rounding makes it. There it gets the mean.
        let mean = Some(size(&sizes) / moves.squares().sqrt())
            .filter(|mean| mean.is_normal())
            .unwrap_or(1.0);
        if !mixes {
            let curvature = |i: usize| {
                if sizes[i] > 0.0 {
                    sizes[i] / size(moves.row(i))
                } else {
                    mean
                }
            };
            let scales = Buffer::collect((0..sizes.len()).map(|i| curvature(i).sqrt().recip()));
            return Ok(Self::diagonal(scales).normalised());
        }
        ensure_room(8 * size_of_val(moves.data()));
        let mut changes = changes.clone();
        changes.update(|i, j, change| {
            if sizes[i] > 0.0 {
                change
            } else {
                mean * moves.row(i)[j]
            }
        });
        let root = moves.view().transpose().qr().thin_R().to_owned();
        let (axes, felt) = dense_svd((&root * changes.view()).as_ref())?;
        let axes = root.transpose() * axes.left;
        let curvature = |j: usize| {
            let axis = axes.col(j);
            let uncancelled = norm(axis.iter().zip(&*sizes).map(|(x, size)| x * size));
            match felt[j] > FLAT * uncancelled {
                true => felt[j].max(f64::EPSILON * felt[0]),
                false => mean * axis.squared_norm_l2(),
            }
        };
        Self::like(&Tall::from_view(axes.as_ref()).scaled_columns(|j| curvature(j).sqrt().recip()))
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
            Ok(Self {
                scales,
                rotation: self.rotation.clone(),
            }
            .normalised())
        }
    }

    /// The scaling whose T T' is a multiple of that of the square matrix `t`.
    fn like(t: &Tall) -> Result<Self, Error> {
        let (axes, scales) = dense_svd(t.view())?;
        let least = f64::EPSILON * scales[0];
        let scales = Buffer::collect(scales.iter().map(|scale| scale.max(least)));
        Ok(Self {
            rotation: Some(axes.left),
            scales,
        }
        .normalised())
    }

    /// The same with a mean curvature of 1, so that z has the units of x.
    fn normalised(mut self) -> Self {
        let total: f64 = self.scales.iter().map(|scale| scale.powi(-2)).sum();
        let factor = (total / self.scales.len() as f64).sqrt();
        self.scales.iter_mut().for_each(|scale| *scale *= factor);
        self
    }
}
