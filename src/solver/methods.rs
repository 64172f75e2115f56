//! The method that the options name.

use super::handle::Solver;
use super::options::{Algorithm, ConeKind, DirectionKind, LossKind, OffsetKind};
use super::run::State;
use super::stages::Stages;
use crate::geometry::SparseCone;
use crate::linalg::Random;
use crate::method::{
    Auto, Descent, Erfd, Guard, Hints, Hrtr, LineSearch, Map, Method, Pgd, ProjectedTangent,
    Restricted, Sparse,
};

impl<'user> Solver<'user> {
    fn hrtr(&self) -> Hrtr {
        let options = &self.options;
        let is_data = self
            .given
            .as_ref()
            .is_some_and(|given| !given.form.is_callback());
        Hrtr {
            radius_factor: if options.initial_step > 0.0 {
                options.initial_step
            } else {
                1.0
            },
            backtrack_factor: options.backtrack_factor,
            sufficient_decrease: options.sufficient_decrease,
            is_exact: is_data && self.processes.is_none() && options.offsets == OffsetKind::None,
            random: Random::new(options.seed),
        }
    }

    pub(super) fn fresh_state(&self) -> State<'user> {
        let options = &self.options;
        let cone = match (&self.cone, options.cone) {
            (Some((cone, kappa1)), _) => SparseCone::Own(cone.clone(), *kappa1),
            (None, ConeKind::Row) => SparseCone::Row,
            (None, ConeKind::Column) => SparseCone::Column,
            (None, ConeKind::Entry) => SparseCone::Entry,
        };
        let sparse = Sparse {
            cone,
            combined: options.direction == DirectionKind::Combined,
        };
        let name = options.method;
        let map: Box<dyn Map> = match name {
            Algorithm::Rfd | Algorithm::Rfdr => Box::new(Erfd {
                direction: Restricted,
                reduces: name == Algorithm::Rfdr,
            }),
            Algorithm::P2gd | Algorithm::P2gdr => Box::new(ProjectedTangent {
                reduces: name == Algorithm::P2gdr,
            }),
            Algorithm::Pgd => Box::new(Pgd),
            Algorithm::Hrtr => return State::new(Box::new(self.hrtr()), None),
            Algorithm::Auto | Algorithm::Crfd | Algorithm::Crfdr => Box::new(Erfd {
                direction: sparse,
                reduces: name != Algorithm::Crfd,
            }),
        };
        let search = LineSearch::new(
            options.initial_step,
            options.backtrack_factor,
            options.sufficient_decrease,
        );
        let descent = Descent { map, search };
        let method: Box<dyn Method> = match name {
            Algorithm::Auto => Box::new(Guard::new(
                Auto::new(Hints {
                    seed: options.seed ^ self.report.restarts.rotate_right(11),
                    is_steep: options.loss == LossKind::Poisson,
                    is_thorough: options.restarts > 0,
                }),
                descent,
            )),
            _ => Box::new(descent),
        };
        State::new(
            method,
            Stages::new(options, self.max_rank, self.point.rank()),
        )
    }
}
