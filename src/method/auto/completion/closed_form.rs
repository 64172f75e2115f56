//! The nearest matrix of bounded rank to complete data, by Eckart and Young.
//!
//! Offsets make f less curved along the vectors of ones: by ridge / (lines + ridge), on each side.
//! Scaling those two directions restores the plain distance, but for the overall mean. That is one
//! free number, which the secant method finds.

use crate::error::Flow;
use crate::geometry::{Iterate, Point};
use crate::linalg::{Operator, Pair, Side, Svd, Tall};
use crate::objective::{Loss, Problem};
use crate::runtime::has_room;

/// The processor cycles of an m-by-n SVD over m n min(m, n) are about four times this. Steps get
/// that long, since data of low rank needs only a few.
const PATIENCE: f64 = 0.25;
/// On that scale, this much takes about a millisecond, and buys all the digits.
const UNNOTICED: f64 = 2.5e5;
/// It takes room for this many copies of the data.
const SVD_COPIES: usize = 10;
/// A singular value below this share of the largest is rounding.
const ROUNDING: f64 = 1e-14;
/// The most SVDs that the search for the overall mean takes, and the share of the tolerance at which it ends.
const MOST_SVDS: usize = 25;
const MEAN_SHARE: f64 = 0.1;
/// Until it has a bracket, a step is at most this many times the one before.
const MOST_STRETCH: f64 = 3.0;

/// Whether f is half the squared distance to a matrix, offsets aside.
pub fn applies(problem: &Problem) -> bool {
    problem.traits.is_complete
        && problem.traits.loss == Some(Loss::Squared)
        && !problem.is_shared()
        && (!problem.is_psd() || problem.penalty.is_convex())
}

/// Whether a full SVD is the cheaper way on, after steps that took this `work`.
pub fn is_due(problem: &Problem, work: f64) -> bool {
    applies(problem)
        && work + UNNOTICED > PATIENCE * problem.shape.area() * problem.shape.min() as f64
        && has_room(SVD_COPIES * problem.traits.structure.parts() * size_of::<f64>() * problem.shape.area() as usize)
}

/// The minimiser, to this `tolerance`. With both offsets and a penalty it is only near that.
pub fn minimiser(problem: &mut Problem, from: &Point, bound: usize, tolerance: f64) -> Flow<Option<Iterate>> {
    let penalty = problem.penalty;
    let Some(zero) = Iterate::at(problem, from.truncated(0))? else {
        return Ok(None);
    };
    let data = negative_gradient(problem, &zero)?;
    // The offsets of the columns act along the ones on the left.
    let roots = Pair::from_fn(|side| {
        let ridge = problem.terms().and_then(|terms| terms.eliminated(side.other())).map(|offsets| offsets.ridge);
        ridge.map_or(1.0, |ridge| (ridge / (problem.shape[side] as f64 + ridge)).sqrt())
    });
    let mut point = match problem.traits.eliminates && !penalty.is_any() {
        true => beside_offsets(problem, data, roots, bound, tolerance)?,
        false => truncation(problem, &data, bound)?,
    };
    point.sigma.iter_mut().for_each(|sigma| *sigma = penalty.proximal(*sigma));
    Iterate::at(problem, from.moved_to(point.shrunk(0.0)))
}

fn negative_gradient(problem: &mut Problem, at: &Iterate) -> Flow<Tall> {
    let shape = problem.shape;
    if let Some(terms) = problem.terms() {
        let mut data = Tall::zeros(shape.left, shape.right);
        terms.entries(&mut |at, slope| data.row_mut(at.left)[at.right] = -slope);
        return Ok(data);
    }
    let side = shape.shorter().other();
    let data = at.gradient(problem)?.apply(side, &Tall::unit_vectors(shape.min(), 0, shape.min()))?.scaled(-1.0);
    Ok(if side == Side::Right { data.adjoint() } else { data })
}

fn truncation(problem: &Problem, data: &Tall, bound: usize) -> Flow<Svd> {
    problem.check_watch()?;
    problem.context.counts.large_svd.tick();
    let whole = problem.variety().nearest_to_dense(data)?;
    Ok(whole.truncated(whole.sigma.partition_point(|&sigma| sigma > ROUNDING * whole.top()).min(bound)))
}

/// The secant method for the zero of a slope, where f need not be convex.
#[derive(Default)]
struct MeanSearch {
    mean: f64,
    /// The latest step, and the slope before it.
    before: Option<[f64; 2]>,
    /// The latest means with a negative slope and with a positive one.
    bracket: [Option<f64>; 2],
}

impl MeanSearch {
    /// From the present mean, where f has this `slope`, and this `curvature` if X keeps its bases.
    fn step(&mut self, slope: f64, curvature: f64) -> f64 {
        self.bracket[usize::from(slope > 0.0)] = Some(self.mean);
        let secant = self.before.map(|[step, before]| step * slope / (before - slope));
        let step = match (secant.zip(self.before), self.bracket) {
            (None, _) => -slope / curvature,
            (Some((secant, _)), [Some(low), Some(high)]) => {
                let is_inside = (self.mean + secant - low) * (self.mean + secant - high) < 0.0;
                if is_inside { secant } else { 0.5 * (low + high) - self.mean }
            }
            (Some((secant, [step, _])), _) if (0.0..MOST_STRETCH).contains(&(secant / step)) => secant,
            (Some((_, [step, _])), _) => MOST_STRETCH * step,
        };
        self.before = Some([step, slope]);
        self.mean += step;
        step
    }
}

/// The minimiser where f has the curvature `roots` squared along the ones. `data` is its negative gradient at zero.
fn beside_offsets(problem: &Problem, mut data: Tall, roots: Pair<f64>, bound: usize, tolerance: f64) -> Flow<Svd> {
    let pool = &problem.context.pool;
    let ones = problem.shape.map(|lines| Tall::from_fn(lines, 1, |_, _| (lines as f64).sqrt().recip()));
    // Where the offsets are free, X has no part along the ones.
    let unscale = |side: Side, block: &mut Tall| {
        let factor = if roots[side] > 0.0 { roots[side].recip() } else { 0.0 };
        block.add_product(pool, factor - 1.0, &ones[side], &ones[side].gram(pool, block));
    };
    unscale(Side::Left, &mut data);
    data = data.adjoint();
    unscale(Side::Right, &mut data);
    data = data.adjoint();

    let mut search = MeanSearch::default();
    let mut svds = 1..MOST_SVDS;
    let found = loop {
        let found = truncation(problem, &data, bound)?;
        let outside = Pair::from_fn(|side| {
            let mut outside = ones[side].clone();
            outside.project_out(pool, &found.basis[side]);
            outside
        });
        let slope = outside.left.dot(&data.times(pool, &outside.right));
        let curvature = outside.left.squares() * outside.right.squares();
        if slope.abs() <= MEAN_SHARE * tolerance || curvature <= ROUNDING || svds.next().is_none() {
            break found;
        }
        data.add_product(pool, search.step(slope, curvature), &ones.left, &ones.right.adjoint());
    };
    let mut factors = found.factors();
    Side::BOTH.iter().for_each(|&side| unscale(side, &mut factors[side]));
    Ok(Svd::of_product(problem.context, &factors)?)
}
