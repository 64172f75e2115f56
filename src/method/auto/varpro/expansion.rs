//! f to second order as a weighted sum of squares over entries, which projection steps work on.
//!
//! Built-in data knows each term's second derivative. For a callback it is the change in the
//! gradient over the change in the entry, between the point and two probes nearby. The probes agree
//! only if f is a sum over its entries, and otherwise there is no expansion.

use crate::error::Flow;
use crate::geometry::Point;
use crate::linalg::{Lines, Pair, Random, Side, Squares, Svd};
use crate::objective::{Eliminated, Problem, Summand, few_lines};
use crate::runtime::{Buffer, has_room};

/// A probe moves each row of the factors by this share of its size: far above rounding, and short
/// of any change in curvature.
const PROBE_DISTANCE: f64 = 1e-7;
/// A row of zeros moves as if it were this share of a typical one.
const LEAST_ROW: f64 = 1e-3;
/// f is taken for a sum over entries if that leaves at most this share of the squared changes in
/// the gradient unexplained.
const UNEXPLAINED: f64 = 0.05;
/// The most entries of a factored objective that are read, through products.
const FACTORED_ENTRIES: f64 = 4e6;

/// The most bytes that a term takes while the expansion is made.
const TERM_BYTES: usize = 64;

/// The terms of f in some lines of the longer side.
#[derive(Clone, Copy)]
pub struct Selection {
    /// The lines whose index is a multiple of this.
    pub every: usize,
    /// Whether a callback is probed. If not, each term with a slope has a second derivative of 1.
    pub probes: bool,
}

impl Selection {
    pub const ALL: Self = Self { every: 1, probes: true };

    /// A few lines, evenly spread.
    pub fn few(shape: Pair<usize>, probes: bool) -> Self {
        Self { every: few_lines(shape), probes }
    }
}

pub struct Expansion {
    pub squares: Squares,
    /// How far each entry may be from its target, roughly. It is infinite for a pure Newton model.
    pub reach: f64,
    /// The distance over which a typical slope changes markedly.
    pub typical: f64,
    /// The offsets that f eliminates. Each target is for the entry plus its offsets.
    pub offsets: Pair<Option<Eliminated>>,
    selection: Selection,
    /// The sample that each term of the objective belongs to.
    places: Buffer<u32>,
}

/// The objective's terms in its own order.
struct Derivatives {
    positions: Buffer<[u32; 2]>,
    slopes: Buffer<f64>,
    curvatures: Buffer<f64>,
}

fn entry(x: &Pair, side: Side, [line, index]: [u32; 2]) -> f64 {
    x.entry(Pair::with(side, line as usize, index as usize))
}

impl Expansion {
    /// `None` if f has none, or it would not fit in memory. `identity` is that of the point.
    pub fn new(problem: &mut Problem, point: &Point, identity: u64, selection: Selection) -> Flow<Option<Self>> {
        let Some(terms) = Derivatives::at(problem, point, identity, selection)? else {
            return Ok(None);
        };
        let matters = |term: usize| terms.slopes[term] != 0.0 || terms.curvatures[term] != 0.0;
        let (lines, places) = Lines::new(problem.shape, &terms.positions, matters);
        let count = lines.indices.len();
        let squares = Squares { lines, weights: Buffer::zeros(count), targets: Buffer::zeros(count) };
        let mut expansion =
            Self { squares, reach: f64::INFINITY, typical: 0.0, offsets: Pair::default(), selection, places };
        expansion.take_in(problem, &terms, point);
        Ok(Some(expansion).filter(|_| count > 0))
    }

    /// Moves the expansion to `point`, with the present reach. Returns whether f has one there.
    pub fn renew(&mut self, problem: &mut Problem, point: &Point, identity: u64) -> Flow<bool> {
        let terms = Derivatives::at(problem, point, identity, self.selection)?;
        Ok(terms.map(|terms| self.take_in(problem, &terms, point)).is_some())
    }

