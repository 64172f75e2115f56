//! Measures the curvature of f in its parameters by differences of the gradient.
//!
//! Every length here follows from the parameters, their bounds and their gradient, so that a change of units changes no call.

use std::rc::Rc;

use faer::Mat;

use super::parameter_metric::ParameterMetric;
use super::parameters::{ParameterSet, Parameters};
use super::problem::Problem;
use crate::error::Flow;
use crate::linalg::{Pair, Random, Tall, dense_eigen};
use crate::runtime::Buffer;

/// Up to this many parameters, the whole Hessian is measured. Of more, only a diagonal.
const FEW: usize = 12;
/// A probe moves each parameter by this share of the distance over which it changes f markedly.
const DISTANCE: f64 = 1e-4;
/// Outside the domain it is cut by this factor and turned round, at most so many times.
const CUT: f64 = -0.03;
const MOST_CUTS: i32 = 4;
/// A probe was too long or too short to be believed, if the curvature is this many times that which it was made for, or less than its inverse.
const SURPRISE: f64 = 1e5;
/// The most probes for a diagonal, and for one column.
const MOST_PROBES: usize = 6;
const MOST_TRIES: usize = 3;
/// A diagonal stands once a probe changes its logarithms by no more than this, in root mean square.
const STEADY: f64 = 0.3;
/// A single probe lowers an entry at most to this share.
const MOST_FALL: f64 = 0.3;
/// A whole Hessian stands if it explains a probe to this share.
const EXPLAINED: f64 = 0.2;
/// The terms of a row may cancel, so what it shows and what it should both get this share of its own term.
const OWN_TERM: f64 = 0.5;
/// No eigenvalue of the correlations is taken to be below this.
const LEAST_EIGENVALUE: f64 = 1e-7;
const RANGE: (f64, f64) = (1e-280, 1e280);

/// What a measurement is for.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Steps,
    /// A claim of convergence is to rest on it.
    Verdict,
}

/// A point at which f has just been evaluated.
pub struct Site<'a> {
    pub x: &'a Pair,
    pub parameters: &'a Parameters,
    pub gradient: &'a [f64],
    pub value: f64,
    /// A change in f that counts as marked.
    pub fall: f64,
}

/// A move of the parameters, and the change in their gradient.
struct Response {
    moves: Buffer<f64>,
    changes: Buffer<f64>,
}

struct Survey<'s, 'user> {
    site: &'s Site<'s>,
    set: &'s ParameterSet<'user>,
    /// Each parameter's share of a marked change.
    share: f64,
    random: Random,
}

impl Survey<'_, '_> {
    /// The curvature at which the parameter would have its share by its size, its slope or its bounds.
    fn guess(&self, i: usize) -> f64 {
        let [lower, upper] = self.set.bounds[i];
        let lengths = [self.site.parameters[i].abs(), self.share / self.site.gradient[i].abs(), upper - lower];
        let length = lengths.into_iter().filter(|length| length.is_normal()).reduce(f64::min).unwrap_or(1.0);
        (self.share / length / length).clamp(RANGE.0, RANGE.1)
    }

    /// The curvature that a `change` over a move shows. Where f is flat, a step gets the length that gains its share.
    fn curvature(&self, i: usize, moved: f64, change: f64) -> f64 {
        let by_slope = self.site.gradient[i] * (self.site.gradient[i] / self.share);
        let found = [(change / moved).abs(), by_slope].into_iter().find(|curvature| curvature.is_normal());
        found.map_or_else(|| self.guess(i), |curvature| curvature.clamp(RANGE.0, RANGE.1))
    }

