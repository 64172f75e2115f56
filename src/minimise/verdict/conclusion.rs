//! The status and the message at a point where a solve ends by itself.

use super::answer::Verdict;
use super::noise::{fits_a_float, is_single_precision, spread_of_values};
use super::settling::Demand;
use super::slopes::{Slope, depends_on_factors, fitting_variant, test_slope};
use super::stationarity::is_certified;
use crate::error::{Error, Flow, ensure, error};
use crate::geometry::{Iterate, Point, natural_size};
use crate::linalg::Random;
use crate::method::Goal;
use crate::minimise::ending::{Ending, Status};
use crate::objective::{AGREEMENT, Line, Penalty, Probe, Problem, gradient_error, parameter_error, unbounded};

/// A gradient below this share of its scale may be rounding itself, and then need not match f.
const MAYBE_ROUNDING: f64 = 1e-7;
/// Below this share, X has about the size of the answer.
const TAKEN_UP: f64 = 1e-2;
/// A wrong gradient does not keep steps from lowering f if f has this share of its slope.
const HARMLESS_SHARE: f64 = 0.45;

const ROUNDING: &str = "rounding allows no further progress";
const OBSTACLE: &str = "no step lowers f, which may be due to rounding, a kink or the edge of the domain";
const SINGLE: &str = "the gradient is only as accurate as single precision";

/// A point that no step improves, and what its tests have shown.
pub struct Standstill<'a> {
    pub at: &'a mut Iterate,
    pub goal: &'a Goal,
    /// The caller's, which the goal's may be below.
    pub tolerance: f64,
    /// Whether the point is within the tolerance and has settled.
    pub has_converged: Verdict,
    /// What settling last asked for in vain.
    pub demand: Option<Demand>,
}

impl Standstill<'_> {
    /// Also returns whether the point is certified.
    pub fn conclude(self, problem: &mut Problem) -> Flow<(Ending, Verdict)> {
        let Self { at, goal, tolerance, .. } = self;
        let measure = at.stationarity(goal.bound);
        let cause = match self.has_converged {
            Verdict::Yes => {
                let certified = is_certified(problem, at, tolerance)?;
                let mut message =
                    format!("converged: stationarity {measure:.3e} is within the tolerance {tolerance:.3e}");
                if problem.traits.is_callback()
                    && !problem.traits.is_linear
                    && fits_a_float(at.value)
                    && is_single_precision(problem, &at.point)?.is_yes()
                {
                    message += &format!(", though {SINGLE}");
                }
                if certified.is_yes() && problem.is_psd() {
                    let matrix = if problem.traits.is_constrained() { "dual slack" } else { "gradient" };
                    message += &format!(
                        ". The {matrix} is positive semidefinite, so if f is convex this is its global minimum at any rank"
                    );
                }
                return Ok(((Status::Converged, message), certified));
            }
            Verdict::Undecided if at.is_certain(goal.bound) => {
                "f gives no gradient near this point, so the scale of the tolerance is not known".to_owned()
            }
            Verdict::Undecided => {
                "the search for a negative eigenvalue of the gradient ran out of products, so a higher rank may lower f"
                    .to_owned()
            }
            Verdict::No => obstacle(problem, at, goal)?,
        };
        let mut message = format!("{cause}: stationarity is {measure:.3e}, and the tolerance {tolerance:.3e}");
        if let Some(demand) = self.demand
            && measure <= tolerance
            && measure > demand.level
        {
            message += &format!(", but {}", demand.cause);
        }
        Ok(((Status::PrecisionLimit, message), Verdict::Undecided))
    }
}

/// Why no step lowers f. An error, if the cause is a mistake in f or its gradient.
fn obstacle(problem: &mut Problem, at: &Iterate, goal: &Goal) -> Flow<String> {
    if !problem.traits.is_callback() || problem.traits.is_linear {
        return Ok(ROUNDING.into());
    }
    let has_plunged = problem.found.met_minus_infinity;
    // All further tests compare values, so this one comes first.
    let spread = spread_of_values(problem, at)?;
    if spread > goal.noise(at.value) {
        return Ok(format!(
            "f is noisy, which allows no further progress (its values at the same point differ by {spread:.1e}; draw any random numbers once, before the solve)"
        ));
    }
    if is_single_precision(problem, &at.point)?.is_yes() {
        return Ok(format!(
            "{SINGLE}, which allows no further progress (compute it in doubles, or raise the tolerance)"
        ));
    }
    let share = at.stationarity(goal.bound) / goal.gradient_scale;
    // The curvature is about the scale over the size of X, once X has grown to take up the gradient.
    let gain = share * at.stationarity(goal.bound) * at.point.top();
    if share <= MAYBE_ROUNDING || (share <= TAKEN_UP && gain <= goal.noise(at.value)) {
        return Ok(ROUNDING.into());
    }
    if has_plunged {
        return Err(unbounded(at.value).into());
    }
    // The nuclear norm has a kink where rank is lost, and is not the caller's.
    problem.under(problem.penalty.with_threshold(0.0), |problem| blame_gradient(problem, &at.point))
}