    fn take_in(&mut self, problem: &Problem, terms: &Derivatives, point: &Svd) {
        self.offsets = Pair::from_fn(|side| problem.terms()?.eliminated(side));
        let offset =
            |side: Side, index: u32| self.offsets[side].as_ref().map_or(0.0, |line| line.offsets[index as usize]);
        let Squares { lines, weights, targets } = &mut self.squares;
        let curvatures = &mut weights[..];
        let slopes = &mut targets[..];
        curvatures.fill(0.0);
        slopes.fill(0.0);
        for ((&place, slope), curvature) in self.places.iter().zip(&*terms.slopes).zip(&*terms.curvatures) {
            if place != Lines::NOWHERE {
                slopes[place as usize] += slope;
                curvatures[place as usize] += curvature.max(0.0);
            }
        }
        let steepness: f64 = slopes.iter().map(|slope| slope.abs()).sum();
        let size = point.squares().sqrt() / point.basis.shape().area().sqrt();
        self.typical = (steepness / curvatures.iter().sum::<f64>()).min(size.max(f64::MIN_POSITIVE));
        // A straight term has no target of its own.
        if curvatures.iter().zip(&*slopes).any(|(&curvature, &slope)| curvature == 0.0 && slope != 0.0) {
            self.reach = if self.reach.is_finite() { self.reach } else { self.typical };
        }
        let mean = steepness / slopes.len() as f64;
        let x = point.factors();
        for (line, &owner) in lines.owners.iter().enumerate() {
            for sample in lines.samples(line) {
                let slope = slopes[sample];
                curvatures[sample] += (slope.abs() + mean) / self.reach.max(f64::MIN_POSITIVE);
                let step = if curvatures[sample] > 0.0 { slope / curvatures[sample] } else { 0.0 };
                let index = lines.indices[sample];
                let offsets = offset(lines.side, owner) + offset(lines.side.other(), index);
                slopes[sample] = entry(&x, lines.side, [owner, index]) - step + offsets;
            }
        }
    }
}

impl Derivatives {
    fn at(problem: &mut Problem, point: &Point, identity: u64, selection: Selection) -> Flow<Option<Self>> {
        let side = problem.shape.shorter().other();
        let every = selection.every;
        let (length, width) = problem.shape.starting_at(side);
        let all = length.div_ceil(every).saturating_mul(width);
        let count = problem.terms().map_or(all, |terms| terms.summand_count(every));
        let too_many =
            count >= Lines::NOWHERE as usize || (problem.terms().is_none() && count as f64 > FACTORED_ENTRIES);
        if problem.is_shared() || point.rank() == 0 || too_many || !has_room(count * TERM_BYTES) {
            return Ok(None);
        }
        let mut terms =
            Self { positions: Buffer::zeros(count), slopes: Buffer::zeros(count), curvatures: Buffer::zeros(count) };
        let mut slots = terms.positions.iter_mut().zip(terms.slopes.iter_mut()).zip(terms.curvatures.iter_mut());
        let x = point.factors();
        problem.gradient(point, &point.parameters, identity)?.summands(&x, every, &mut |summand: Summand| {
            if let Some(((position, slope), curvature)) = slots.next() {
                *position = [side, side.other()].map(|side| summand.position[side] as u32);
                *slope = summand.slope;
                *curvature = summand.curvature.unwrap_or(f64::from(summand.slope != 0.0));
            }
        })?;
        if problem.traits.is_callback() && selection.probes && !terms.probe(problem, point, every)? {
            return Ok(None);
        }
        Ok(Some(terms))
    }

    /// Measures the curvatures. Returns whether they explain the probes.
    fn probe(&mut self, problem: &mut Problem, point: &Point, every: usize) -> Flow<bool> {
        let side = problem.shape.shorter().other();
        let x = point.factors();
        let mut random = Random::new(2);
        // For each term, the sums of move * move and of move * change.
        let mut moves = Buffer::<f64>::zeros(self.curvatures.len());
        let mut all_changes = 0.0;
        self.curvatures.fill(0.0);
        for _ in 0..2 {
            let mut probe = Svd::clone(point);
            for basis in [&mut probe.basis.left, &mut probe.basis.right] {
                let least = LEAST_ROW / (basis.rows() as f64).sqrt();
                for row in basis.each_row_mut() {
                    let size = row.iter().fold(least, |size, x| x.abs().max(size));
                    row.iter_mut().for_each(|x| *x += PROBE_DISTANCE * size * random.draw());
                }
            }
            let moved = probe.factors();
            let mut term = 0;
            let Some(mut gradient) = problem.gradient_at_factors(&probe, &point.parameters)? else {
                return Ok(false);
            };
            gradient.summands(&moved, every, &mut |summand| {
                let position = self.positions[term];
                let distance = entry(&moved, side, position) - entry(&x, side, position);
                let change = summand.slope - self.slopes[term];
                moves[term] += distance * distance;
                self.curvatures[term] += distance * change;
                all_changes += change * change;
                term += 1;
            })?;
        }
        let mut explained = 0.0;
        for (curvature, &moves) in self.curvatures.iter_mut().zip(&*moves) {
            let product = std::mem::replace(curvature, if moves > 0.0 { *curvature / moves } else { 0.0 });
            explained += *curvature * product;
        }
        Ok(explained > (1.0 - UNEXPLAINED) * all_changes)
    }
}
