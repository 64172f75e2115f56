//! Raises the rank along the leading singular directions of the gradient, found by a sketch.

use super::newton;
use crate::error::Flow;
use crate::geometry::{Iterate, NewDirections, SearchPath};
use crate::linalg::{Operator, Pair, Random, Side, Svd, Tall, sketch};
use crate::method::auto::completion::{prior, spikes};
use crate::method::auto::general::metric::Metric;

use crate::method::goal::Goal;
use crate::method::line_search::best_step;
use crate::objective::{Flaw, Gradient, Problem};

/// Columns beyond those wanted. They sharpen the sketch, and show the level of its noise.
const SPARE_COLUMNS: usize = 3;
/// A sketch looks for this many directions, or for as many as X has.
const WANTED: usize = 21;
/// A direction stands out from the noise if it is this many times the sketch's weakest.
const GAP: f64 = 1.3;
/// A spectrum is flat within this factor.
const FLAT: f64 = 1.2;
/// Power steps under a nuclear penalty. Noisy data has a flat spectrum, and a blurred start costs
/// more iterations than these.
const NUCLEAR_STEPS: usize = 6;
/// Under a nuclear penalty no direction is added in vain, so a sketch looks for more.
const NUCLEAR_WANTED: usize = 32;
/// These serve at X = 0, where the strong directions are plain to see, and under a tolerance above
/// the next share of the penalty.
const ROUGH_STEPS: usize = 2;
const ROUGH_SHARE: f64 = 0.05;
/// The power steps, and the share of the strongest that a direction needs, where entries are missing.
const SPARSE_STEPS: usize = 3;
const SPARSE_SHARE: f64 = 0.6;
/// The same where all are seen, and there is no sampling noise to see through.
const FULL_STEPS: usize = 1;
const FULL_SHARE: f64 = 0.1;
/// The steps of a sketch that has no spare columns.
const PSD_STEPS: usize = 4;
/// A dual slack gets this many for each root of its condition number, up to the next many.
const SLACK_STEPS: f64 = 3.0;
const MOST_SLACK_STEPS: usize = 40;
/// General steps cope with weaker ones.
const OPAQUE_SHARE: f64 = 0.01;
/// The share that a direction of a preconditioned step needs: all that are not rounding.
const PRECONDITIONED_SHARE: f64 = 1e-13;
/// A sketch costs the same up to the next multiple of this many columns.
const VECTOR: usize = 4;
/// A direction with this many times the kurtosis of the strongest is sampling noise.
const SPIKY: f64 = 2.0;
/// Without a gap in the spectrum, the rank rises by at most one part in this many.
const BLIND_PARTS: usize = 4;
/// General steps cope with spare directions, and add this many for each that X has.
const BLIND_GROWTH: usize = 2;
/// Entries are ample if they would determine this many times the rank bound.
const AMPLE: usize = 4;
/// Clipped directions serve if they keep this share of the slope.
const CLIPPED_SLOPE: f64 = 0.1;

pub struct Growth {
    random: Random,
    /// The fewest directions to add next time. It doubles while the spectrum shows no gap.
    least: usize,
    /// The length of the latest step along new directions.
    step: Option<f64>,
}

/// The negative gradient in the variables of a metric, without which the most sampled or the
/// stiffest lines would pass for the leading directions.
struct Levelled<'g, 'a, 'user> {
    gradient: Gradient<'g, 'a, 'user>,
    metric: &'g Metric,
}

impl Operator for Levelled<'_, '_, '_> {
    fn shape(&self) -> Pair<usize> {
        self.gradient.shape()
    }

    fn apply(&mut self, side: Side, block: &Tall) -> Flow<Tall> {
        let pool = &self.gradient.context().pool;
        let mut block = block.clone().scaled(-1.0);
        self.metric[side.other()].to_x(pool, &mut block);
        let mut product = self.gradient.apply(side, &block)?;
        self.metric[side].pull_back(pool, &mut product);
        Ok(product)
    }
}

impl Growth {
    pub fn new(random: Random) -> Self {
        Self { random, least: 1, step: None }
    }

    /// A point of higher rank and lower value. The step to it also measures `curvature`.
    pub fn grow(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        goal: &Goal,
        metric: &Metric,
        curvature: &mut Option<f64>,
    ) -> Flow<Option<Svd>> {
        let room = goal.bound - at.rank();
        let adds_eigenvectors = problem.variety().new_directions() == NewDirections::Positive;
        let (term, slope) = if !problem.penalty.is_smooth() {
            self.above_penalty(problem, at, goal, room)?
        } else if (adds_eigenvectors || problem.costs.is_width_dear()) && prior::sees_all(problem) {
            self.all_strong(problem, at, metric, room)?
        } else {
            self.above_noise(problem, at, metric, room)?
        };
        // A sketch can miss a weak direction that the test of convergence has found.
        let (mut term, slope) = match &at.excess {
            Some(excess) if term.rank() == 0 => (excess.clone(), excess.squares()),
            _ => (term, slope),
        };
        if term.rank() == 0 {
            return Ok(None);
        }
        // An eigenvector keeps some of its random start where the gradient is zero, and no step undoes that.
        for &side in Side::BOTH.iter().filter(|_| adds_eigenvectors) {
            term.basis[side].update(|i, _, x| x * f64::from(problem.spread.share(side, i) > 0.0));
        }
        let mut path = SearchPath::still(at).plus(&term, slope);
        // Near a solution the gain can be too small for f to show, and the last step must serve.
        let unseen =
            self.step.filter(|step| step * slope < goal.noise(at.value) && goal.trusts(at.stationarity(goal.bound)));
        let step = match unseen {
            Some(step) => step,
            None => match best_step(problem, at, &mut path, self.step)? {
                Some((step, _)) => step,
                None => return Ok(None),
            },
        };
        self.step = Some(step);
        *curvature = Some(1.0 / step);
        let grown = problem.variety().point(problem.context, path.factors(step))?;
        Ok(Some(grown).filter(|grown| grown.rank() > 0))
    }

