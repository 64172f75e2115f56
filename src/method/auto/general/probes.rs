//! Learns a metric from gradients at random points nearby.
//!
//! The model of the Hessian is D -> P D Q. X is written as F B', where the basis B has as many
//! columns as pay. A random move A of F then changes the gradient with respect to F by P A (B' Q B).
//! Enough such moves give P, and the same on the other side gives Q.
//!
//! For Y Y', Q is P and both F and B are Y. That a move of Y changes B too adds a term of low rank.

use super::fit::Response;
use super::metric::{Metric, scaling_seconds};
use super::series::{Depth, Effort, Series};
use crate::error::Flow;
use crate::geometry::FreeFactors;
use crate::linalg::{Pair, Random, Side, Svd, Tall, orthonormal};
use crate::objective::{Parameters, Problem};

/// A move is this share of X. A gradient in single precision still shows it well.
pub const DISTANCE: f64 = 1e-3;
/// It is cut by this factor outside the domain, and given up below the next share.
const CUT: f64 = 0.03;
const LEAST_DISTANCE: f64 = 1e-9;
/// Fewer measurements than this for each unknown leave f with local minima.
const SCARCE: f64 = 2.0;
/// Below this misfit the curvatures vary by less than their mean, and steps may be slow for another
/// reason. They get a second chance.
const MILD: f64 = 1.0;
/// A first round leaves a side out if its curvatures are within this factor on a basis of the next many columns.
const EVEN: f64 = 1.5;
const TELLING_WIDTH: usize = 4;
/// So it does if the scales of the rows leave less than this misfit.
const FITTED: f64 = 0.05;

/// What learning a metric would take.
pub struct Outlay {
    pub seconds: f64,
    /// What it may add to each step.
    pub step_seconds: f64,
}

impl Outlay {
    pub fn of(problem: &Problem, metric: &Metric, rank: usize, depth: Depth) -> Self {
        let mut outlay = Self { seconds: 0.0, step_seconds: 0.0 };
        for &side in problem.traits.structure.sides() {
            let effort = Effort::new(problem, side, rank, &metric[side], depth);
            outlay.seconds += effort.seconds(problem);
            outlay.step_seconds += scaling_seconds(problem, side, effort.directions, rank);
        }
        outlay
    }
}

/// What the probes have shown.
pub enum Finding {
    Nothing,
    /// No scaling helps, since f is like a sum over hardly more random measurements than X has unknowns.
    Scarce,
    /// A metric that fits clearly better, with the inverse of the curvature in it.
    Better(Metric, f64),
}

/// The side that is being probed. All is in the variables of the present metric.
struct OpenSide {
    side: Side,
    /// F and B.
    factors: Pair,
    /// The gradient with respect to F.
    base: Option<Tall>,
    series: Series,
}

/// One move of X, and the second derivative of f along it.
struct Reference {
    moved: Pair,
    curvature: f64,
}

pub struct Probes {
    centre: Svd,
    depth: Depth,
    /// The sides that are still to come, last first.
    sides: Vec<Side>,
    open: Option<OpenSide>,
    better: Option<Metric>,
    measurements: f64,
    reference: Option<Reference>,
    distance: f64,
    random: Random,
}

impl Probes {
    /// Around a point that is in the variables of the metric. A first round may give up early.
    pub fn new(problem: &Problem, centre: Svd, depth: Depth, random: Random) -> Self {
        let mut sides = problem.traits.structure.sides().to_vec();
        // The longer side goes first, since it may show that the other needs no probes.
        sides.sort_by_key(|&side| (problem.shape[side], side == Side::Left));
        Self {
            centre,
            depth,
            sides,
            open: None,
            better: None,
            measurements: 0.0,
            reference: None,
            distance: DISTANCE,
            random,
        }
    }

    fn open_side(&mut self, problem: &Problem, metric: &Metric, side: Side) -> OpenSide {
        let centre = &self.centre;
        let effort = Effort::new(problem, side, centre.rank(), &metric[side], self.depth);
        let factors = match problem.variety().free_factors() {
            FreeFactors::One => centre.balanced(),
            FreeFactors::Two => {
                let own = &centre.basis[side.other()];
                let drawn =
                    self.random.block_of(problem.traits.structure.scalar(), own.rows(), effort.width - centre.rank());
                let further = orthonormal(&problem.context.pool, drawn, &[own]);
                let basis = further.map_or_else(|| own.clone(), |further| own.beside(&further));
                Pair::with(side, centre.weighted(side), basis).map(|factor| factor.resized(effort.width))
            }
        };
        OpenSide { side, factors, base: None, series: Series::new(effort) }
    }