    /// Moves each parameter that has a `sign`, as far as suits its curvature in `diagonal`. `None` if the domain has no room.
    fn probe(&self, problem: &mut Problem, diagonal: &[f64], sign: impl Fn(usize) -> f64) -> Flow<Option<Response>> {
        let Site { x, parameters, gradient, .. } = *self.site;
        let mut products = Pair::zeros(problem.shape, x.columns());
        for cuts in 0..MOST_CUTS {
            let change = |i: usize| {
                let wanted = sign(i) * DISTANCE * CUT.powi(cuts) * (self.share / diagonal[i]).sqrt();
                let [down, up] = self.set.bounds[i].map(|bound| bound - parameters[i]);
                if (down..=up).contains(&wanted) {
                    wanted
                } else {
                    wanted.abs().copysign(if up > -down { 1.0 } else { -1.0 })
                }
            };
            let Some(moved) = self.set.moved(parameters, change) else { continue };
            if problem.evaluate(x, &moved, &mut products, None)?.is_some() {
                let less = |now: &[f64], before: &[f64]| Buffer::collect(now.iter().zip(before).map(|(a, b)| a - b));
                return Ok(Some(Response {
                    moves: less(&moved, parameters),
                    changes: less(problem.parameter_gradient(), gradient),
                }));
            }
        }
        Ok(None)
    }

    fn random_probe(&mut self, problem: &mut Problem, diagonal: &[f64]) -> Flow<Option<Response>> {
        let mut signs = Buffer::zeros(diagonal.len());
        signs.fill_with(|| self.random.draw().signum());
        self.probe(problem, diagonal, |i| signs[i])
    }

    /// Scales that give each row of the Hessian a norm of 1. They are its diagonal, if it has no other entries.
    fn diagonal(&mut self, problem: &mut Problem, mut diagonal: Buffer<f64>) -> Flow<Buffer<f64>> {
        // How many probes the estimate rests on. The first was made for a guess, and is not kept.
        let mut probes = 0.0;
        for round in 0..MOST_PROBES {
            let Some(Response { moves, changes }) = self.random_probe(problem, &diagonal)? else { break };
            probes = if round < 2 { 1.0 } else { probes + 1.0 };
            let mut squares = 0.0;
            for (i, estimate) in diagonal.iter_mut().enumerate() {
                let ratio = self.curvature(i, moves[i], changes[i]) / *estimate;

                let ratio = (probes - 1.0f64).sqrt().hypot(ratio) / probes.sqrt();
                *estimate = (*estimate * ratio).clamp(RANGE.0, RANGE.1);
                squares += ratio.ln().powi(2);
            }
            if squares <= STEADY.powi(2) * diagonal.len() as f64 {
                break;
            }
        }
        Ok(diagonal)
    }

    /// An earlier `diagonal` after one probe. Terms of a row may cancel by chance, so no entry falls far.
    fn updated(&mut self, problem: &mut Problem, mut diagonal: Buffer<f64>) -> Flow<Buffer<f64>> {
        if let Some(Response { moves, changes }) = self.random_probe(problem, &diagonal)? {
            for (i, estimate) in diagonal.iter_mut().enumerate() {
                *estimate = self.curvature(i, moves[i], changes[i]).max(MOST_FALL * *estimate);
            }
        }
        Ok(diagonal)
    }

    /// Holds an `earlier` measurement of the whole Hessian against one probe. `None` if that bears it out, and
    /// otherwise a diagonal that fits it better under the same correlations.
    fn corrected(&mut self, problem: &mut Problem, earlier: &ParameterMetric) -> Flow<Option<Buffer<f64>>> {
        let Some(Response { moves, changes }) = self.random_probe(problem, &earlier.diagonal)? else {
            return Ok(None);
        };
        let mut diagonal = earlier.diagonal.clone();
        let Some(correlations) = &earlier.correlations else { return Ok(Some(diagonal)) };
        let roots = Vec::from_iter(diagonal.iter().map(|curvature| curvature.sqrt()));
        let mut squared_error = 0.0;
        for i in (0..roots.len()).filter(|&i| moves[i] != 0.0) {
            let expected: f64 = (0..roots.len()).map(|j| correlations[(i, j)] * roots[j] * moves[j]).sum();
            let found = changes[i] / roots[i];
            squared_error += (found - expected).powi(2);
            let floor = OWN_TERM * roots[i] * moves[i];
            let ratio = found.hypot(floor) / expected.hypot(floor);
            diagonal[i] = (diagonal[i] * ratio.max(MOST_FALL)).clamp(RANGE.0, RANGE.1);
        }
        Ok(Some(diagonal).filter(|_| squared_error > EXPLAINED.powi(2) * earlier.energy(&moves)))
    }

