//! The calls that set constraints and read their multipliers, and what constraints go with.

use std::rc::Rc;

use super::handle::Solver;
use super::input::{Positions, ensure_bounds, ensure_constraint_count, ensure_finite, ensure_len, ensure_sample_count};
use super::options::{Algorithm, LossKind, OffsetKind, Options, ScaleKind};
use crate::error::{Error, contain, ensure, error};
use crate::linalg::Pair;
use crate::objective::{Coefficient, Constraints, LinearConstraints, Normalisation};
use crate::runtime::{Buffer, Pool};
use crate::table::Tunable;

impl Solver<'_> {
    /// Asks for `lower[c] <= Re <A_c, X> <= upper[c]`, in the place of any earlier constraints. Each
    /// coefficient is the entry at its position of the A that `which` names, counting from the index base.
    pub fn set_constraints(
        &mut self,
        which: &[i64],
        positions: Positions,
        coefficients: &[f64],
        lower: &[f64],
        upper: &[f64],
    ) -> Result<(), Error> {
        let parts = self.structure.parts();
        let count = positions.count();
        let shape = self.active.full();
        ensure_sample_count(count * parts)?;
        ensure_constraint_count(lower.len())?;
        ensure_len("which", which.len(), count)?;
        ensure_len("coefficients", coefficients.len(), count * parts)?;
        ensure_len("upper", upper.len(), lower.len())?;
        let position = positions.checked(shape)?;
        let base = positions.index_base();
        if let Some(entry) = which.iter().position(|index| !(base..base + lower.len() as i64).contains(index)) {
            return Err(error!(
                InvalidArgument,
                "which[{entry}] is {}, but must be from {base} to {} with index_base {base}",
                which[entry],
                lower.len() as i64 - 1 + base
            ));
        }
        ensure_finite("coefficients", coefficients)?;
        ensure_bounds(lower, upper)?;

        let build = || {
            let coefficient = |part: usize| {
                let at = position(part / parts);
                Coefficient {
                    which: (which[part / parts] - base) as usize,
                    position: Pair::new(at.left * parts + part % parts, at.right),
                    number: coefficients[part],
                }
            };
            Rc::new(LinearConstraints::new(
                &Pool::new(self.options.threads.max(1)),
                Pair::new(shape.left * parts, shape.right),
                self.max_rank * parts,
                self.structure,
                (0..count * parts).map(coefficient),
                Buffer::collect(lower.iter().zip(upper).map(|(&lower, &upper)| [lower, upper])),
                base as usize,
            ))
        };
        self.linear_constraints = contain::<_, Error>(|| Ok((!lower.is_empty()).then(build)))?;
        self.forget_results();
        Ok(())
    }

    /// How many linear constraints there are.
    pub(crate) fn constraint_count(&self) -> usize {
        self.linear_constraints.as_ref().map_or(0, |constraints| constraints.len())
    }

    /// Writes the y for which the gradient plus the sum of `y[c] A_c` is stationary. All are NaN before a solve.
    pub fn multipliers(&self, multipliers: &mut [f64]) -> Result<(), Error> {
        ensure_len("multipliers", multipliers.len(), self.constraint_count())?;
        multipliers.fill(f64::NAN);
        if let Some((constraints, duals)) = self.linear_constraints.as_ref().zip(self.point.duals.as_ref()) {
            let scaled = duals.multipliers.iter().zip(&*constraints.norms);
            multipliers.iter_mut().zip(scaled).for_each(|(to, (y, norm))| *to = y / norm);
        }
        Ok(())
    }

    pub(super) fn constraints(&self) -> Constraints {
        let Options { unit_diagonal, trace, .. } = self.options;
        let normalisation = match unit_diagonal {
            0 => (trace > 0.0).then_some(Normalisation::Trace(trace)),
            size => Some(Normalisation::UnitDiagonal(size)),
        };
        Constraints { normalisation, linear: self.linear_constraints.clone() }
    }

    /// Whether X can meet the options `unit_diagonal` and `trace`.
    pub(super) fn check_normalisation(&self, options: &Options) -> Result<(), Error> {
        let size = options.unit_diagonal;
        let n = self.active.right.full;
        for (name, is_set) in [("unit_diagonal", size > 0), ("trace", options.trace > 0.0)] {
            ensure!(
                !is_set || self.structure.is_psd(),
                InvalidArgument,
                "option {name} needs the structure psd or hermitian_psd; other matrices take linear constraints, through crfdr_set_constraints"
            );
        }
        ensure!(
            size == 0 || n.is_multiple_of(size),
            InvalidArgument,
            "option unit_diagonal is {size}, but must divide n = {n}"
        );
        ensure!(
            size <= self.max_rank,
            InvalidArgument,
            "option unit_diagonal is {size}, but must be at most max_rank = {}, since X has at least that rank",
            self.max_rank
        );
        ensure!(
            size == 0 || options.trace == 0.0,
            InvalidArgument,
            "options unit_diagonal and trace cannot both be set, since a unit diagonal has the trace n; set one of them to 0 first"
        );
        Ok(())
    }

    /// Refuses what constraints do not go with.
    pub(super) fn check_constraints(&self) -> Result<(), Error> {
        let constraints = self.constraints();
        let options = &self.options;
        let has_knee = options.nuclear_knee != Tunable::Fixed(f64::INFINITY);
        let uses = [
            (options.method != Algorithm::Auto, format!("method {}", options.method)),
            (options.loss != LossKind::Squared, format!("loss {}", options.loss)),
            (options.offsets != OffsetKind::None, "option offsets".into()),
            (options.scale != ScaleKind::None, "option scale".into()),
            (options.nuclear == Tunable::Auto, "the choice auto of option nuclear".into()),
            (has_knee, "option nuclear_knee".into()),
            (options.nuclear_balance != Tunable::Fixed(0.0), "option nuclear_balance".into()),
            (options.initial_rank > 0, "option initial_rank".into()),
            (self.cone.is_some(), "a cone callback".into()),
            (self.preconditioner.is_some(), "a preconditioner".into()),
            (self.processes.is_some(), "crfdr_set_sum".into()),
        ];
        match uses.into_iter().find(|used| used.0 && constraints.is_any()) {
            Some((_, what)) => Err(error!(
                InvalidSetup,
                "{what} does not work with constraints. They take method auto, any callback objective, a linear one or built-in data under loss squared, and weights, ridge, nuclear as a number and restarts"
            )),
            None => Ok(()),
        }
    }
}