    /// As [`Self::grow`], along the Newton step of the caller's preconditioner.
    pub fn grow_preconditioned(
        &mut self,
        problem: &mut Problem,
        at: &Iterate,
        goal: &Goal,
        curvature: &mut Option<f64>,
    ) -> Flow<Result<Option<Svd>, Flaw>> {
        let width = (goal.bound - at.rank()).min(at.rank().max(WANTED));
        let found = newton::correction(problem, at, &mut self.random, width)?;
        let (term, mean) = match (found, newton::mean_curvature(problem, &mut self.random)?) {
            (Ok(term), Ok(mean)) => (term, mean),
            (Err(flaw), _) | (_, Err(flaw)) => return Ok(Err(flaw)),
        };
        let least_share = if prior::applies(problem) { SPARSE_SHARE } else { PRECONDITIONED_SHARE };
        let term = term.truncated(term.sigma.partition_point(|&sigma| sigma >= least_share * term.top()));
        let slope = -at.gradient(problem)?.apply(Side::Left, &term.basis.right)?.dot(&term.weighted(Side::Left));
        let mut path = SearchPath::still(at).plus(&term, slope);
        let Some((step, _)) = best_step(problem, at, &mut path, Some(1.0))? else {
            return Ok(Ok(None));
        };
        *curvature = Some(mean / step).filter(|curvature| curvature.is_normal()).or(*curvature);
        let grown = problem.variety().point(problem.context, path.factors(step))?;
        Ok(Ok(Some(grown).filter(|grown| grown.rank() > 0)))
    }

    /// With a nuclear penalty, every normal direction above it belongs in the solution.
    fn above_penalty(&mut self, problem: &mut Problem, at: &Iterate, goal: &Goal, room: usize) -> Flow<(Svd, f64)> {
        let context = problem.context;
        let nuclear = problem.penalty.threshold();
        let width = (room + SPARE_COLUMNS).min(at.rank().max(NUCLEAR_WANTED)).next_multiple_of(VECTOR);
        let is_rough = at.rank() == 0 || goal.tolerance > ROUGH_SHARE * nuclear;
        let steps = if is_rough { ROUGH_STEPS } else { NUCLEAR_STEPS };
        let found = sketch(context, &mut at.normal(problem)?, &mut self.random, width, steps)?;
        let mut term = found.truncated(room).shrunk(nuclear);
        // At X = 0 no test of convergence comes first, to find what the sketch has missed.
        if term.rank() == 0 && at.rank() == 0 && at.excess.is_none() {
            let variety = problem.variety();
            term = variety.excess(context, &mut at.normal(problem)?, nuclear, goal.tolerance)?.part;
        }
        let slope = term.squares();
        Ok((term, slope))
    }

    /// Adds all directions that lower f at once, but for a flat spectrum below a cliff, which is noise.
    /// That suits a positive semidefinite set, where too low a rank has many local minima. It also
    /// needs no more columns than the rank has room for.
    fn all_strong(&mut self, problem: &mut Problem, at: &Iterate, metric: &Metric, room: usize) -> Flow<(Svd, f64)> {
        let context = problem.context;
        let variety = problem.variety();
        let is_positive = variety.new_directions() == NewDirections::Positive;
        let steps = match at.excess.as_ref().filter(|excess| problem.traits.has_dual_slack() && excess.rank() > 0) {
            // Its negative eigenvalues are tiny beside the others, and take that many more steps to show.
            Some(excess) => {
                let typical = at.gradient_norm / (problem.shape.left as f64).sqrt();
                ((SLACK_STEPS * (typical / excess.top()).sqrt()) as usize).clamp(PSD_STEPS, MOST_SLACK_STEPS)
            }
            None if is_positive => PSD_STEPS,
            None => FULL_STEPS,
        };
        let wanted = room.min(at.rank().max(WANTED));
        let mut levelled = Levelled { gradient: at.gradient(problem)?, metric };
        let found = variety.sketch(context, &mut levelled, &mut self.random, wanted, steps)?;
        // What is below the error of the steps so far may be no more than that.
        let error = if metric.is_learned() || !is_positive { 0.0 } else { at.tangent_norm };
        let least = (OPAQUE_SHARE * found.top()).max(error);
        let strong = &found.sigma[..found.sigma.partition_point(|&sigma| sigma >= least)];
        let is_cliff = |&j: &usize| strong[j - 1] >= GAP * strong[j] && strong[j] < FLAT * strong[strong.len() - 1];
        let mut term = found.truncated((1..strong.len().saturating_sub(1)).find(is_cliff).unwrap_or(strong.len()));
        term.basis = metric.to_x(&context.pool, term.basis);
        let slope = term.squares();
        Ok((term, slope))
    }

