//! Learns a metric from gradients at random points nearby.
//!
//! The model of the Hessian is D -> P D Q. X is written as F B', where the basis B has as many
//! columns as the objective takes. A random move A of F then changes the gradient with respect to
//! F by P A (B' Q B). Enough such moves give P, and the same on the other side gives Q.
//!
//! For Y Y', Q is P and both F and B are Y. That a move of Y changes B too adds a term of low rank.

use super::metric::Metric;
use super::scaling::{MAX_MIXED_ROWS, Scaling, product};
use crate::error::{Error, Flow};
use crate::geometry::FreeFactors;
use crate::linalg::{Pair, Random, Side, Structure, Svd, Tall, pivoted_qr};
use crate::objective::Problem;

/// The columns of moves for each row that a scaling mixes, and in all where it mixes none.
const OVERSAMPLING: usize = 3;
const UNMIXED_COLUMNS: usize = 24;
/// A side that would take more probes than this is not mixed.
const MAX_PROBES: usize = 600;
/// A basis has at most this many columns, and two factors that wide this many entries.
const MAX_WIDTH: usize = 128;
const MAX_ENTRIES: usize = 1 << 22;
/// A move is this share of X. A gradient in single precision still shows it well.
pub const DISTANCE: f64 = 1e-3;
/// It is cut by this factor outside the domain, and given up below the next share.
const CUT: f64 = 0.03;
const LEAST_DISTANCE: f64 = 1e-9;
/// A scaling is taken if it divides the misfit by this, and lowers it by the next besides. Chance
/// alone divides it by a little over 1.
const WORTHWHILE_FACTOR: f64 = 1.5;
const WORTHWHILE_FALL: f64 = 0.01;
/// Fewer measurements than this for each unknown leave f with local minima.
const SCARCE: f64 = 2.0;
/// How often the scalings of a side and of its basis are estimated in turn.
const SWEEPS: usize = 2;

/// Below this misfit the curvatures vary by less than their mean, and steps may be slow for another
/// reason. They get a second chance.
const MILD: f64 = 1.0;

/// What it takes to learn one side's scaling.
#[derive(Clone, Copy)]
struct Effort {
    width: usize,
    moves: usize,
    mixes: bool,
}

impl Effort {
    fn new(problem: &Problem, side: Side, rank: usize) -> Self {
        let (rows, across) = problem.shape.starting_at(side);
        let affordable = MAX_WIDTH.min(MAX_ENTRIES / (rows + across));
        let most = match problem.variety().free_factors() {
            FreeFactors::One => rank,
            FreeFactors::Two => problem.traits.max_columns,
        };
        let width = across.min(most).min(affordable).max(rank);
        let moves = (OVERSAMPLING * rows).div_ceil(width);
        let mixes = rows <= MAX_MIXED_ROWS && moves <= MAX_PROBES;
        let moves = if mixes { moves } else { UNMIXED_COLUMNS.div_ceil(width) };
        Self { width, moves: moves + 1, mixes }
    }
}

/// The evaluations that learning a metric takes, with its algebra counted as some more.
pub fn cost(problem: &Problem, rank: usize) -> usize {
    /// The cube of the rows whose decompositions count as one evaluation.
    const CUBE: usize = 10_000_000;
    let on = |&side: &Side| {
        let Effort { moves, mixes, .. } = Effort::new(problem, side, rank);
        moves + 1 + if mixes { problem.shape[side].pow(3) / CUBE } else { 0 }
    };
    problem.traits.structure.sides().iter().map(on).sum()
}

/// What the probes have shown.
pub enum Finding {
    Nothing,
    /// No scaling helps, since f is like a sum over hardly more random measurements than X has unknowns.
    Scarce,
    /// A metric that fits clearly better, with the inverse of the curvature in it.
    Better(Box<Metric>, f64),
}