    /// The diagonal and the correlations, column by column and made positive definite.
    fn whole(&self, problem: &mut Problem, mut diagonal: Buffer<f64>) -> Flow<ParameterMetric> {
        let count = diagonal.len();
        let mut hessian = Tall::zeros(count, count);
        for j in (0..count).filter(|&j| self.set.bounds[j][0] < self.set.bounds[j][1]) {
            for _ in 0..MOST_TRIES {
                let Some(Response { moves, changes }) = self.probe(problem, &diagonal, |i| f64::from(i == j))? else {
                    break;
                };
                let found = self.curvature(j, moves[j], changes[j]);
                let surprise = found / std::mem::replace(&mut diagonal[j], found);
                hessian.row_mut(j).iter_mut().zip(&*changes).for_each(|(to, change)| *to = change / moves[j]);
                if (SURPRISE.recip()..SURPRISE).contains(&surprise) {
                    break;
                }
            }
        }
        let is_fixed = |i: usize| self.set.bounds[i][0] == self.set.bounds[i][1];
        hessian.update(|i, j, entry| match entry / diagonal[i].sqrt() / diagonal[j].sqrt() {
            _ if i == j => 1.0,
            correlation if correlation.is_finite() && !is_fixed(j) => correlation.clamp(-1.0, 1.0),
            _ => 0.0,
        });
        let (vectors, values) = dense_eigen(&hessian)?;
        let term = |i: usize, j: usize, k: usize| {
            vectors.row(i)[k] * values[k].abs().max(LEAST_EIGENVALUE) * vectors.row(j)[k]
        };
        let correlations = Mat::from_fn(count, count, |i, j| (0..count).map(|k| term(i, j, k)).sum());
        Ok(ParameterMetric { diagonal, correlations: Some(correlations), value: self.site.value, is_rough: false })
    }
}

impl Problem<'_, '_> {
    /// The parameters of `site`, with a metric that holds there.
    pub fn with_measured_metric(&mut self, site: &Site, purpose: Purpose) -> Flow<Parameters> {
        let mut parameters = site.parameters.clone();
        let Some(set) = self.parameters else { return Ok(parameters) };
        let count = parameters.len();
        let share = Some(site.fall).filter(|fall| fall.is_normal()).unwrap_or(1.0) / count as f64;
        let earlier = site.parameters.metric.as_deref();
        let mut survey = Survey { site, set, share, random: Random::new(0) };
        let diagonal = earlier
            .map_or_else(|| Buffer::collect((0..count).map(|i| survey.guess(i))), |metric| metric.diagonal.clone());
        let metric =
            |diagonal, correlations, is_rough| ParameterMetric { diagonal, correlations, value: site.value, is_rough };
        let may_be_rough = purpose == Purpose::Steps;
        let measured = match earlier {
            Some(_) if count > FEW && may_be_rough => metric(survey.updated(self, diagonal)?, None, true),
            _ if count > FEW => metric(survey.diagonal(self, diagonal)?, None, false),
            Some(earlier) => match survey.corrected(self, earlier)? {
                None => metric(diagonal, earlier.correlations.clone(), false),
                Some(corrected) if may_be_rough && earlier.is_well_conditioned() => {
                    metric(corrected, earlier.correlations.clone(), true)
                }
                Some(_) => survey.whole(self, diagonal)?,
            },
            None => survey.whole(self, diagonal)?,
        };
        parameters.metric = Some(Rc::new(measured));
        Ok(parameters)
    }
}
