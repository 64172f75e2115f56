//! The methods that the paper compares itself with, which truncate after each trial step.

use super::descent::{Map, from_truncation, lower};
use super::erfd::{Direction, Sparse};
use crate::error::Flow;
use crate::geometry::{Iterate, NewDirections, SparseCone, normal_projection, steepest_path};
use crate::linalg::{Operator, Pair, Side, Svd, Tall};
use crate::method::contract::Candidate;
use crate::method::goal::Goal;
use crate::method::line_search::LineSearch;
use crate::objective::{Gradient, Problem};

/// A step within the tangent space gains at most this many times step * s(X)^2.
const EXPLAINED: f64 = 10.0;

/// Takes the scale of the steps from a line that needs no large SVD.
fn calibrate(problem: &mut Problem, search: &mut LineSearch, at: &Iterate, bound: usize, combined: bool) -> Flow<()> {
    let path = match problem.variety().new_directions() {
        NewDirections::Positive => steepest_path(problem, at, at.rank() < bound)?,
        NewDirections::Any => Some(Sparse { cone: SparseCone::Row, combined }.path(problem, at, bound)?),
    };
    path.map_or(Ok(()), |mut path| search.calibrate(problem, at, &mut path, true))
}

/// Backtracks along a curve. `curve` gives the point at a step and the decrease that it promises.
fn along_curve(
    problem: &mut Problem,
    search: &mut LineSearch,
    at: &Iterate,
    bound: usize,
    speed: f64,
    mut curve: impl FnMut(&mut Problem, f64) -> Flow<(Svd, f64)>,
) -> Flow<Option<Candidate>> {
    if search.needs_calibration(true) {
        calibrate(problem, search, at, bound, true)?;
    }
    let mut latest = None;
    let found = search.backtrack(problem, at, true, speed * speed, speed, |problem, step| {
        let (point, promised) = curve(problem, step)?;
        let value = problem.value(&problem.factors(&point), &at.point.parameters)?;
        latest = Some(point);
        Ok(value.map(|value| (value, promised)))
    })?;
    Ok(found.zip(latest).map(|((step, value), point)| Candidate { point: at.point.moved_to(point), value, step }))
}

/// P2GD, and with `reduces` P2GDR.
pub struct ProjectedTangent {
    pub reduces: bool,
}

impl Map for ProjectedTangent {
    /// Moves along the projection onto the tangent cone, and truncates.
    fn plain(
        &self,
        problem: &mut Problem,
        search: &mut LineSearch,
        at: &Iterate,
        bound: usize,
    ) -> Flow<Option<Candidate>> {
        let context = problem.context;
        let basis = &at.point.basis;
        let normal = normal_projection(problem, at, bound)?;
        let stationarity = at.tangent_norm.hypot(normal.squares().sqrt());
        // X + step G = U (V S - step gradient' U)' - step (I - U U') gradient V V' + step normal.
        let mut across = at.products.left.clone().scaled(-1.0);
        across.project_out(&context.pool, &basis.left);
        let left = basis.left.beside(&across).beside(&normal.weighted(Side::Left));
        let rest = basis.right.beside(&normal.basis.right);
        along_curve(problem, search, at, bound, stationarity, |_, step| {
            let mut moved = at.point.weighted(Side::Right);
            moved.add(-step, &at.products.right);
            let factors = Pair::new(left.clone(), moved.beside(&rest.clone().scaled(step)));
            let point = Svd::of_product(context, &factors)?.truncated(bound);
            Ok((point, step * stationarity * stationarity))
        })
    }

    /// The best from every truncation that drops only singular values of at most Delta.
    fn reduced(
        &self,
        problem: &mut Problem,
        search: &mut LineSearch,
        at: &Iterate,
        goal: &Goal,
    ) -> Flow<Option<Candidate>> {
        let mut best = None;
        for rank in (0..at.rank()).rev() {
            if self.reduces && at.point.sigma[rank] <= goal.rank_threshold {
                best = lower(best, from_truncation(self, problem, search, at.point.truncated(rank), goal.bound)?);
            }
        }
        Ok(best)
    }
}

/// Projected gradient descent, on either variety.
pub struct Pgd;

/// The operator X - step * gradient.
struct Shifted<'g, 'a, 'user> {
    gradient: Gradient<'g, 'a, 'user>,
    point: &'g Svd,
    step: f64,
}

impl Operator for Shifted<'_, '_, '_> {
    fn shape(&self) -> Pair<usize> {
        self.gradient.shape()
    }

    fn guess(&self) -> Option<&Tall> {
        Some(&self.point.basis.left)
    }

    fn apply(&mut self, side: Side, block: &Tall) -> Flow<Tall> {
        let mut product = self.gradient.apply(side, block)?.scaled(-self.step);
        self.point.add_product(&self.gradient.context().pool, 1.0, side, block, &mut product);
        Ok(product)
    }
}

impl Map for Pgd {
    /// Truncates X - step * gradient.
    fn plain(
        &self,
        problem: &mut Problem,
        search: &mut LineSearch,
        at: &Iterate,
        bound: usize,
    ) -> Flow<Option<Candidate>> {
        let context = problem.context;
        let variety = problem.variety();
        let point = &at.point;
        let at_x = at.products.left.dot(&point.weighted(Side::Left));
        along_curve(problem, search, at, bound, at.gradient_norm, |problem, step| {
            let mut shifted = Shifted { gradient: at.gradient(problem)?, point, step };
            context.counts.large_svd.tick();
            let next = variety.project(context, &mut shifted, bound, point.top())?;
            let at_next = shifted.gradient.apply(Side::Left, &next.basis.right)?.dot(&next.weighted(Side::Left));
            Ok((next, (at_x - at_next).max(f64::MIN_POSITIVE)))
        })
    }

    fn reduced(&self, _: &mut Problem, _: &mut LineSearch, _: &Iterate, _: &Goal) -> Flow<Option<Candidate>> {
        Ok(None)
    }

    /// The map itself leaves a trap, by a step that gains far more than s(X) accounts for.
    fn escape(
        &self,
        problem: &mut Problem,
        search: &mut LineSearch,
        at: &Iterate,
        goal: &Goal,
    ) -> Flow<Option<Candidate>> {
        let has_no_way_out = at.excess.as_ref().is_some_and(|excess| excess.top() <= goal.tolerance);
        if has_no_way_out || !goal.is_near_lower_rank(&at.point) {
            return Ok(None);
        }
        // A step that was calibrated along the tangent space says little about leaving it.
        if search.needs_calibration(true)
            && let Some(lower) = Iterate::at(problem, at.point.truncated(goal.bound - 1))?
        {
            calibrate(problem, search, &lower, goal.bound, false)?;
        }
        let explained = |next: &Candidate| EXPLAINED * next.step * at.tangent_norm.powi(2) + goal.noise(at.value);
        let next = self.plain(problem, search, at, goal.bound)?;
        Ok(next.filter(|next| at.value - next.value > explained(next)))
    }
}