/// The probes of one side. All is in the variables of the present metric.
struct Series {
    effort: Effort,
    /// F and B.
    factors: Pair,
    /// The gradient with respect to F.
    base: Option<Tall>,
    /// Each move, with the change that it made.
    secants: Vec<[Tall; 2]>,
}

pub struct Probes {
    structure: Structure,
    series: Pair<Series>,
    size: f64,
    distance: f64,
    /// The probes are given up if the first shows a smaller misfit than this.
    least_misfit: f64,
    random: Random,
}

impl Probes {
    /// Around the point `z`, which is in the variables of the metric. A first round may give up early.
    pub fn new(problem: &Problem, z: &Svd, is_first: bool, mut random: Random) -> Self {
        let structure = problem.traits.structure;
        let series = Pair::from_fn(|side| {
            let effort = Effort::new(problem, side, z.rank());
            let own = &z.basis[side.other()];
            let mut basis = own.clone();
            if effort.width > z.rank() {
                let mut further = random.block_of(structure.scalar(), own.rows(), effort.width - z.rank());
                further.project_out(&problem.context.pool, own);
                basis = own.beside(&pivoted_qr(problem.context, &further));
            }
            let factors = match problem.variety().free_factors() {
                FreeFactors::One => z.balanced(),
                FreeFactors::Two => Pair::with(side, z.weighted(side).resized(effort.width), basis),
            };
            Series { effort, factors, base: None, secants: Vec::new() }
        });
        Self {
            structure,
            size: series.left.factors.left.squares().sqrt(),
            series,
            distance: DISTANCE,
            least_misfit: if is_first { MILD } else { 0.0 },
            random,
        }
    }

    /// The side that needs another probe.
    fn pending(&self) -> Option<Side> {
        let lacks = |&side: &Side| self.series[side].secants.len() < self.series[side].effort.moves;
        self.structure.sides().iter().copied().find(lacks)
    }

    /// One evaluation. Returns whether another is to follow.
    pub fn step(&mut self, problem: &mut Problem, metric: &Metric) -> Flow<bool> {
        let Some(side) = self.pending() else {
            return Ok(false);
        };
        let series = &mut self.series[side];
        let mut z = series.factors.clone();
        let direction = self.random.block_of(self.structure.scalar(), problem.shape[side], series.effort.width);
        let mut length = self.distance * self.size / direction.squares().sqrt();
        if let Some(base) = &series.base {
            // Uphill, so that a caller who watches f sees no record at a point of too high a rank.
            length = length.copysign(base.dot(&direction));
            z[side].add(length, &direction);
            self.structure.tie(&mut z);
        }
        let mut gradient = Pair::zeros(problem.shape, series.effort.width);
        if problem.evaluate(&metric.to_x(z), &mut gradient, None)?.is_none() {
            self.distance *= CUT;
            return Ok(self.distance > LEAST_DISTANCE);
        }
        let mut change = metric[side].pull_back(gradient.starting_at(side).0);
        match &series.base {
            None => series.base = Some(change),
            Some(base) => {
                change.add(-1.0, base);
                let secant = [direction, change.scaled(1.0 / length)];
                if misfit(&secant) < std::mem::take(&mut self.least_misfit) {
                    return Ok(false);
                }
                series.secants.push(secant);
            }
        }
        Ok(self.pending().is_some())
    }

