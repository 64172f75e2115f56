//! A change of variables for the rows of one factor, in memory proportional to their number.

use std::rc::Rc;

use crate::error::Error;
use crate::linalg::{Tall, dense_svd};
use crate::runtime::{Buffer, Pool};

/// diag(rows) (I + U diag(stretches - 1) U'), where U has the orthonormal `directions` as columns.
#[derive(Clone)]
pub struct Stage {
    pub rows: Buffer<f64>,
    pub directions: Tall,
    pub stretches: Vec<f64>,
}

impl Stage {
    pub fn diagonal(rows: Buffer<f64>) -> Self {
        Self { directions: Tall::zeros(rows.len(), 0), stretches: Vec::new(), rows }
    }

    /// The stage whose T T' is a multiple of that of the square matrix `t`. Its mean curvature is 1,
    /// so that z has the units of x.
    pub fn like(t: &Tall) -> Result<Self, Error> {
        let (axes, scales) = dense_svd(t)?;
        let scales = Vec::from_iter(scales.iter().map(|scale| (scale / scales[0]).max(f64::EPSILON)));
        let factor = (scales.iter().map(|scale| scale.powi(-2)).sum::<f64>() / scales.len() as f64).sqrt();
        Ok(Self {
            rows: Buffer::collect(std::iter::repeat_n(1.0, t.rows())),
            directions: axes.left,
            stretches: scales.iter().map(|scale| scale * factor).collect(),
        })
    }

    fn is_full(&self) -> bool {
        self.stretches.len() == self.rows.len()
    }

    /// Multiplies by the second factor, with each stretch raised to this `power`.
    fn stretch(&self, pool: &Pool, block: &mut Tall, power: i32) {
        if self.stretches.is_empty() {
            return;
        }
        let mut parts = self.directions.gram(pool, block);
        if self.is_full() {
            // Nothing lies outside the directions, and so nothing has to cancel.
            parts.update(|i, _, x| x * self.stretches[i].powi(power));
            block.set_product(pool, &self.directions, &parts);
        } else {
            parts.update(|i, _, x| x * (self.stretches[i].powi(power) - 1.0));
            block.add_product(pool, 1.0, &self.directions, &parts);
        }
    }
}

/// x = T z, where T is the product of the stages. Without any it is the identity.
#[derive(Clone, Default)]
pub struct Scaling {
    stages: Vec<Rc<Stage>>,
}

impl From<Stage> for Scaling {
    fn from(stage: Stage) -> Self {
        Self { stages: vec![Rc::new(stage)] }
    }
}

impl Scaling {
    pub fn diagonal(scales: Buffer<f64>) -> Self {
        Stage::diagonal(scales).into()
    }

    pub fn is_identity(&self) -> bool {
        self.stages.is_empty()
    }

    pub fn directions(&self) -> usize {
        self.stages.iter().map(|stage| stage.stretches.len()).sum()
    }

    /// Multiplies by T.
    pub fn to_x(&self, pool: &Pool, z: &mut Tall) {
        for stage in self.stages.iter().rev() {
            stage.stretch(pool, z, 1);
            z.scale_rows(&stage.rows);
        }
    }

    /// Multiplies by the inverse of T.
    pub fn to_z(&self, pool: &Pool, x: &mut Tall) {
        for stage in &self.stages {
            x.update(|i, _, entry| entry / stage.rows[i]);
            stage.stretch(pool, x, -1);
        }
    }

    /// Multiplies by T', which turns a gradient with respect to x into that with respect to z.
    pub fn pull_back(&self, pool: &Pool, gradient: &mut Tall) {
        for stage in &self.stages {
            gradient.scale_rows(&stage.rows);
            stage.stretch(pool, gradient, 1);
        }
    }

    /// T T' times `block`.
    pub fn levelled(&self, pool: &Pool, mut block: Tall) -> Tall {
        self.pull_back(pool, &mut block);
        self.to_x(pool, &mut block);
        block
    }

    /// Solves with values[j] + ridge T' T in each column j. T' T is taken to be diagonal on the
    /// directions of the first stage that has any, and outside them.
    pub fn divide_by_ridged(&self, pool: &Pool, block: &mut Tall, values: &[f64], ridge: f64) {
        let weight = |i: usize| self.stages.iter().map(|stage| stage.rows[i].powi(2)).product::<f64>();
        let Some(stage) = self.stages.iter().find(|stage| !stage.stretches.is_empty()) else {
            return block.update(|i, j, x| x / (values[j] + ridge * weight(i)));
        };
        let directions = &stage.directions;
        let mut parts = directions.gram(pool, block);
        if stage.is_full() {
            block.data_mut().fill(0.0);
        } else {
            block.add_product(pool, -1.0, directions, &parts);
            block.update(|i, j, x| x / (values[j] + ridge * weight(i)));
            block.project_out(pool, directions);
        }
        let mean_weight = (0..block.rows()).map(weight).sum::<f64>() / block.rows() as f64;
        parts.update(|i, j, x| x / (values[j] + ridge * mean_weight * stage.stretches[i].powi(2)));
        block.add_product(pool, 1.0, directions, &parts);
    }

    /// This scaling, and then `next` in its variables.
    pub fn followed_by(&self, pool: &Pool, next: Stage) -> Result<Self, Error> {
        let is_full = next.is_full();
        let rows = next.rows.len();
        let mut both = self.clone();
        both.stages.push(Rc::new(next));
        if self.is_identity() || !is_full {
            return Ok(both);
        }
        let mut t = Tall::unit_vectors(rows, 0, rows);
        both.to_x(pool, &mut t);
        Ok(Stage::like(&t)?.into())
    }
}
