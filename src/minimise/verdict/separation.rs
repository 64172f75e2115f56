//! Finds the lines along which a loss that flattens out, such as the logistic one, may have no minimiser.
//!
//! A row or column is separated if each of its samples is an extreme one, such as a label of 0 or
//! 1, and X is on its side. Scaling that line up then lowers f, and does so for ever.

use crate::error::Flow;
use crate::geometry::Iterate;
use crate::linalg::{Pair, Side};
use crate::method::Goal;
use crate::objective::{Problem, Summand, few_lines};
use crate::runtime::Buffer;

/// At a point where the solve would end, a line counts once all its logits are beyond this.
const SETTLED_DEPTH: f64 = 5.0;
/// Elsewhere a separated line may be chance, and counts only beside a logit beyond this, whose
/// odds no data can support.
const ABSURD_DEPTH: f64 = 100.0;
/// Beyond this a term has underflowed, and counts by itself.
const LOST_DEPTH: f64 = 700.0;
/// Once the steps creep, a term counts by itself beyond this.
const CREEPING_DEPTH: f64 = 20.0;

/// The size of the logit, if the sample is an extreme one on its own side. Only there is the slope
/// between the second derivative and twice that. A callback shows only that its slope has all but
/// vanished beside a `typical` one, and still pulls outward.
fn depth(summand: &Summand, x: &Pair, typical: f64) -> Option<f64> {
    let slope = summand.slope.abs();
    let (is_extreme, weight) = match summand.curvature {
        Some(curvature) => {
            (curvature <= slope * (1.0 + f64::EPSILON.sqrt()) && slope <= 2.0 * curvature, summand.weight)
        }
        None => (summand.slope * x.entry(summand.position) < 0.0, typical.max(slope * std::f64::consts::E)),
    };
    Some(-(slope / weight).ln()).filter(|&depth| is_extreme && depth > 0.0)
}

/// The rows and columns that seem to be running away.
#[derive(Default)]
pub struct Suspects {
    /// The indices of those that are separated.
    pub separated: Pair<Buffer<usize>>,
    /// How many others have a term that has vanished.
    vanished: Pair<usize>,
}

impl Suspects {
    pub fn count(&self) -> Pair<usize> {
        Pair::from_fn(|side| self.separated[side].len() + self.vanished[side])
    }
}

pub fn suspects(problem: &mut Problem, at: &Iterate, goal: &Goal, is_last: bool, creeps: bool) -> Flow<Suspects> {
    let x = at.point.factors();
    let is_callback = problem.traits.is_callback();
    let flattens = problem.traits.loss.is_none_or(|loss| !loss.is_of_residual());
    if !flattens || problem.norm_is_costly() {
        return Ok(Suspects::default());
    }
    let typical = goal.gradient_scale / (problem.found.density * problem.shape.area()).sqrt();
    if is_callback && at.rank() < goal.bound && !is_last && !creeps {
        return Ok(Suspects::default());
    }
    if is_callback {
        // A few lines spare most callbacks the look at all.
        let every = few_lines(problem.shape);
        let mut is_absurd = false;
        at.gradient(problem)?
            .summands(&x, every, &mut |summand| is_absurd |= depth(&summand, &x, typical) > Some(ABSURD_DEPTH))?;
        if !is_absurd {
            return Ok(Suspects::default());
        }
    }
    // The least and the greatest depth of each line. A sample that is not extreme has depth 0.
    let mut ranges: Pair<Buffer<[f64; 2]>> = problem.shape.map(Buffer::zeros);
    Side::BOTH.iter().for_each(|&side| ranges[side].fill([f64::INFINITY, 0.0]));
    at.gradient(problem)?.summands(&x, 1, &mut |summand| {
        let counts = summand.weight > 0.0 && !(is_callback && summand.slope == 0.0);
        let depth = depth(&summand, &x, typical).unwrap_or(0.0);
        for side in Side::BOTH.into_iter().filter(|_| counts) {
            let range = &mut ranges[side][summand.position[side]];
            *range = [range[0].min(depth), range[1].max(depth)];
        }
    })?;
    let lines = |side: Side| ranges[side].iter().filter(|range| range[1] > 0.0);
    let is_absurd = Side::BOTH.into_iter().flat_map(lines).any(|range| range[1] > ABSURD_DEPTH);
    let needed = match (is_absurd, is_last) {
        (true, _) => 0.0,
        (false, true) => SETTLED_DEPTH,
        (false, false) => f64::INFINITY,
    };
    let lost = match creeps {
        // At the highest rank there is, each entry is as free as a line.
        _ if is_last && at.rank() == problem.shape.min() => SETTLED_DEPTH,
        true => CREEPING_DEPTH,
        false => LOST_DEPTH,
    };
    let is_separated = |range: &[f64; 2]| range[1] > 0.0 && range[0] > needed;
    let has_vanished = |range: &&[f64; 2]| range[1] > lost && !is_callback && !is_separated(range);
    Ok(Suspects {
        separated: Pair::from_fn(|side| {
            Buffer::collect((0..ranges[side].len()).filter(|&line| is_separated(&ranges[side][line])))
        }),
        vanished: Pair::from_fn(|side| lines(side).filter(has_vanished).count()),
    })
}