/// Tests the gradient at `point` and beside it.
fn blame_gradient(problem: &mut Problem, point: &Point) -> Flow<String> {
    // A wrong gradient may have left X far too small for differences.
    let size = natural_size(problem, &point.truncated(0))?.max(point.top());
    let mut random = Random::new(0);
    let Some(near) = Probe::near(problem, point, &point.parameters, size, &mut random)? else {
        return problem.broken_gradient.take().map_or(Ok(OBSTACLE.into()), |error| Err(error.into()));
    };
    ensure_function_of_product(problem, &near)?;
    let here = Probe::at(problem, problem.factors(point), &point.parameters, size)?;
    let mut least_share = None::<f64>;

    for probe in [&near].into_iter().chain(here.as_ref().filter(|_| point.rank() > 0)) {
        for &side in problem.traits.structure.sides() {
            if let Slope::Contradicted(share) = test_slope(problem, probe, Line::Factor(side, &probe.steepest(side)))? {
                least_share = Some(least_share.map_or(share, |least| least.min(share)));
            }
        }
    }
    let Some(share) = least_share else {
        return blame_parameters(problem, &near, &mut random);
    };
    let variant = problem.under(Penalty::default(), |problem| {
        problem.tentatively(|problem| fitting_variant(problem, &near, &mut random))
    })?;
    let hint = variant.map(|variant| format!(", and {variant} fits f")).unwrap_or_default();
    let message = format!(
        "no step lowers f: its slope along the gradient is {share:.3} times what the gradient says, so the gradient is wrong{hint}; test it with crfdr_check_gradient"
    );
    ensure!(share > HARMLESS_SHARE, BadGradient, "{message}");
    Ok(message)
}

/// Finds the parameter whose gradient agrees least with f, and tests that one.
fn blame_parameters(problem: &mut Problem, near: &Probe, random: &mut Random) -> Flow<String> {
    if let Some((error, index)) = parameter_error(problem, near, &mut random.clone())?
        && error > AGREEMENT
        && let Some((probe, mut direction)) = near.with_shaken_parameters(problem, random)?
    {
        let sign = probe.parameter_gradient[index].signum();
        direction.iter_mut().enumerate().for_each(|(i, length)| *length *= sign * f64::from(i == index));
        if let Slope::Contradicted(share) = test_slope(problem, &probe, Line::Parameters(&direction))? {
            let message = format!(
                "no step lowers f: its slope in entry {index} of the parameters is {share:.3} times what their gradient says, so that gradient is wrong; test it with crfdr_check_gradient"
            );
            ensure!(share > HARMLESS_SHARE, BadGradient, "{message}");
            return Ok(message);
        }
    }
    Ok(OBSTACLE.into())
}

fn ensure_function_of_product(problem: &mut Problem, probe: &Probe) -> Flow<()> {
    ensure!(
        !depends_on_factors(problem, probe)?.is_yes(),
        BadGradient,
        "the function differs between factors that have the same product, but must depend on L R' alone; for a penalty w (|L|^2 + |R|^2) / 2 on the factors, leave it out and set the option nuclear to w"
    );
    Ok(())
}

/// The relative difference between the gradient and finite differences of f near `point`. Where f
/// has parameters, with a message that says which part is wrong.
pub fn check_gradient(problem: &mut Problem, point: &Point, seed: u64) -> Flow<(f64, Option<String>)> {
    let size = natural_size(problem, point)?;
    let mut random = Random::new(seed);
    let Some(probe) = Probe::near(problem, point, &point.parameters, size, &mut random)? else {
        return Err(problem.broken_gradient.take().unwrap_or_else(no_room).into());
    };
    ensure_function_of_product(problem, &probe)?;
    let of_matrix = gradient_error(problem, &probe, &mut random)?.ok_or_else(no_room)?;
    if !problem.has_parameters() {
        return Ok((of_matrix, None));
    }
    let (of_parameters, index) = parameter_error(problem, &probe, &mut random)?.ok_or_else(no_room)?;
    let finding = match (of_matrix > AGREEMENT, of_parameters > AGREEMENT) {
        (false, false) => "both gradients agree with f".to_owned(),
        (true, false) => "the gradient for X is wrong".to_owned(),
        (false, true) => format!("the gradient for the parameters is wrong, in entry {index}"),
        (true, true) => format!("the gradient for X is wrong, and so is that for the parameters, in entry {index}"),
    };
    let message = format!(
        "{finding}: the relative difference is {of_matrix:.1e} for X, and {of_parameters:.1e} for the parameters"
    );
    Ok((of_matrix.max(of_parameters), Some(message)))
}

fn no_room() -> Error {
    error!(OutsideDomain, "f or its gradient is not defined around the current point; set a start inside the domain")
}