    /// Otherwise only the directions that stand out are added. A spare direction added too
    /// early turns into a spike on a few rows, and never leaves.
    fn above_noise(&mut self, problem: &mut Problem, at: &Iterate, learned: &Metric, room: usize) -> Flow<(Svd, f64)> {
        let context = problem.context;
        let variety = problem.variety();
        let levelling = Metric::levelling(&problem.spread);
        let metric = Pair::from_fn(|side| match learned[side].is_identity() {
            true => levelling[side].clone(),
            false => learned[side].clone(),
        });
        let sparse = !prior::sees_all(problem);
        let is_opaque = !sparse && problem.traits.is_callback();
        let steps = if sparse { SPARSE_STEPS } else { FULL_STEPS };
        let least_share = if sparse { SPARSE_SHARE } else { FULL_SHARE };
        let width = (room.min(at.rank().max(WANTED)) + SPARE_COLUMNS).next_multiple_of(VECTOR);
        // With ample entries, a rough sketch in the idle columns of a lifted function will do.
        let is_narrow = problem.costs.is_width_dear() && problem.overdetermines(AMPLE * (at.rank() + room));
        let free_width = problem.traits.product_width;
        let most_determined = (at.rank()..=at.rank() + room).take_while(|&rank| problem.overdetermines(rank)).count();
        let mut levelled = Levelled { gradient: at.gradient(problem)?, metric: &metric };
        // A callback's gradient may be noisy too, and a sketch understates its last few values.
        // Where a wide product costs no more, further columns do the work of a power step.
        let (columns, steps) = match (is_opaque, free_width >= 4 * width) {
            _ if is_narrow => (room.min(width), FULL_STEPS),
            (_, true) => (4 * width, 1),
            (true, false) => (2 * width, 2),
            (false, false) => (width, steps),
        };
        let found = variety.sketch(context, &mut levelled, &mut self.random, columns, steps)?;

        let floor = found.sigma.get(width - 1).copied().unwrap_or(0.0);
        let least_share = if is_opaque {
            OPAQUE_SHARE
        } else if is_narrow {
            FULL_SHARE
        } else {
            least_share
        };
        let threshold = (least_share * found.top()).max(GAP * floor);
        let mut standing_out = found.sigma.partition_point(|&sigma| sigma >= threshold);
        if is_opaque {
            // The noise of a callback's gradient need not be flat, so each direction has a floor of its own.
            let sigma = |j: usize| found.sigma.get(j.min(width - 1)).copied().unwrap_or(0.0);
            let stands_out = |&j: &usize| sigma(j) >= GAP * sigma(j + SPARE_COLUMNS);
            standing_out = (0..standing_out).rfind(stands_out).map_or(0, |j| j + 1);
            if standing_out == 0 {
                standing_out = (BLIND_GROWTH * at.rank()).min(found.rank());
            }
            // A rank of its own for each of the last few would cost more than it saves.
            let last = standing_out.saturating_sub(1);
            if room <= last + SPARE_COLUMNS && GAP * sigma(room - 1) >= sigma(last) {
                standing_out = room;
            }
        }
        if sparse {
            // Sampling noise has strong directions too, but they sit on a few rows.
            let kurtoses = spikes::kurtoses(&found);
            let is_spread = |&j: &usize| kurtoses[j] < SPIKY * kurtoses[0];
            standing_out = (0..standing_out).take_while(is_spread).count();
        }

        // Once the rank can fit anything, to hold directions back only distorts the others.
        if sparse && standing_out >= most_determined {
            standing_out = room;
        }
        let mut term = found.truncated(standing_out.max(self.least).min(room));
        let doubled = (2 * self.least).min(1 + (at.rank() + term.rank()) / BLIND_PARTS);
        self.least = if standing_out == 0 { doubled } else { 1 };

        // The bases are no longer orthonormal after this, which the caller's SVD puts right.
        let mut slope = term.squares();
        term.basis = metric.to_x(&context.pool, term.basis);
        if sparse && term.rank() > 0 {
            let clipped = Svd { basis: spikes::clipped(&term.basis), sigma: term.sigma.clone() };
            let product = levelled.gradient.apply(Side::Left, &clipped.basis.right)?;
            let clipped_slope = -product.dot(&clipped.weighted(Side::Left));
            if clipped_slope > CLIPPED_SLOPE * slope {
                term = clipped;
                slope = clipped_slope;
            }
        }
        Ok((term, slope))
    }
}
