//! Whether a callback's gradient is that of its f, and whether that f depends on X alone.

use super::answer::Verdict;
use crate::error::Flow;
use crate::geometry::FreeFactors;
use crate::linalg::{Operator, Random, Scalar, Side, Tall, norm};
use crate::objective::{Difference, Line, Probe, Problem};

/// The first step of a series of differences, over the length of the factor.
const FIRST_STEP: f64 = 1e-2;
/// Slopes at three step lengths in a row have converged if they agree to this share.
const STEADY: f64 = 0.01;
/// A slope bears the gradient out if they agree to this share.
const AGREEMENT: f64 = 0.05;
/// The rounding of a value of f, relative to it.
const ROUNDING: f64 = 8.0 * f64::EPSILON;
/// An f that does not change at all counts only if the promised change is above this share of it.
const VISIBLE_CHANGE: f64 = 1e-4;
/// So many random slopes tell which variant of the gradient fits.
const DIRECTIONS: usize = 4;
/// L' dL and dR' R agree to this share of their terms, even in single precision.
const SYMMETRY: f64 = 1e-5;

/// What differences of f say about the slope that the gradient claims.
#[derive(Clone, Copy)]
pub enum Slope {
    BorneOut,
    /// The slope of f is this multiple of it.
    Contradicted(f64),
    Undecided,
}

fn is_above_rounding(difference: &Difference, slope: f64) -> bool {
    STEADY * slope.abs() * difference.step > ROUNDING * difference.ahead.abs()
}

/// Whether the slopes of these differences have converged, above the rounding of f.
fn are_steady(three: &[Difference]) -> bool {
    let last = three[2].slope();
    three.iter().all(|each| is_above_rounding(each, last) && (each.slope() - last).abs() <= STEADY * last.abs())
}

/// Tests the gradient along a `line` that does not go downhill.
pub fn test_slope(problem: &mut Problem, probe: &Probe, line: Line) -> Flow<Slope> {
    let claimed = probe.claimed(line);
    if claimed == 0.0 {
        return Ok(Slope::Undecided);
    }
    let agrees = |difference: &Difference| (difference.slope() - claimed).abs() <= AGREEMENT * claimed;
    let differences = probe.differences(problem, line, FIRST_STEP, |all| all.last().is_some_and(agrees))?;
    if differences.last().is_some_and(agrees) {
        return Ok(Slope::BorneOut);
    }
    // At a kink the slopes on the two sides differ, and any number between them is right.
    let excludes = |difference: &Difference| {
        let bend = (difference.ahead + difference.behind - 2.0 * probe.value) / difference.step;
        bend.abs() < (difference.slope() - claimed).abs()
    };
    if let Some(three) = differences.windows(3).rfind(|three| are_steady(three) && three.iter().all(excludes)) {
        return Ok(Slope::Contradicted(three[2].slope() / claimed));
    }
    let is_flat = differences.iter().all(|each| each.ahead == probe.value && each.behind == probe.value);
    let would_show = differences.first().is_some_and(|first| claimed * first.step > VISIBLE_CHANGE * probe.value.abs());
    Ok(if is_flat && would_show { Slope::Contradicted(0.0) } else { Slope::Undecided })
}

/// The usual mistakes in a gradient.
#[derive(Clone, Copy, PartialEq)]
enum Variant {
    Itself,
    Conjugate,
    Transpose,
    ConjugateTranspose,
}

impl Variant {
    fn applies(self, problem: &Problem) -> bool {
        let is_complex = problem.traits.structure.scalar() == Scalar::Complex;
        let is_square = problem.shape.left == problem.shape.right;
        match self {
            Self::Itself => true,
            Self::Conjugate => is_complex,
            Self::Transpose => is_square,
            Self::ConjugateTranspose => is_complex && is_square,
        }
    }

    /// This variant of the gradient, times `block`.
    fn times(self, gradient: &mut dyn Operator, block: &Tall) -> Flow<Tall> {
        let conjugate = block.clone().conjugated();
        Ok(match self {
            Self::Itself => gradient.apply(Side::Left, block)?,
            Self::Conjugate => gradient.apply(Side::Left, &conjugate)?.conjugated(),
            Self::Transpose => gradient.apply(Side::Right, &conjugate)?.conjugated(),
            Self::ConjugateTranspose => gradient.apply(Side::Right, block)?,
        })
    }

