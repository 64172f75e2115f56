//! Whether a point is stationary, and whether it meets the conditions for a minimum at any rank.

use super::answer::Verdict;
use super::scale::Scale;
use crate::error::{Flow, error};
use crate::geometry::{Iterate, Point, exact_stationarity};
use crate::objective::{Problem, Purpose, Scales};

/// A first look for a direction above the nuclear penalty has this share of it as its tolerance.
const ROUGH_SHARE: f64 = 0.3;

/// How the norm of a large gradient is established, where only products show it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NormProof {
    /// Exactly, unless that would take minutes.
    Sweep,
    RandomBound,
}

/// Whether stationarity under the rank `bound` is within `tolerance`.
pub fn is_stationary(
    problem: &mut Problem,
    at: &mut Iterate,
    bound: usize,
    tolerance: f64,
    proof: NormProof,
) -> Flow<Verdict> {
    if proof == NormProof::Sweep && !at.has_kink() && !at.is_certain(bound) && !problem.norm_is_out_of_reach() {
        at.measure_norm(problem)?;
    }
    at.certify(problem, bound, tolerance)?;
    Ok(match Verdict::at_most(at.stationarity(bound), tolerance) {
        Verdict::Yes if !at.is_certain(bound) => Verdict::Undecided,
        verdict => verdict,
    })
}

/// Under a normalisation, and if f is convex: no feasible X of any rank has a lower value than this.
pub fn lower_bound(problem: &mut Problem, at: &Iterate, tolerance: f64) -> Flow<f64> {
    if problem.traits.normalisation.is_none() || problem.has_parameters() {
        return Ok(f64::NAN);
    }
    let trace: f64 = at.point.sigma.iter().sum();
    Ok(at.value - trace * at.negativity_bound(problem, tolerance)?)
}

/// Whether a stationary point would be so without any bound on the rank, under a convex penalty.
/// A convex f then has its global minimum there.
pub fn is_certified(problem: &mut Problem, at: &mut Iterate, tolerance: f64) -> Flow<Verdict> {
    const NO_BOUND: usize = usize::MAX;
    if !problem.penalty.is_convex() {
        return Ok(Verdict::No);
    }
    if at.rank() == problem.shape.min() {
        return Ok(Verdict::Yes);
    }
    // Most points that fill their rank bound fail by far, which is cheap to see.
    if !problem.penalty.is_smooth() {
        at.measure_excess(problem, tolerance.max(ROUGH_SHARE * problem.penalty.threshold()))?;
    }
    if !at.is_certain(NO_BOUND) && !at.has_kink() && at.stationarity(NO_BOUND) > tolerance {
        return Ok(Verdict::Undecided);
    }
    if at.rank() > 0 && at.stationarity(NO_BOUND) > tolerance {
        return Ok(Verdict::No);
    }
    is_stationary(problem, at, NO_BOUND, tolerance, NormProof::RandomBound)
}

/// The paper's s(X) at `point` under the rank `bound`, joined with the stationarity of any parameters.
pub fn measured_stationarity(problem: &mut Problem, point: &Point, bound: usize) -> Flow<f64> {
    let mut at = Iterate::at(problem, point.clone())?
        .ok_or_else(|| error!(OutsideDomain, "f or its gradient is not defined at the current point"))?;
    if problem.has_parameters() {
        problem.scales = Scales { gradient: Scale::new(problem, &at)?.first(), value: at.value.abs() };
        at.measure_parameters(problem, Purpose::Verdict)?;
    }
    exact_stationarity(problem, &at, bound)
}
