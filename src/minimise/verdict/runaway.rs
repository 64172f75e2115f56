//! Whether f has no minimiser, because it keeps falling as some rows or columns of X grow.

use super::answer::Verdict;
use super::separation::{Suspects, suspects};
use crate::error::Flow;
use crate::geometry::Iterate;
use crate::linalg::{Pair, Side};
use crate::method::Goal;
use crate::minimise::ending::{Ending, Status};
use crate::objective::{Problem, lines_in_words, wild_lines};
use crate::runtime::Buffer;

/// The suspected lines are multiplied by each of these.
const STRETCHES: [f64; 3] = [2.0, 30.0, 1e3];
/// The relative error of a sum of many terms.
const ROUNDING: f64 = 1e-13;

/// Where the question comes up.
#[derive(Clone, Copy)]
pub struct Occasion {
    /// The solve would end here.
    pub is_last: bool,
    /// The steps gain next to nothing, and the method has nothing else to try.
    pub is_creeping: bool,
}

/// The ending of a solve that is running away, and how many rows and columns are.
pub fn no_minimiser(
    problem: &mut Problem,
    at: &Iterate,
    goal: &Goal,
    occasion: Occasion,
) -> Flow<Option<(Ending, usize)>> {
    if !problem.traits.is_general()
        || problem.traits.is_constrained()
        || problem.penalty.is_any()
        || problem.is_shared()
    {
        return Ok(None);
    }
    // Lines that grow may be on the way to a minimum, until neither steps nor searches get anywhere.
    let is_spent = occasion.is_creeping || (occasion.is_last && !goal.trusts(at.stationarity(goal.bound)));
    let suspects = suspects(problem, at, goal, occasion.is_last, is_spent)?;
    let mut lines = suspects.count();
    let verdict = keeps_falling(problem, at, &suspects)?;
    // A built-in loss shows by its terms that they flatten out. A callback's may only have tiny weights.
    if problem.traits.is_callback() && !verdict.is_yes() {
        lines = Pair::default();
    }
    let finding = if verdict.is_yes() {
        format!(
            "f has no minimiser near this point: in {} the fit keeps improving as X grows without bound",
            lines_in_words(lines)
        )
    } else if lines.total() > 0 {
        format!(
            "f may have no minimiser near this point: in {} X has grown to where the loss is flat",
            lines_in_words(lines)
        )
    } else if is_spent {
        at.gradient(problem)?;
        let residual = at.gradient_norm / goal.gradient_scale;
        lines = problem.terms().map(|terms| wild_lines(terms, &at.point, residual)).unwrap_or_default();
        format!(
            "f may have no minimiser near this point: the steps have all but stopped gaining, and in {} X has grown far beyond its sampled entries",
            lines_in_words(lines)
        )
    } else {
        return Ok(None);
    };
    let ending = (Status::PrecisionLimit, format!("{finding}; set the option nuclear or ridge above 0"));
    Ok((lines.total() > 0).then_some((ending, lines.total())))
}

/// Whether f falls measurably, and never rises, as the separated lines grow a thousandfold.
fn keeps_falling(problem: &mut Problem, at: &Iterate, suspects: &Suspects) -> Flow<Verdict> {
    if Side::BOTH.iter().all(|&side| suspects.separated[side].is_empty()) {
        return Ok(Verdict::Undecided);
    }
    let noise = ROUNDING * at.value.abs();
    let mut before = at.value;
    for stretch in STRETCHES {
        let mut x = at.point.factors();
        for side in Side::BOTH {
            let mut factors = Buffer::collect(std::iter::repeat_n(1.0, problem.shape[side]));
            suspects.separated[side].iter().for_each(|&line| factors[line] = stretch);
            x[side].scale_rows(&factors);
        }
        match problem.value(&x, &at.point.parameters)? {
            Some(value) if value <= before + noise => before = value,
            Some(_) => return Ok(Verdict::No),
            None => return Ok(Verdict::Undecided),
        }
    }
    Ok(if before < at.value - noise { Verdict::Yes } else { Verdict::Undecided })
}
