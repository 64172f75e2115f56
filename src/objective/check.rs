//! Finite differences of f, and their comparison with the gradient.

use super::problem::Problem;
use crate::error::Flow;
use crate::linalg::{Pair, Random, Side, Svd, Tall};

/// Each step of a series is this many times the next, for so many steps.
const STEP_RATIO: f64 = 4.0;
const STEPS: i32 = 26;

/// f on both sides of a point.
#[derive(Clone, Copy)]
pub struct Difference {
    pub step: f64,
    pub ahead: f64,
    pub behind: f64,
}

impl Difference {
    pub fn slope(&self) -> f64 {
        (self.ahead - self.behind) / (2.0 * self.step)
    }
}

/// Factors at which f is examined, with its value and gradient there.
pub struct Probe {
    pub x: Pair,
    pub value: f64,
    /// With respect to each free factor.
    pub gradient: Pair,
    /// How far each factor has to move for f to change markedly.
    pub lengths: Pair<f64>,
}

fn unit(block: Tall) -> Tall {
    let largest = block.largest().max(1e-300);
    let block = block.scaled(1.0 / largest);
    let norm = block.squares().sqrt();
    block.scaled(if norm > 0.0 { 1.0 / norm } else { 0.0 })
}

impl Probe {
    /// At factors of a point of this `size`. `None` outside the domain.
    pub fn at(problem: &mut Problem, x: Pair, size: f64) -> Flow<Option<Self>> {
        let mut products = Pair::zeros(problem.shape, x.columns());
        let Some([value, _]) = problem.evaluate(&x, &mut products, None)? else {
            return Ok(None);
        };
        // A move of Y moves both factors.
        let gradient = products.scaled(2.0 / problem.traits.structure.sides().len() as f64);
        Ok(Some(Self { x, value, gradient, lengths: Self::lengths(problem, size) }))
    }

    fn lengths(problem: &Problem, size: f64) -> Pair<f64> {
        match problem.is_psd() {
            true => Pair::from_fn(|_| size.sqrt()),
            false => Pair::new(size, 1.0),
        }
    }

    /// At a random point near `point`: at a solution the gradient is mere rounding, and at zero many
    /// mistakes vanish. `None` if the domain has no such point.
    pub fn near(problem: &mut Problem, point: &Svd, size: f64, random: &mut Random) -> Flow<Option<Self>> {
        let structure = problem.traits.structure;
        let rank = point.rank().max(1);
        let centre = problem.factors(point).map(|factor| factor.resized(rank));
        let noise = problem.shape.map(|rows| unit(random.block_of(structure.scalar(), rows, rank)));
        let lengths = Self::lengths(problem, size);
        for distance in (0..20).map(|level| 0.5 / STEP_RATIO.powi(level)) {
            let mut x = centre.clone();
            for side in Side::BOTH {
                x[side].add(distance * lengths[side], &noise[side]);
            }
            structure.tie(&mut x);
            if let Some(probe) = Self::at(problem, x, size)? {
                return Ok(Some(probe));
            }
        }
        Ok(None)
    }

    /// The direction of norm 1 in which the factor on `side` raises f fastest, if the gradient is right.
    pub fn steepest(&self, side: Side) -> Tall {
        unit(self.gradient[side].clone())
    }

    /// A random direction of norm 1 for that factor.
    pub fn aside(&self, side: Side, random: &mut Random) -> Tall {
        let like = &self.gradient[side];
        unit(random.block_of(like.scalar(), like.rows(), like.columns()))
    }

    /// Differences along `direction` at shrinking steps, of which the first is this `share` of the
    /// factor's length. `enough` sees those so far, and ends the series.
    pub fn differences(
        &self,
        problem: &mut Problem,
        side: Side,
        direction: &Tall,
        share: f64,
        enough: impl Fn(&[Difference]) -> bool,
    ) -> Flow<Vec<Difference>> {
        let mut differences = Vec::new();
        let mut moved = self.x.clone();
        for step in (0..STEPS).map(|level| share * self.lengths[side] / STEP_RATIO.powi(level)) {
            let mut at = |step: f64| {
                moved[side].clone_from(&self.x[side]);
                moved[side].add(step, direction);
                problem.traits.structure.tie(&mut moved);
                problem.value(&moved)
            };
            if let (Some(ahead), Some(behind)) = (at(step)?, at(-step)?) {
                differences.push(Difference { step, ahead, behind });
            }
            if enough(&differences) {
                break;
            }
        }
        Ok(differences)
    }
}

/// The largest relative difference between the gradient and finite differences, along itself and
/// along a random direction in each factor. `None` if the domain leaves no room for them.
pub fn gradient_error(problem: &mut Problem, probe: &Probe, random: &mut Random) -> Flow<Option<f64>> {
    let mut worst = 0f64;
    for &side in problem.traits.structure.sides() {
        let gradient = &probe.gradient[side];
        let steepest = probe.steepest(side);
        // A random direction can be nearly flat by chance; its typical slope is the floor.
        let typical = gradient.dot(&steepest) / ((gradient.rows() * gradient.columns()) as f64).sqrt();
        for direction in [steepest, probe.aside(side, random)] {
            let claimed = gradient.dot(&direction);
            let gap = |difference: &Difference| {
                let slope = difference.slope();
                (slope - claimed).abs() / slope.abs().max(claimed.abs()).max(typical).max(1e-300)
            };
            let best =
                |all: &[Difference]| all.windows(2).map(|two| gap(&two[0]).max(gap(&two[1]))).fold(f64::NAN, f64::min);
            let differences = probe.differences(problem, side, &direction, 16.0, |all| best(all) < 1e-9)?;
            if differences.len() < 2 {
                return Ok(None);
            }
            worst = worst.max(best(&differences));
        }
    }
    Ok(Some(worst))
}