    fn name(self) -> &'static str {
        match self {
            Self::Itself => "the gradient",
            Self::Conjugate => "the conjugate of the gradient",
            Self::Transpose => "the transpose of the gradient",
            Self::ConjugateTranspose => "the conjugate transpose of the gradient",
        }
    }
}

/// What the slopes of f fit in the place of the gradient, in words, if it is a multiple of a variant.
/// `problem` has no penalty.
pub fn fitting_variant(problem: &mut Problem, probe: &Probe, random: &mut Random) -> Flow<Option<String>> {
    let directions = [(); DIRECTIONS].map(|()| probe.aside(Side::Left, random));
    let mut measured = Vec::new();
    for direction in &directions {
        let has_converged = |all: &[Difference]| all.last_chunk::<3>().is_some_and(|three| are_steady(three));
        let differences = probe.differences(problem, Line::Factor(Side::Left, direction), FIRST_STEP, has_converged)?;
        if !has_converged(&differences) {
            return Ok(None);
        }
        measured.extend(differences.last().map(Difference::slope));
    }
    let moved_factors = 2.0 / problem.traits.structure.sides().len() as f64;
    let point = problem.variety().point(problem.context, &probe.x)?;
    let variants = [Variant::Itself, Variant::Conjugate, Variant::Transpose, Variant::ConjugateTranspose];
    let variants = Vec::from_iter(variants.into_iter().filter(|variant| variant.applies(problem)));
    let Some(mut gradient) = problem.gradient_at_factors(&point, &probe.parameters)? else {
        return Ok(None);
    };
    for variant in variants {
        let product = variant.times(&mut gradient, &probe.x.right)?;
        let claimed = directions.each_ref().map(|direction| moved_factors * product.dot(direction));
        let pairs = || claimed.iter().zip(&measured);
        let multiple =
            pairs().map(|(claimed, measured)| claimed * measured).sum::<f64>() / norm(claimed.into_iter()).powi(2);
        let misfit = norm(pairs().map(|(claimed, measured)| multiple * claimed - measured));
        if misfit <= STEADY * norm(measured.iter().copied()) {
            return Ok(match (multiple - 1.0).abs() <= AGREEMENT {
                true if variant == Variant::Itself => None,
                true => Some(variant.name().to_owned()),
                false if (0.01..100.0).contains(&multiple.abs()) => {
                    Some(format!("{multiple:.2} times {}", variant.name()))
                }
                false => Some(format!("{multiple:.2e} times {}", variant.name())),
            });
        }
    }
    Ok(None)
}

/// Whether a function of the factors differs between factors that have the same product. One that
/// does not has L' dL = dR' R. A wrong gradient breaks that too, so the values have to bear it out.
pub fn depends_on_factors(problem: &mut Problem, probe: &Probe) -> Flow<Verdict> {
    if !problem.traits.takes_factors() {
        return Ok(Verdict::No);
    }
    let pool = &problem.context.pool;
    let Probe { x, gradient, .. } = probe;
    let mut asymmetry = x.left.gram(pool, &gradient.left);
    asymmetry.add(-1.0, &gradient.right.gram(pool, &x.right));
    let asymmetry = asymmetry.squares().sqrt();
    let terms: f64 = Side::BOTH.iter().map(|&side| x[side].squares().sqrt() * gradient[side].squares().sqrt()).sum();
    if asymmetry <= SYMMETRY * terms {
        return Ok(Verdict::No);
    }

    // A reflection mixes the columns, and unless the factors are one, a factor of 2 unbalances them.
    let normal = Random::new(0).block_of(problem.traits.structure.scalar(), x.columns(), 1);
    let mut reflection = Tall::unit_vectors(x.columns(), 0, x.columns());
    reflection.add_product(pool, -2.0 / normal.squares(), &normal, &normal.adjoint());
    let mut same = x.as_ref().map(|factor| factor.times(pool, &reflection));
    if problem.variety().free_factors() == FreeFactors::Two {
        same.left = same.left.scaled(2.0);
        same.right = same.right.scaled(0.5);
    }
    let (Some(again), Some(other)) = (problem.value(x, &probe.parameters)?, problem.value(&same, &probe.parameters)?)
    else {
        return Ok(Verdict::Undecided);
    };
    let noise = (again - probe.value).abs() + ROUNDING * again.abs();
    Ok(match STEADY * (other - again).abs() > noise + SYMMETRY * asymmetry {
        true => Verdict::Yes,
        false => Verdict::Undecided,
    })
}
