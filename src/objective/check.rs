//! Comparisons of the gradient with finite differences of f.

use super::problem::Problem;
use crate::error::{Flow, error};
use crate::linalg::{Pair, Random, Side, Svd, Tall};

/// Central differences of f as one factor of `x` moves along `direction`, at steps that shrink by
/// a factor of 4 from `first_step`. `enough` sees those so far, and ends the series.
fn differences(
    problem: &mut Problem,
    (x, side, direction): (&Pair, Side, &Tall),
    first_step: f64,
    enough: impl Fn(&[f64]) -> bool,
) -> Flow<Vec<f64>> {
    let (mut slopes, mut moved) = (Vec::new(), x.clone());
    for step in (0..26).map(|level| first_step / 4f64.powi(level)) {
        let mut at = |step: f64| {
            moved[side].clone_from(&x[side]);
            moved[side].add(step, direction);
            problem.traits.structure.tie(&mut moved);
            problem.value(&moved)
        };
        if let (Some(ahead), Some(behind)) = (at(step)?, at(-step)?) {
            slopes.push((ahead - behind) / (2.0 * step));
        }
        if enough(&slopes) {
            break;
        }
    }
    Ok(slopes)
}

/// The measured slope of f along `direction` over the `claimed` one, if three step lengths in a
/// row agree on it. Noise in f makes them disagree, and so does not pass for a wrong gradient.
pub fn slope_ratio(
    problem: &mut Problem,
    path: (&Pair, Side, &Tall),
    first_step: f64,
    claimed: f64,
) -> Flow<Option<f64>> {
    let close = |a: f64, b: f64| (a - b).abs() <= 0.01 * b.abs();
    let confirmed = |slopes: &[f64]| slopes.last().is_some_and(|&last| close(last, claimed));
    let slopes = differences(problem, path, first_step, confirmed)?;
    if confirmed(&slopes) {
        return Ok(Some(1.0));
    }
    let steady = |w: &&[f64]| w[2] != 0.0 && close(w[0], w[2]) && close(w[1], w[2]);
    // Slopes that are all exactly zero, over steps this long, come from an f that ignores X.
    let flat = (!slopes.is_empty() && slopes.iter().all(|&slope| slope == 0.0)).then_some(0.0);
    let ratio = slopes.windows(3).rev().find(steady).map(|w| w[2] / claimed);
    Ok(ratio.or(flat))
}

/// Whether the gradient near `point` is as rough as single precision leaves it. Over a distance
/// that such numbers barely resolve, its second difference is then not small beside its first.
pub fn is_single_precision(problem: &mut Problem, point: &Svd) -> Flow<bool> {
    const DISTANCE: f64 = 1e-6;
    const ROUGH: f64 = 1e-3;
    let (x, mut random) = (problem.factors(point), Random::new(0));
    let mut direction = x.left.clone();
    direction.update(|_, _, entry| DISTANCE * entry * random.draw());
    let mut gradients = Vec::new();
    for sign in [-1.0, 0.0, 1.0] {
        let (mut moved, mut gradient) = (x.clone(), Pair::zeros(x.shape(), x.columns()));
        moved.left.add(sign, &direction);
        problem.traits.structure.tie(&mut moved);
        if problem.evaluate(&moved, &mut gradient, None)?.is_none() {
            return Ok(false);
        }
        gradients.push(gradient.left);
    }
    let mix = |weights: [f64; 3]| {
        let mut sum = Tall::zeros(x.left.rows(), x.columns());
        gradients
            .iter()
            .zip(weights)
            .for_each(|(gradient, weight)| sum.add(weight, gradient));
        sum.squares().sqrt()
    };
    // A gradient that hardly changes is rough in any precision.
    let least = f64::EPSILON / ROUGH * mix([0.0, 1.0, 0.0]);
    Ok(mix([1.0, -2.0, 1.0]) > (ROUGH * mix([-1.0, 0.0, 1.0])).max(least))
}

/// The largest relative difference between the gradient and finite differences, along itself and
/// along a random direction in each factor.
///
/// It is taken at a random point near `point`: at a solution the gradient is mere rounding, and at
/// zero many mistakes vanish.
pub fn gradient_error(problem: &mut Problem, point: &Svd, size: f64, seed: u64) -> Flow<f64> {
    let (mut random, shape) = (Random::new(seed), problem.shape);
    let rank = point.rank().max(1);
    let unit = |block: Tall| {
        let norm = block.squares().sqrt();
        block.scaled(if norm > 0.0 { 1.0 / norm } else { 0.0 })
    };
    let (structure, centre) = (
        problem.traits.structure,
        problem.factors(point).map(|factor| factor.resized(rank)),
    );
    let noise = shape.map(|rows| unit(random.block_of(structure.scalar(), rows, rank)));
    // A move of Y moves both factors.
    let (lengths, moving) = match structure.is_psd() {
        true => (Pair::from_fn(|_| size.sqrt()), 2.0),
        false => (Pair::new(size, 1.0), 1.0),
    };
    let mut products = Pair::zeros(shape, rank);
    for distance in (0..20).map(|level| 0.5 / 4f64.powi(level)).chain([0.0]) {
        let mut x = centre.clone();
        for side in Side::BOTH {
            x[side].add(distance * lengths[side], &noise[side]);
        }
        structure.tie(&mut x);
        if problem.evaluate(&x, &mut products, None)?.is_none() {
            continue;
        }
        let (mut worst, products) = (0f64, products.scaled(moving));
        for &side in structure.sides() {
            let steepest = products[side]
                .clone()
                .scaled(1.0 / products[side].largest().max(1e-300));
            let aside = unit(random.block_of(structure.scalar(), shape[side], rank));
            let largest = products[side].dot(&unit(steepest.clone())).abs();
            for direction in [unit(steepest), aside] {
                let claimed = products[side].dot(&direction);
                // A random direction can be nearly flat by chance; its typical slope is the floor.
                let typical = largest / ((shape[side] * rank) as f64).sqrt();
                let gap = |slope: f64| {
                    (slope - claimed).abs()
                        / slope.abs().max(claimed.abs()).max(typical).max(1e-300)
                };
                let best = |slopes: &[f64]| {
                    slopes
                        .windows(2)
                        .map(|w| gap(w[0]).max(gap(w[1])))
                        .fold(f64::NAN, f64::min)
                };
                let slopes =
                    differences(problem, (&x, side, &direction), 16.0 * lengths[side], |s| {
                        best(s) < 1e-9
                    })?;
                if slopes.len() < 2 {
                    return Err(no_room().into());
                }
                worst = worst.max(best(&slopes));
            }
        }
        return Ok(worst);
    }
    Err(no_room().into())
}

fn no_room() -> crate::error::Error {
    error!(
        OutsideDomain,
        "f or its gradient is not defined around the current point; set a start inside the domain"
    )
}
