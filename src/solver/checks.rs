//! Whether the objective, the options and the callbacks go together, on every process.

use super::given::Given;
use super::handle::Solver;
use super::options::{Algorithm, LossKind, OffsetKind, Options, ScaleKind};
use crate::error::{Error, contain, ensure, error};
use crate::linalg::{Side, Structure};
use crate::objective::checksum;
use crate::runtime::{ensure_room, instruction_set};
use crate::table::Tunable;

pub fn no_objective() -> Error {
    error!(InvalidSetup, "there is no objective: set callbacks or data first")
}

fn open_choice(options: &Options) -> String {
    format!("the choice auto of option {}", options.nuclear_parts().open_option().unwrap_or_default())
}

impl Solver<'_> {
    /// Checks the set-up, and brings the point and the objective onto the same active lines.
    pub(super) fn check_setup(&mut self) -> Result<(), Error> {
        self.agree_on_setup()?;
        self.choose_lines()
    }

    /// Checks this process's set-up, and then that all processes have the same.
    fn agree_on_setup(&mut self) -> Result<(), Error> {
        let own = contain(|| self.check_own_setup());
        let Some(processes) = &mut self.processes else {
            return own;
        };
        // Zeros are skipped, since the processes may hold the same point on different active lines.
        let fingerprint = |side: Side| {
            let entries = self.point.basis[side].data().iter().chain(&self.point.sigma);
            let words = entries.filter(|&&x| x != 0.0).map(|x| x.to_bits());
            let lines = self.active[side].support(&self.point.basis[side]);
            checksum(words.chain(lines.map(|index| index as u64)))
        };
        let mut items = vec![
            ("m", self.active.left.full as f64),
            ("n", self.active.right.full as f64),
            ("max_rank", self.max_rank as f64),
            ("the structure", f64::from(self.structure as u8)),
            ("the form of the objective", self.given.as_ref().map_or(0.0, |given| f64::from(given.form_code()))),
            (
                "the start's checksum",
                ((fingerprint(Side::Left) ^ fingerprint(Side::Right).rotate_left(7)) >> 12) as f64,
            ),
            ("the processor's vector width", instruction_set() as f64),
        ];
        let bounds = self.parameters.iter().flat_map(|set| set.bounds.as_flattened());
        let parameters = checksum(self.point.parameters.iter().chain(bounds).map(|x| x.to_bits()));
        items.push(("the number of parameters", self.point.parameters.len() as f64));
        items.push(("the checksum of the parameters and their bounds", (parameters >> 12) as f64));
        items.extend(self.options.shared());
        items.push(("whether a solve is being resumed", f64::from(self.tuning.paused.is_some())));
        items.push(("whether a stage callback is set", f64::from(self.stage.is_some())));
        processes.agree(own, &items)
    }

    fn check_own_setup(&self) -> Result<(), Error> {
        let given = self.given.as_ref().ok_or_else(no_objective)?;
        self.check_constraints()?;
        self.check_parameters(given)?;
        self.check_structure()?;
        let options = &self.options;
        let method = self.options.method;
        let loss = self.options.loss;
        ensure!(
            options.nuclear == Tunable::Fixed(0.0) || method == Algorithm::Auto,
            InvalidSetup,
            "option nuclear is not smooth and needs method auto, but method is {method}"
        );
        ensure!(
            options.initial_rank == 0
                || matches!(method, Algorithm::Auto | Algorithm::Crfdr | Algorithm::Rfdr | Algorithm::P2gdr),
            InvalidSetup,
            "option initial_rank needs method auto, crfdr, rfdr or p2gdr, but method is {method}"
        );
        ensure!(
            loss == LossKind::Squared || !given.is_callback(),
            InvalidSetup,
            "option loss is {loss}, but a loss applies only to built-in data and the objective is a callback"
        );
        given.misfits.check(loss)?;
        self.check_table_options(given)?;
        self.check_preconditioner(given)?;
        if self.processes.is_some() {
            // One process could leave such a callback while the others wait in a product.
            ensure!(self.cone.is_none(), InvalidSetup, "a cone callback cannot be combined with crfdr_set_sum");
        }
        ensure_room(0);
        Ok(())
    }

    /// Refuses `what` unless X is any real matrix.
    pub(super) fn ensure_general(&self, what: &str) -> Result<(), Error> {
        let (set, methods) = match self.structure.is_psd() {
            true => ("positive semidefinite", "method auto"),
            false => ("complex", "method auto or crfdr"),
        };
        ensure!(
            self.structure == Structure::General,
            InvalidSetup,
            "{what} does not work for {set} matrices. They take {methods}, any callback objective or built-in data under loss squared, and weights, ridge, nuclear and nuclear_knee as numbers, restarts, a preconditioner and crfdr_set_sum"
        );
        Ok(())
    }

    fn check_structure(&self) -> Result<(), Error> {
        let options = &self.options;
        let method = self.options.method;
        let has_method = method == Algorithm::Auto || (method == Algorithm::Crfdr && !self.structure.is_psd());
        let uses = [
            (!has_method, format!("method {method}")),
            (options.loss != LossKind::Squared, format!("loss {}", options.loss)),
            (options.offsets != OffsetKind::None, "option offsets".into()),
            (options.scale != ScaleKind::None, "option scale".into()),
            (options.nuclear_parts().open_option().is_some(), open_choice(options)),
            (options.nuclear_balance != Tunable::Fixed(0.0), "option nuclear_balance".into()),
            (options.initial_rank > 0, "option initial_rank".into()),
            (self.cone.is_some(), "a cone callback".into()),
        ];
        uses.iter().filter(|used| used.0).try_for_each(|used| self.ensure_general(&used.1))
    }

    fn check_preconditioner(&self, given: &Given) -> Result<(), Error> {
        if self.preconditioner.is_some() {
            let method = self.options.method;
            ensure!(
                method == Algorithm::Auto,
                InvalidSetup,
                "a preconditioner needs method auto, but method is {method}"
            );
            ensure!(
                given.is_callback(),
                InvalidSetup,
                "a preconditioner needs a callback objective; for built-in data, auto builds its own"
            );
            ensure!(self.processes.is_none(), InvalidSetup, "a preconditioner cannot be combined with crfdr_set_sum");
        }
        Ok(())
    }

    /// The options that work on the values of built-in data.
    fn check_table_options(&self, given: &Given) -> Result<(), Error> {
        let options = &self.options;
        let has_offsets = options.offsets != OffsetKind::None;
        let is_scaled = options.scale != ScaleKind::None;
        let uses = [
            (has_offsets, "option offsets"),
            (is_scaled, "option scale"),
            (options.nuclear_parts().open_option().is_some(), &open_choice(options)),
        ];
        if let Some((_, what)) = uses.into_iter().find(|used| used.0) {
            ensure!(
                !given.is_callback(),
                InvalidSetup,
                "{what} needs the values of built-in data, but the objective is a callback"
            );
            ensure!(
                self.processes.is_none(),
                InvalidSetup,
                "{what} needs all the data on one process, and cannot be combined with crfdr_set_sum"
            );
        }
        if options.nuclear_balance != Tunable::Fixed(0.0) {
            ensure!(
                !given.is_callback(),
                InvalidSetup,
                "option nuclear_balance needs the samples of built-in data, but the objective is a callback"
            );
            ensure!(
                self.stage.is_none(),
                InvalidSetup,
                "option nuclear_balance cannot be combined with a stage callback"
            );
        }
        ensure!(
            !is_scaled || options.loss().is_of_residual(),
            InvalidSetup,
            "option scale needs loss squared or huber, but loss is {}, which has no residual to scale",
            options.loss
        );
        ensure!(
            has_offsets || options.offset_ridge.number() == 0.0,
            InvalidSetup,
            "option offset_ridge is set, but option offsets is none"
        );
        Ok(())
    }
}
