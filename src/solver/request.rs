//! Turns the options into what the lower layers take.

use super::handle::Solver;
use super::options::{Algorithm, ConeKind, DirectionKind, Options, ScaleKind};
use crate::geometry::{Safeguard, SparseCone, variety};
use crate::linalg::Random;
use crate::method::{
    Auto, Descent, Erfd, Guard, Hrtr, LineSearch, Map, Method, Notebook, Pgd, ProjectedTangent, Restricted, Sparse,
    Sweepless,
};
use crate::minimise::{MethodSettings, Schedule, Stop};
use crate::table::Request;

/// The method that the options name, for the run with this number.
fn method<'user>(
    options: &Options,
    cone: SparseCone<'user>,
    notebook: &Notebook,
    safeguard: Safeguard,
    restart: u64,
) -> Box<dyn Method + 'user> {
    let name = options.method;
    let combined = options.direction == DirectionKind::Combined;
    let map: Box<dyn Map> = match name {
        Algorithm::Rfd | Algorithm::Rfdr => Box::new(Erfd { direction: Restricted, reduces: name == Algorithm::Rfdr }),
        Algorithm::P2gd | Algorithm::P2gdr => Box::new(ProjectedTangent { reduces: name == Algorithm::P2gdr }),
        Algorithm::Pgd => Box::new(Pgd),
        Algorithm::Auto if safeguard == Safeguard::ProjectedGradient => Box::new(Pgd),
        Algorithm::Hrtr => {
            return Box::new(Hrtr {
                radius_factor: Some(options.initial_step).filter(|&step| step > 0.0).unwrap_or(1.0),
                backtrack_factor: options.backtrack_factor,
                sufficient_decrease: options.sufficient_decrease,
                random: Random::new(options.seed),
            });
        }
        Algorithm::Auto => {
            let random = Random::new(options.seed ^ restart).fork().into();
            Box::new(Erfd { direction: Sweepless { sparse: Sparse { cone, combined }, random }, reduces: true })
        }
        Algorithm::Crfd | Algorithm::Crfdr => {
            Box::new(Erfd { direction: Sparse { cone, combined }, reduces: name != Algorithm::Crfd })
        }
    };
    let search = LineSearch::new(options.initial_step, options.backtrack_factor, options.sufficient_decrease);
    if name != Algorithm::Auto {
        return Box::new(Descent { map, search });
    }
    let proposer = Auto::new(options.seed ^ restart.rotate_right(11), options.restarts > 0, notebook.clone());
    Box::new(Guard::new(proposer, Descent { map, search }))
}

impl<'user> Solver<'user> {
    pub(super) fn request(&self) -> Request<'user> {
        let options = &self.options;
        let kept = options.clone();
        let notebook = self.tuning.notebook.clone();
        let safeguard = variety(self.structure).safeguard();
        let cone = match (&self.cone, options.cone) {
            (Some((cone, kappa1)), _) => SparseCone::Own(cone.clone(), *kappa1),
            (None, ConeKind::Row) => SparseCone::Row,
            (None, ConeKind::Column) => SparseCone::Column,
            (None, ConeKind::Entry) => SparseCone::Entry,
        };
        Request {
            loss: options.loss(),
            ridge: options.ridge,
            nuclear: options.nuclear_parts(),
            offset_ridge: options.offset_ridge,
            offsets: options.offset_kinds(),
            is_scaled: options.scale != ScaleKind::None,
            constraints: self.constraints(),
            stop: Stop {
                absolute_tolerance: options.absolute_tolerance,
                target_value: options.target_value,
                settles: options.method == Algorithm::Auto && !options.tolerance.is_given,
                is_final: true,
                ..Stop::rough(options.tolerance.relative)
            },
            method: MethodSettings {
                build: Box::new(move |restart| method(&kept, cone.clone(), &notebook, safeguard, restart)),
                max_rank: self.max_rank,
                is_published: options.method != Algorithm::Auto,
                rank_threshold: options.rank_threshold,
                schedule: (options.initial_rank > 0).then_some(Schedule {
                    initial_rank: options.initial_rank,
                    rank_step: options.rank_step,
                    first_tolerance: options.stage_tolerance,
                    factor: options.stage_factor,
                }),
                restarts: options.restarts,
                seed: options.seed,
            },
        }
    }
}