    /// One evaluation. Returns what the round has found, if that was its last.
    pub fn step(
        &mut self,
        problem: &mut Problem,
        metric: &Metric,
        parameters: &Parameters,
        bound: usize,
    ) -> Flow<Option<Finding>> {
        let pool = &problem.context.pool;
        let mut open = match (self.open.take(), self.sides.last()) {
            (Some(open), _) => open,
            (None, Some(&side)) => self.open_side(problem, metric, side),
            (None, None) => return Ok(Some(Finding::Nothing)),
        };
        let side = open.side;
        let mut z = open.factors.clone();
        let (drawn, moved) = open.series.next_move(problem, &mut self.random);
        let mut length = self.distance * z[side].squares().sqrt() / moved.squares().sqrt();
        if let Some(base) = &open.base {
            // Uphill, so that a caller who watches f sees no record at a point of too high a rank.
            length = length.copysign(base.dot(&moved));
            z[side].add(length, &moved);
            problem.traits.structure.tie(&mut z);
        }
        let mut gradient = Pair::zeros(problem.shape, z.columns());
        if problem.evaluate(&metric.to_x(pool, z), parameters, &mut gradient, None)?.is_none() {
            self.distance *= CUT;
            self.open = Some(open);
            return Ok((self.distance <= LEAST_DISTANCE).then_some(Finding::Nothing));
        }
        let mut changes = gradient.starting_at(side).0;
        metric[side].pull_back(pool, &mut changes);
        let Some(base) = &open.base else {
            self.open = Some(OpenSide { base: Some(changes), ..open });
            return Ok(None);
        };
        changes.add(-1.0, base);
        let response = Response { moves: moved, changes: changes.scaled(1.0 / length) };
        if self.reference.is_none() {
            if self.depth < Depth::Further && response.misfit() < MILD {
                return Ok(Some(Finding::Nothing));
            }
            let moved = metric.to_x(pool, Pair::with(side, response.moves.clone(), open.factors[side.other()].clone()));
            self.reference = Some(Reference { moved, curvature: response.moves.dot(&response.changes).abs() });
        }
        open.series.take_in(problem, drawn, response.changes);
        if !open.series.is_done() {
            self.open = Some(open);
            return Ok(None);
        }
        self.close_side(problem, metric, open)?;
        if self.sides.is_empty() { self.finding(problem, bound).map(Some) } else { Ok(None) }
    }

    fn close_side(&mut self, problem: &Problem, metric: &Metric, open: OpenSide) -> Flow<()> {
        let learned = open.series.finish(problem)?;
        self.sides.pop();
        self.measurements = self.measurements.max(learned.measurements);
        if let Some(stage) = learned.stage {
            let scaling = metric[open.side].followed_by(&problem.context.pool, stage)?;
            self.better.get_or_insert_with(|| metric.clone())[open.side] = scaling;
            let is_wide = open.factors.columns() >= TELLING_WIDTH;
            let is_other_even = learned.across.is_some_and(|across| is_wide && across < EVEN)
                || learned.rest.is_some_and(|rest| rest < FITTED);
            if self.depth < Depth::Further && is_other_even {
                self.sides.clear();
            }
        }
        Ok(())
    }

    /// For a point of rank at most `bound`.
    fn finding(&mut self, problem: &Problem, bound: usize) -> Flow<Finding> {
        let (Some(mut better), Some(reference)) = (self.better.take(), self.reference.take()) else {
            let is_scarce = self.depth > Depth::Rows
                && self.measurements < SCARCE * (bound * (problem.shape.total() - bound)) as f64;
            return Ok(if is_scarce { Finding::Scarce } else { Finding::Nothing });
        };
        if problem.variety().free_factors() == FreeFactors::One {
            better.right = better.left.clone();
        }
        let pool = &problem.context.pool;
        let grams = better.to_z(pool, reference.moved).map(|factor| factor.gram(pool, &factor));
        let scale = grams.left.dot(&grams.right) / reference.curvature;
        Ok(if scale.is_normal() { Finding::Better(better, scale) } else { Finding::Nothing })
    }
}
