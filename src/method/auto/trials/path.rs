//! The way to a tiny nuclear penalty. From a cold start, spare directions fit the samples, and a
//! tiny penalty is too weak ever to remove them. So the first cycles run under larger ones.

use super::trial::{Purpose, Scene, Trial, Verdict};
use crate::error::Flow;
use crate::geometry::Iterate;
use crate::linalg::Svd;
use crate::method::contract::Step;

/// The first penalty, over the norm of the gradient at the start.
const FIRST_SHARE: f64 = 1e-2;
/// Each is this many times the next. A penalty within this factor of the first needs no path.
const FACTOR: f64 = 10.0;
/// A penalty has done its work once stationarity is this share of it,
const ACCURACY: f64 = 0.1;
/// or after this many steps.
const MAX_STEPS: usize = 300;

pub struct Path;

/// Sets the trial going from `point`, under a nuclear penalty with this `threshold`.
fn set_out(trial: &mut Trial, scene: &mut Scene, point: Svd, threshold: f64) -> Flow<bool> {
    let penalty = *trial
        .penalty
        .insert(scene.problem.penalty.with_threshold(threshold));
    trial.aim = Some(scene.goal.rough(ACCURACY * threshold));
    trial.lead = scene
        .problem
        .under(penalty, |problem| Iterate::at(problem, point))?;
    trial.steps = 0;
    Ok(trial.lead.is_some())
}

impl Purpose for Path {
    /// There is no path unless the penalty is tiny beside what is left to fit.
    fn begin(&mut self, trial: &mut Trial, scene: &mut Scene) -> Flow<Verdict> {
        let (own, first) = (
            scene.problem.penalty.threshold(),
            FIRST_SHARE * scene.at.gradient_norm,
        );
        let is_tiny = own > 0.0 && first >= FACTOR * own;
        let goes_on = is_tiny && set_out(trial, scene, scene.at.point.clone(), first)?;
        Ok(Verdict::go_on_if(goes_on))
    }

    /// The end under each penalty is offered if it is better than the iterate.
    fn review(
        &mut self,
        trial: &mut Trial,
        scene: &mut Scene,
        next: Option<Step>,
    ) -> Flow<Verdict> {
        let (Some(lead), Some(aim), Some(penalty)) = (&mut trial.lead, trial.aim, trial.penalty)
        else {
            return Ok(Verdict::end(None));
        };
        let may_gain = match next.filter(|next| next.0.value < lead.value) {
            Some(next) => {
                *lead = next.0;
                true
            }
            None => scene.driver.retry(lead, &aim),
        };
        if may_gain && lead.stationarity(aim.bound) <= aim.tolerance {
            scene.problem.under(penalty, |problem| {
                lead.certify(problem, aim.bound, aim.tolerance)
            })?;
        }
        if may_gain && lead.stationarity(aim.bound) > aim.tolerance && trial.steps < MAX_STEPS {
            return Ok(Verdict::go_on_if(true));
        }
        let (point, lower) = (lead.point.clone(), penalty.threshold() / FACTOR);
        let end =
            Iterate::at(scene.problem, point.clone())?.filter(|end| end.value < scene.at.value);
        let is_needed = lower > scene.problem.penalty.threshold() && point.rank() < aim.bound;
        Ok(Verdict {
            offer: end.map(|end| Step(end, 1.0)),
            goes_on: is_needed && set_out(trial, scene, point, lower)?,
        })
    }
}