    /// For a point of rank at most `bound`.
    pub fn finish(self, problem: &Problem, metric: &Metric, bound: usize) -> Result<Finding, Error> {
        let is_flat = |side: Side| self.series[side].secants.iter().all(|[_, change]| change.largest() == 0.0);
        if self.pending().is_some() || self.structure.sides().iter().copied().any(is_flat) {
            return Ok(Finding::Nothing);
        }
        let mut better = None;
        let mut measurements = 0f64;
        for &side in self.structure.sides() {
            let series = &self.series[side];
            let (scaling, [before, after]) = series.estimate()?;
            if before > WORTHWHILE_FACTOR * after + WORTHWHILE_FALL {
                better.get_or_insert_with(|| Box::new(metric.clone()))[side] = metric[side].followed_by(&scaling)?;
            }
            // With p random measurements, the misfit is the number of entries probed over p.
            measurements = measurements.max((problem.shape[side] * series.effort.width) as f64 / before);
        }
        let Some(mut better) = better else {
            let is_scarce = measurements < SCARCE * (bound * (problem.shape.total() - bound)) as f64;
            return Ok(if is_scarce { Finding::Scarce } else { Finding::Nothing });
        };
        if problem.variety().free_factors() == FreeFactors::One {
            better.right = better.left.clone();
        }
        let Series { factors, secants, .. } = self.series.left;
        let [direction, change] = &secants[0];
        let moved = metric.to_x(Pair::new(direction.clone(), factors.right));
        let scale =
            Svd::of_spread_product(problem.context, &better.to_z(moved))?.squares() / direction.dot(change).abs();
        Ok(if scale.is_normal() { Finding::Better(better, scale) } else { Finding::Nothing })
    }
}

/// The transposes of `blocks` blocks that lie side by side, again side by side. Of very many rows,
/// an even selection serves.
fn flipped(stack: &Tall, blocks: usize) -> Tall {
    let width = stack.columns() / blocks;
    let every = stack.rows().div_ceil(2 * MAX_MIXED_ROWS);
    let mut chosen = Tall::zeros_of(stack.scalar(), stack.rows().div_ceil(every), stack.columns());
    chosen.each_row_mut().zip(stack.each_row().step_by(every)).for_each(|(to, from)| to.copy_from_slice(from));
    let each = (0..blocks).map(|block| chosen.part(block * width..(block + 1) * width).adjoint());
    Tall::side_by_side(&Vec::from_iter(each))
}

/// The squared tangent of the angle between the moves and the changes. It is 0 if f has the same
/// curvature in all directions.
pub fn misfit([moves, changes]: &[Tall; 2]) -> f64 {
    (moves.squares() / moves.dot(changes)) * (changes.squares() / moves.dot(changes)) - 1.0
}

impl Series {
    /// A further scaling, and the misfits without and with it. It is estimated in turn
    /// with a scaling of the basis, which stands for the other side.
    fn estimate(&self) -> Result<(Scaling, [f64; 2]), Error> {
        let Effort { width, moves, mixes } = self.effort;
        let size = self.secants.iter().fold(f64::MIN_POSITIVE, |size, [_, change]| size.max(change.largest()));
        let changes_times = |small: Tall| {
            let small = small.scaled(1.0 / size);
            Tall::side_by_side(&Vec::from_iter(self.secants.iter().map(|[_, change]| product(change, &small))))
        };
        let units = Tall::unit_vectors(width, 0, width);
        let all_moves = Vec::from_iter(self.secants.iter().map(|[moved, _]| moved));
        let mut stacks = [Tall::side_by_side(&all_moves), changes_times(units.clone())];
        let left_over = |scaling: &Scaling, [moves, changes]: &[Tall; 2]| {
            misfit(&[scaling.to_z(moves.clone()), scaling.pull_back(changes.clone())])
        };
        let mut turned = stacks.each_ref().map(|stack| flipped(stack, moves));
        let mut own = Scaling::estimate(&stacks, mixes)?;
        let mut across = Scaling::estimate(&turned, true)?;
        // The side that explains more goes first. If it explains all, one sweep is exact.
        let mut is_stale = left_over(&own, &stacks) < left_over(&across, &turned);
        // Each side is estimated from changes with the other's curvature divided out.
        for _ in 0..SWEEPS {
            if std::mem::replace(&mut is_stale, true) {
                turned[1] = flipped(&own.levelled(changes_times(units.clone())), moves);
                across = Scaling::estimate(&turned, true)?;
            }
            stacks[1] = changes_times(across.levelled(units.clone()));
            own = Scaling::estimate(&stacks, mixes)?;
        }
        let misfits = [misfit(&stacks), left_over(&own, &stacks)];
        Ok((own, misfits))
    }
}
