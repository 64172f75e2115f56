//! Fits a scaling to moves of a factor and the changes in the gradient that they made.
//!
//! The model is: change = P move C, where C is the curvature of the other side on the basis.

use super::scaling::{Scaling, Stage};
use crate::error::Flow;
use crate::linalg::{Tall, dense_svd, norm, triangle};
use crate::objective::Problem;
use crate::runtime::{Buffer, Pool};

/// f is flat along a direction in which the rows' changes cancel to this share.
const FLAT: f64 = 1e-10;
/// How often P and C are estimated in turn.
const SWEEPS: usize = 2;

/// Some moves side by side, and the changes that they made.
#[derive(Clone)]
pub struct Response {
    pub moves: Tall,
    pub changes: Tall,
}

impl Response {
    pub fn side_by_side(all: &[Self]) -> Self {
        Self {
            moves: Tall::side_by_side(&Vec::from_iter(all.iter().map(|each| &each.moves))),
            changes: Tall::side_by_side(&Vec::from_iter(all.iter().map(|each| &each.changes))),
        }
    }

    /// The squared tangent of the angle between the moves and the changes. It is 0 if f has the same
    /// curvature in all directions.
    pub fn misfit(&self) -> f64 {
        let overlap = self.moves.dot(&self.changes);
        (self.moves.squares() / overlap) * (self.changes.squares() / overlap) - 1.0
    }

    /// The same in the variables of `scaling`.
    pub fn misfit_under(&self, pool: &Pool, scaling: &Scaling) -> f64 {
        let mut scaled = self.clone();
        scaling.to_z(pool, &mut scaled.moves);
        scaling.pull_back(pool, &mut scaled.changes);
        scaled.misfit()
    }

    fn change_sizes(&self) -> Buffer<f64> {
        Buffer::collect((0..self.moves.rows()).map(|i| norm(self.changes.row(i).iter().copied())))
    }

    /// Where f is flat, a step would be as long as rounding makes it. There it gets this curvature.
    fn mean_curvature(&self) -> f64 {
        Some(self.changes.squares().sqrt() / self.moves.squares().sqrt()).filter(|mean| mean.is_normal()).unwrap_or(1.0)
    }

    /// The scale of each row that makes its changes as large as its moves, with a mean curvature of 1.
    pub fn row_scales(&self) -> Buffer<f64> {
        let mean = self.mean_curvature();
        let mut scales = self.change_sizes();
        for (size, moves) in scales.iter_mut().zip(self.moves.each_row()) {
            *size = if *size > 0.0 { *size / norm(moves.iter().copied()) } else { mean };
        }
        let mean = scales.iter().sum::<f64>() / scales.len() as f64;
        scales.iter_mut().for_each(|curvature| *curvature = (mean / *curvature).sqrt());
        scales
    }

    /// The stage in whose variables the changes are most like the moves, of which there are more than rows.
    ///
    /// With moves D and changes Y, the inverse of T T' is the positive definite P that solves
    /// P D D' P = Y Y'. That is exact wherever Y = P D, and is found without squaring either.
    fn stage(&self, problem: &Problem) -> Flow<Stage> {
        let pool = &problem.context.pool;
        let sizes = self.change_sizes();
        let mean = self.mean_curvature();
        let mut changes = self.changes.clone();
        for i in (0..sizes.len()).filter(|&i| sizes[i] == 0.0) {
            changes.row_mut(i).iter_mut().zip(self.moves.row(i)).for_each(|(change, moved)| *change = mean * moved);
        }
        problem.check_watch()?;
        let root = triangle(&self.moves.adjoint());
        let felt = triangle(&root.times(pool, &changes).adjoint());
        problem.check_watch()?;
        let (axes, felt) = dense_svd(&felt)?;
        let axes = root.adjoint().times(pool, &axes.right);
        let mut weighted = axes.clone();
        weighted.scale_rows(&sizes);
        let uncancelled = weighted.column_norms();
        let norms = axes.column_norms();
        let curvature = |j: usize| match felt[j] > FLAT * uncancelled[j] {
            true => felt[j].max(f64::EPSILON * felt[0]),
            false => mean * norms[j].powi(2),
        };
        problem.check_watch()?;
        Ok(Stage::like(&axes.scaled_columns(|j| curvature(j).sqrt().recip()))?)
    }
}

/// The scaling of one side that the probes suggest.
pub struct Fit {
    pub stage: Stage,
    /// The misfits without and with it.
    pub before: f64,
    pub after: f64,
    /// The condition number of C.
    pub across: f64,
}

/// P is estimated in turn with C, each from changes with the other divided out.
pub fn fit(problem: &Problem, responses: &[Response]) -> Flow<Fit> {
    let pool = &problem.context.pool;
    let width = responses[0].moves.columns();
    let size = responses.iter().fold(f64::MIN_POSITIVE, |size, each| size.max(each.changes.largest()));
    let changes_times = |small: Tall| {
        let small = small.scaled(1.0 / size);
        Tall::side_by_side(&Vec::from_iter(responses.iter().map(|each| each.changes.times(pool, &small))))
    };
    // The transpose of each probe's block, side by side.
    let flipped = |stack: &Tall| {
        Tall::side_by_side(&Vec::from_iter(
            (0..responses.len()).map(|at| stack.part(at * width..(at + 1) * width).adjoint()),
        ))
    };
    let units = Tall::unit_vectors(width, 0, width);
    let plain = changes_times(units.clone());
    let mut own = Response { changes: plain.clone(), ..Response::side_by_side(responses) };
    let mut turned = Response { moves: flipped(&own.moves), changes: flipped(&plain) };
    let mut stage = own.stage(problem)?;
    let mut across = turned.stage(problem)?;
    // The side that explains more goes first. If it explains all, one sweep is exact.
    let mut is_stale =
        own.misfit_under(pool, &stage.clone().into()) < turned.misfit_under(pool, &across.clone().into());
    for _ in 0..SWEEPS {
        if std::mem::replace(&mut is_stale, true) {
            turned.changes = flipped(&Scaling::from(stage).levelled(pool, plain.clone()));
            across = turned.stage(problem)?;
        }
        own.changes = changes_times(Scaling::from(across.clone()).levelled(pool, units.clone()));
        stage = own.stage(problem)?;
    }
    let across = (across.stretches[0] / across.stretches[width - 1]).powi(2);
    Ok(Fit { before: own.misfit(), after: own.misfit_under(pool, &stage.clone().into()), stage, across })
}
