//! The calls that set and read further parameters, and what those go with.

use super::given::Given;
use super::handle::Solver;
use super::input::{ensure_bounds, ensure_finite, ensure_len};
use super::options::Algorithm;
use crate::error::{Error, contain, ensure, error, short};
use crate::objective::{ParameterFunction, ParameterSet, Parameters};
use crate::runtime::Buffer;

impl<'user> Solver<'user> {
    /// Gives f further real unknowns, which begin at `start` and stay within any bounds. They replace
    /// earlier ones, and an empty `start` removes those.
    pub fn set_parameters(
        &mut self,
        start: &[f64],
        lower: Option<&[f64]>,
        upper: Option<&[f64]>,
        function: impl ParameterFunction + 'user,
    ) -> Result<(), Error> {
        ensure_finite("start", start)?;
        let (set, parameters) = contain::<_, Error>(|| {
            let filled = |name, given: Option<&[f64]>, free: f64| match given {
                Some(given) => ensure_len(name, given.len(), start.len()).map(|()| Buffer::from(given)),
                None => Ok(Buffer::collect(std::iter::repeat_n(free, start.len()))),
            };
            let lower = filled("lower", lower, f64::NEG_INFINITY)?;
            let upper = filled("upper", upper, f64::INFINITY)?;
            ensure_bounds(&lower, &upper)?;
            if let Some(i) = (0..start.len()).find(|&i| !(lower[i]..=upper[i]).contains(&start[i])) {
                return Err(error!(
                    InvalidArgument,
                    "start[{i}] is {}, but must be within its bounds, from {} to {}",
                    short(start[i]),
                    short(lower[i]),
                    short(upper[i])
                ));
            }
            let bounds = Buffer::collect(lower.iter().zip(&*upper).map(|(&lower, &upper)| [lower, upper]));
            Ok((ParameterSet::new(Box::new(function), bounds), Parameters::new(start)))
        })?;
        self.parameters = Some(set).filter(|_| !start.is_empty());
        self.point.parameters = parameters;
        self.forget_results();
        Ok(())
    }

    /// The further parameters of the current point.
    pub fn parameters(&self) -> &[f64] {
        &self.point.parameters
    }

    /// Refuses what parameters do not go with.
    pub(super) fn check_parameters(&self, given: &Given) -> Result<(), Error> {
        if self.parameters.is_some() {
            let method = self.options.method;
            ensure!(
                method == Algorithm::Auto,
                InvalidSetup,
                "parameters need method auto, but method is {method}, which is published for X alone"
            );
            ensure!(
                given.is_callback() && !given.is_linear(),
                InvalidSetup,
                "parameters need a callback objective, since a built-in one does not depend on them; for intercepts of built-in data, set the option offsets"
            );
        }
        Ok(())
    }
}
