//! The start of a run: a feasible one under a normalisation, where X = 0 is not, and the first evaluation.

use super::ending::Figures;
use crate::error::{Error, Flow, Halt, error};
use crate::geometry::{Iterate, Point};
use crate::linalg::{Random, Svd};
use crate::objective::{Normalisation, Objective, Parameters, Penalty, Problem, Resources, Slack};

/// The library's own start has this rank, or this many more than the least there is. Lower ranks have
/// local minima, and take a cycle each.
const FIRST_RANK: usize = 16;
const FIRST_SPARE: usize = 2;
/// Under a unit diagonal, the rank of the answer grows as the root of n. The start has at least this share of that.
const ROOT_SHARE: f64 = 0.25;
/// C counts as positive semidefinite if this share of its typical eigenvalue makes it definite.
const SHIFT_SHARE: f64 = 1e-6;
/// The steps of inverse iteration, after which directions below this share of the strongest are left out.
const INVERSE_STEPS: usize = 3;
const FAINT: f64 = 1e-3;

pub struct Start {
    pub normalisation: Normalisation,
    pub max_rank: usize,
    pub random: Random,
    /// Whether f alone says where the answer may be.
    pub may_follow_f: bool,
}

impl Start {
    /// `given`, normalised. Where that is impossible it is completed at random.
    pub fn near(mut self, given: &Point, f: &mut dyn Objective, resources: &mut Resources) -> Result<Svd, Error> {
        let Self { normalisation, max_rank, .. } = self;
        let context = resources.context;
        if let Some(feasible) = normalisation.of_point(context, given)? {
            return Ok(feasible);
        }
        let problem = &mut Problem::new(f, Penalty::default(), resources)?;
        let scalar = problem.traits.structure.scalar();
        let by_size = match normalisation {
            Normalisation::UnitDiagonal(_) => (ROOT_SHARE * (problem.shape.left as f64).sqrt()) as usize,
            Normalisation::Trace(_) => 0,
        };
        let rank = FIRST_RANK.max(by_size).max(normalisation.least_rank() + FIRST_SPARE).min(max_rank);
        let point = normalisation.completed(context, scalar, given, rank, &mut self.random)?;
        if problem.traits.is_linear && self.may_follow_f && given.rank() == 0 {
            return match smoothed(problem, &point, normalisation.least_rank()) {
                Ok(Some(smoothed)) => normalisation.completed(context, scalar, &smoothed, 0, &mut self.random),
                Err(Halt::Failed(error)) => Err(error),
                _ => Ok(point),
            };
        }
        // f may need a higher rank, as a determinant does. The run itself reports a cancel.
        if rank == max_rank || problem.traits.is_linear {
            return Ok(point);
        }
        match problem.value(&problem.factors(&point), &given.parameters) {
            Ok(None) => normalisation.completed(context, scalar, given, max_rank, &mut self.random),
            Err(Halt::Failed(error)) => Err(error),
            _ => Ok(point),
        }
    }
}

/// Where f is <C, X> and C is positive semidefinite, as for a sum of squared residuals: `point` after
/// inverse iteration with C, which leaves the directions in which C is least.
fn smoothed(problem: &mut Problem, point: &Svd, least_rank: usize) -> Flow<Option<Svd>> {
    let Some(mut slack) = Slack::new(problem) else { return Ok(None) };
    let Some(mut gradient) = problem.gradient_at_factors(point, &Parameters::NONE)? else { return Ok(None) };
    let typical = (gradient.probe_squares(None)? / problem.shape.left as f64).sqrt();
    if !slack.is_definite(problem, SHIFT_SHARE * typical) {
        return Ok(None);
    }
    let mut y = point.root();
    for _ in 0..INVERSE_STEPS {
        slack.solve(&mut y);
        y.scale(y.largest().recip());
    }
    let found = Svd::of_square(problem.context, &y)?;
    let strong = found.sigma.partition_point(|&sigma| sigma > FAINT * found.top());
    Ok(Some(found.truncated(strong.max(least_rank))))
}

/// Gives `figures` a value even if a cancel has discarded the first, since a solve that is stopped is to have one.
pub fn evaluate_start(problem: &mut Problem, start: &Point, figures: &mut Figures) -> Flow<Iterate> {
    let at = first_iterate(problem, start, figures);
    if matches!(at, Err(Halt::Stopped(_))) && figures.value.is_nan() {
        figures.value = problem.value(&problem.factors(start), &start.parameters)?.unwrap_or(f64::NAN);
    }
    at
}

/// Arms the watch as soon as `figures` has a value.
fn first_iterate(problem: &mut Problem, start: &Point, figures: &mut Figures) -> Flow<Iterate> {
    let outside = || {
        error!(
            OutsideDomain,
            "f or its gradient is not defined, or not finite, at the start; set a start inside the domain, or rescale the problem"
        )
    };
    // A lifted callback gives the value and the gradient at once.
    if !(problem.traits.is_callback() && problem.traits.is_fused) {
        figures.value = problem.value(&problem.factors(start), &start.parameters)?.ok_or_else(outside)?;
        problem.watch.armed = true;
    }
    let at = Iterate::at(problem, start.clone());
    // A later call may have failed, after one that gave the value.
    if let Some(smooth) = problem.latest_value {
        figures.value = figures.value.min(smooth + problem.penalty.on_spectrum(&start.sigma));
    }
    let at = at?.ok_or_else(|| problem.broken_gradient.take().unwrap_or_else(outside))?;

    problem.watch.armed = true;
    Ok(at)
}
