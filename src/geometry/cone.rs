//! Projections of the negative gradient onto the cheap cones that stand in for a large SVD.

use std::cell::RefCell;
use std::rc::Rc;

use super::iterate::Iterate;
use crate::error::{Error, Flow, Halt, ensure, error};
use crate::linalg::{Operator, Pair, Random, Scalar, Side, Svd, Tall, sketch};
use crate::objective::{Gradient, Problem};
use crate::runtime::Buffer;

/// A closed cone of matrices of low rank, as in the paper's Definition 6.3.
pub trait Cone {
    /// Writes factors of a projection of the negative gradient onto the cone, and returns how many
    /// columns they have. An error ends the solve, and quotes that code.
    fn project(&mut self, gradient: &mut GradientOperator, out: Projection) -> Result<i64, i32>;
}

/// Room for a projection `left * right'`, column-major.
#[non_exhaustive]
pub struct Projection<'a> {
    /// The highest rank allowed: the rank bound less the rank of X.
    pub capacity: usize,
    /// An m-by-`capacity` array of zeros.
    pub left: &'a mut [f64],
    /// An n-by-`capacity` array of zeros.
    pub right: &'a mut [f64],
}

/// The gradient at the current point, lent to a [`Cone`].
pub struct GradientOperator<'a> {
    operator: &'a mut dyn Operator,
    halt: Option<Halt>,
}

impl GradientOperator<'_> {
    /// The numbers of rows and columns of X.
    pub fn shape(&self) -> (usize, usize) {
        self.operator.shape().starting_at(Side::Left)
    }

    /// Writes the gradient, or its transpose, times `block` to `product`. Both are column-major.
    /// After an error other than a wrong size, the solve ends once the cone returns.
    pub fn product(&mut self, transpose: bool, block: &[f64], product: &mut [f64]) -> Result<(), Error> {
        let side = if transpose { Side::Right } else { Side::Left };
        let (rows, inner) = self.operator.shape().starting_at(side);
        let columns = block.len() / inner;
        ensure!(
            block.len() == inner * columns && product.len() == rows * columns,
            InvalidArgument,
            "block has {} entries and product {}, but they must be {inner}-by-p and {rows}-by-p",
            block.len(),
            product.len()
        );
        if self.halt.is_none() {
            let mut tall = Tall::zeros(inner, columns);
            tall.read_column_major(block);
            match self.operator.apply(side, &tall) {
                Ok(result) => result.write_column_major(product),
                Err(halt) => self.halt = Some(halt),
            }
        }
        match &self.halt {
            None => Ok(()),
            Some(Halt::Failed(error)) => Err(error.clone()),
            Some(_) => Err(error!(Callback, "the solve is stopping")),
        }
    }
}

/// The cones of the paper's Table 6.1, or the caller's own with its kappa1.
#[derive(Clone)]
pub enum SparseCone<'user> {
    Row,
    Column,
    Entry,
    Own(Rc<RefCell<dyn Cone + 'user>>, f64),
}

/// The projection of the negative gradient onto the matrices u v' with a given u, which power steps
/// find from a random start. With its inner product with the negative gradient.
///
/// It takes three products with one column each, where a cone takes a sweep through all unit vectors.
/// With a chance of at least 1 / 12, its squared norm is above that of the gradient over 6 min(m, n).
pub fn sketched_projection(problem: &mut Problem, at: &Iterate, random: &mut Random) -> Flow<(Svd, f64)> {
    let context = problem.context;
    context.counts.cone_projections.tick();
    let mut found = sketch(context, &mut at.gradient(problem)?, random, 1, 1)?;
    found.basis.left.scale(-1.0);
    let slope = found.squares();
    Ok((found, slope))
}

impl SparseCone<'_> {
    /// An SVD of a projection of the negative gradient, and its inner product with that.
    pub fn project(&self, problem: &mut Problem, at: &Iterate, bound: usize) -> Flow<(Svd, f64)> {
        problem.context.counts.cone_projections.tick();
        let mut gradient = at.gradient(problem)?;
        let shape = gradient.shape();
        let survey = gradient.survey(matches!(self, Self::Entry))?;
        let (side, index, line) = match self {
            Self::Row | Self::Column => {
                let side = if matches!(self, Self::Row) { Side::Left } else { Side::Right };
                let index = survey.strongest(side);
                (side, index, gradient.line(side, index)?)
            }
            Self::Entry => {
                let position = survey.largest_at;
                let mut line = Tall::unit_vectors(shape.right, position.right, 1).scaled(survey.largest);
                if at.structure.scalar() == Scalar::Complex {
                    line = gradient.line(Side::Left, position.left)?;
                    line.update(|j, _, part| part * f64::from(j == position.right));
                }
                (Side::Left, position.left, line)
            }
            Self::Own(cone, kappa1) => {
                let least = kappa1 * survey.norm().powi(2);
                return own_projection(&mut *cone.borrow_mut(), &mut gradient, bound - at.rank(), least);
            }
        };
        let squares = line.squares();
        if squares == 0.0 {
            return Ok((Svd::zero(shape), 0.0));
        }
        let norm = squares.sqrt();
        let unit = Tall::unit_vectors(shape[side], index, 1);
        let basis = Pair::with(side, unit, line.scaled(-1.0 / norm));
        Ok((Svd { basis, sigma: vec![norm] }, squares))
    }
}

/// Calls the caller's cone, and holds its answer to the rank and to the descent inequality.
fn own_projection(cone: &mut dyn Cone, gradient: &mut Gradient, capacity: usize, least: f64) -> Flow<(Svd, f64)> {
    const SLACK: f64 = 1.0 - 1e-9;
    let shape = gradient.shape();
    let context = gradient.context();
    let mut packed = shape.map(|rows| Buffer::<f64>::zeros(rows * capacity));
    let out = Projection { capacity, left: &mut packed.left, right: &mut packed.right };
    let mut lent = GradientOperator { operator: gradient, halt: None };
    let answer = cone.project(&mut lent, out);
    lent.halt.map_or(Ok(()), Err)?;
    let rank = answer.map_err(|code| error!(Callback, "the cone callback returned {code}"))?;
    ensure!(
        (0..=capacity as i64).contains(&rank),
        Callback,
        "the cone callback gave a projection of rank {rank}, but the rank bound leaves room for 0 to {capacity}"
    );
    let mut factors = Pair::zeros(shape, rank as usize);
    for side in Side::BOTH {
        factors[side].read_column_major(&packed[side]);
        ensure!(factors[side].is_finite(), Callback, "the cone callback gave factors that are not finite");
    }
    let projection = Svd::of_product(context, &factors)?;
    let slope = -gradient.apply(Side::Left, &factors.right)?.dot(&factors.left);
    ensure!(
        slope >= SLACK * least,
        Callback,
        "the cone callback fails the descent inequality: <G, -gradient> = {slope:.6e} is below kappa1 * |gradient|^2 = {least:.6e}"
    );
    ensure!(
        slope >= SLACK * projection.squares(),
        Callback,
        "the cone callback fails the descent inequality: <G, -gradient> = {slope:.6e} is below |G|^2 = {:.6e}, so G is not a projection",
        projection.squares()
    );
    Ok((projection, slope))
}
