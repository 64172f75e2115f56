//! The constraints that a change of variables meets exactly: X becomes B^-1/2 X B^-1/2, where B holds
//! its diagonal blocks, or is its trace over the wanted one.

use crate::error::{Error, ensure};
use crate::linalg::{DiagonalBlocks, Random, Scalar, Svd, Tall, has_orthonormal_rows, orthonormalise_rows};
use crate::runtime::{Context, Pool};

/// A trace is right if it is within this share.
const ROUNDING: f64 = 1e-13;
/// Random rows are all but dependent once in millions of draws.
const DRAWS: usize = 10;

#[derive(Clone, Copy, PartialEq)]
pub enum Normalisation {
    /// The diagonal blocks of this size are identities.
    UnitDiagonal(usize),
    Trace(f64),
}

impl Normalisation {
    /// No feasible X has a lower rank.
    pub fn least_rank(self) -> usize {
        match self {
            Self::UnitDiagonal(size) => size,
            Self::Trace(_) => 1,
        }
    }

    /// Whether Y Y' is feasible, to rounding.
    pub fn holds(self, pool: &Pool, y: &Tall) -> bool {
        match self {
            Self::UnitDiagonal(size) => has_orthonormal_rows(pool, y, size),
            Self::Trace(trace) => (y.squares() / trace - 1.0).abs() <= ROUNDING,
        }
    }

    /// Makes Y Y' feasible, and leaves a Y that is so as it is. Returns false where B is singular.
    pub fn apply(self, pool: &Pool, y: &mut Tall) -> bool {
        match self {
            Self::UnitDiagonal(size) => orthonormalise_rows(pool, y, size).is_empty(),
            Self::Trace(trace) => {
                let excess = y.squares() / trace;
                if excess.is_normal() && (excess - 1.0).abs() > ROUNDING {
                    y.scale(excess.sqrt().recip());
                }
                excess.is_normal()
            }
        }
    }

    /// Leaves of `moves` what keeps the feasible `y` so, to first order.
    pub fn project(self, pool: &Pool, y: &Tall, moves: &mut Tall) {
        match self {
            Self::UnitDiagonal(size) => DiagonalBlocks::default().remove(pool, size, moves, y),
            Self::Trace(trace) => moves.add(-moves.dot(y) / trace, y),
        }
    }

    /// As [`Self::apply`], for a point. `None` where B is singular.
    pub fn of_point(self, context: &Context, point: &Svd) -> Result<Option<Svd>, Error> {
        let mut y = point.root();
        if self.holds(&context.pool, &y) {
            return Ok(Some(point.clone()));
        }
        self.apply(&context.pool, &mut y).then(|| Svd::of_square(context, &y)).transpose()
    }

    /// A feasible point for any `point`. Where B is singular, it has random rows, and at least this `rank`.
    pub fn completed(
        self,
        context: &Context,
        scalar: Scalar,
        point: &Svd,
        rank: usize,
        random: &mut Random,
    ) -> Result<Svd, Error> {
        if let Some(feasible) = self.of_point(context, point)? {
            return Ok(feasible);
        }
        let mut y = point.root().promoted(scalar).resized(rank.max(point.rank()).max(self.least_rank()));
        let mut draw = |y: &mut Tall, row: usize| y.row_mut(row).fill_with(|| random.normal());
        match self {
            Self::Trace(_) => (0..y.rows()).for_each(|row| draw(&mut y, row)),
            Self::UnitDiagonal(size) => {
                for _ in 0..DRAWS {
                    let singular = orthonormalise_rows(&context.pool, &mut y, size);
                    if singular.is_empty() {
                        break;
                    }
                    singular.into_iter().flat_map(|first| first..first + size).for_each(|row| draw(&mut y, row));
                }
            }
        }
        ensure!(self.apply(&context.pool, &mut y), Numerical, "no feasible start is within the range of a double");
        Svd::of_square(context, &y)
    }
}
