//! Calls the caller's preconditioner, and checks what it returns.

use super::contract::{Flaw, UNWRITTEN};
use super::problem::Problem;
use crate::error::{Flow, Refusal, error};
use crate::linalg::{Layout, Side, Tall};
use crate::runtime::Buffer;

fn packed(layout: Layout, tall: &Tall) -> Buffer<f64> {
    let mut packed = Buffer::zeros(tall.rows() * tall.width());
    tall.write_columns(layout, &mut packed, 0);
    packed
}

impl Problem<'_, '_> {
    /// The Z on `side` for a `basis` of the other side.
    pub fn precondition(&mut self, side: Side, basis: &Tall, block: &Tall) -> Flow<Result<Tall, Flaw>> {
        self.watch.check()?;
        let scalar = self.traits.structure.scalar();
        let basis = &*basis.promoted(scalar);
        let block = &*block.promoted(scalar);
        let Some(preconditioner) = &mut self.preconditioner else {
            return Ok(Err("there is none"));
        };
        let mut z = Buffer::zeros(block.rows() * block.width());
        z.fill(UNWRITTEN);
        let cancels = self.watch.cancels();
        let answer = preconditioner.solve(
            block.columns(),
            &packed(self.layout, basis),
            side == Side::Right,
            &packed(self.layout, block),
            &mut z,
        );
        match (answer, self.watch.cancelled_since(cancels)) {
            (Err(Refusal::Abort(code)), _) => {
                return Err(error!(Callback, "the preconditioner callback returned {code}").into());
            }
            (_, Some(halt)) => return Err(halt),
            (Err(Refusal::OutsideDomain), None) => return Ok(Err("it refused a point")),
            (Ok(()), None) => {}
        }
        let mut result = Tall::zeros_of(scalar, block.rows(), block.columns());
        result.read_columns(self.layout, &z, 0);
        Ok(match z.iter().find(|x| !x.is_finite()) {
            Some(x) if x.to_bits() == UNWRITTEN.to_bits() => Err("it left its output unwritten"),
            Some(_) => Err("it wrote NaN or an infinity"),
            None if !result.squares().is_finite() => Err("its output is too large to square"),
            None if result.dot(block) <= 0.0 && block.squares() > 0.0 => Err("it is not positive definite"),
            None => Ok(result),
        })
    }
}
