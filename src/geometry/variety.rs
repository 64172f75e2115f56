//! The two sets that X may lie in, as far as their points and projections differ. Each serves real
//! and complex matrices alike.

use crate::error::{Error, Flow};
use crate::linalg::{
    Accuracy, FULL_ACCURACY, Leading, Operator, Pair, Random, Structure, Svd, Tall, dense_eigen, dense_svd,
    leading_triplets, positive_part, sketch,
};
use crate::objective::Problem;
use crate::runtime::Context;

/// Which factors the steps move.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FreeFactors {
    /// L and R, of L R'.
    Two,
    /// Y, of Y Y'. A move of it changes both sides, so its columns cannot be probed one side at a time,
    /// and the gradient of f adds to the curvature of them all.
    One,
}

/// Which directions can be added to a point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NewDirections {
    /// Any part of the negative gradient. So the gradient vanishes at a minimum below full rank.
    Any,
    /// Only its positive part. So a large gradient is no sign of a missing direction, and the excess tells.
    Positive,
}

/// A map that lowers f by a fixed amount near each point that is not stationary.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Safeguard {
    Crfdr,
    ProjectedGradient,
}

pub trait Variety {
    fn free_factors(&self) -> FreeFactors;

    fn new_directions(&self) -> NewDirections;

    fn safeguard(&self) -> Safeguard;

    /// A random point of the same rank, with every singular value at the smallest of `point`.
    fn scrambled(&self, context: &Context, point: &Svd, random: &mut Random) -> Result<Svd, Error> {
        let factors = point.basis.as_ref().map(|basis| random.block_of(basis.scalar(), basis.rows(), point.rank()));
        let mut scrambled = match self.free_factors() {
            FreeFactors::One => self.point(context, &factors)?,
            FreeFactors::Two => self.nearest(context, &factors)?,
        };
        scrambled.sigma.fill(point.sigma.last().copied().unwrap_or(0.0));
        Ok(scrambled)
    }

    /// The point with these factors, which are equal if the set needs that.
    fn point(&self, context: &Context, factors: &Pair) -> Result<Svd, Error>;

    /// The nearest point to the product of any factors.
    fn nearest(&self, context: &Context, factors: &Pair) -> Result<Svd, Error>;

    /// The nearest point of any rank to a whole matrix. It may have singular values of zero.
    fn nearest_to_dense(&self, matrix: &Tall) -> Result<Svd, Error>;

    /// The nearest point of rank at most `rank` to an operator, in which terms of size `scale` cancel.
    fn project(&self, context: &Context, operator: &mut dyn Operator, rank: usize, scale: f64) -> Flow<Svd>;

    /// A rough [`Self::project`], at the cost of so many power `steps`.
    fn sketch(
        &self,
        context: &Context,
        operator: &mut dyn Operator,
        random: &mut Random,
        rank: usize,
        steps: usize,
    ) -> Flow<Svd>;

    /// What the projection to rank 1 has above `threshold`, well enough to compare it with `tolerance`.
    fn excess(&self, context: &Context, operator: &mut dyn Operator, threshold: f64, tolerance: f64) -> Flow<Leading>;
}

pub fn variety(structure: Structure) -> &'static dyn Variety {
    if structure.is_psd() { &Psd } else { &BoundedRank }
}

impl Problem<'_, '_> {
    pub fn variety(&self) -> &'static dyn Variety {
        variety(self.traits.structure)
    }
}

/// X = U Sigma V'.
struct BoundedRank;

impl Variety for BoundedRank {
    fn free_factors(&self) -> FreeFactors {
        FreeFactors::Two
    }

    fn new_directions(&self) -> NewDirections {
        NewDirections::Any
    }

    fn safeguard(&self) -> Safeguard {
        Safeguard::Crfdr
    }

    fn point(&self, context: &Context, factors: &Pair) -> Result<Svd, Error> {
        Svd::of_spread_product(context, factors)
    }

    fn nearest(&self, context: &Context, factors: &Pair) -> Result<Svd, Error> {
        Svd::of_product(context, factors)
    }

    fn nearest_to_dense(&self, matrix: &Tall) -> Result<Svd, Error> {
        dense_svd(matrix).map(|(basis, sigma)| Svd { basis, sigma })
    }

    fn project(&self, context: &Context, operator: &mut dyn Operator, rank: usize, scale: f64) -> Flow<Svd> {
        leading_triplets(context, operator, rank, FULL_ACCURACY, scale)
    }

    fn sketch(
        &self,
        context: &Context,
        operator: &mut dyn Operator,
        random: &mut Random,
        rank: usize,
        steps: usize,
    ) -> Flow<Svd> {
        sketch(context, operator, random, rank, steps)
    }

    fn excess(&self, context: &Context, operator: &mut dyn Operator, threshold: f64, tolerance: f64) -> Flow<Leading> {
        // The error of a singular value is at most its residual.
        let accuracy = (0.1 * tolerance / threshold).clamp(1e-7, 0.03);
        let part = leading_triplets(context, operator, 1, accuracy, threshold)?.shrunk(threshold);
        Ok(Leading { part, has_converged: true })
    }
}

/// X = U Lambda U', with Lambda above 0. Operators are Hermitian.
struct Psd;

/// The error of an eigenvalue is about the square of its residual, so this is as good as exact.
const EXACT: Accuracy = Accuracy { relative: 1e-10, absolute: 0.0, threshold: 0.0, max_products: 3000 };

impl Variety for Psd {
    fn free_factors(&self) -> FreeFactors {
        FreeFactors::One
    }

    fn new_directions(&self) -> NewDirections {
        NewDirections::Positive
    }

    fn safeguard(&self) -> Safeguard {
        Safeguard::ProjectedGradient
    }

    fn point(&self, context: &Context, factors: &Pair) -> Result<Svd, Error> {
        Svd::of_square(context, &factors.left)
    }

    fn nearest(&self, context: &Context, factors: &Pair) -> Result<Svd, Error> {
        Svd::nearest_psd(context, factors)
    }

    fn nearest_to_dense(&self, matrix: &Tall) -> Result<Svd, Error> {
        let (vectors, values) = dense_eigen(matrix)?;
        let rounding = 8.0 * f64::EPSILON * values[0].max(-values[values.len() - 1]);
        let rank = values.partition_point(|&value| value > rounding);
        Ok(Svd::hermitian(vectors.resized(rank), values[..rank].to_vec()))
    }

    fn project(&self, context: &Context, operator: &mut dyn Operator, rank: usize, scale: f64) -> Flow<Svd> {
        let accuracy = Accuracy { absolute: EXACT.relative * scale, ..EXACT };
        Ok(positive_part(context, operator, &mut Random::new(0), rank, accuracy)?.part)
    }

    fn sketch(
        &self,
        context: &Context,
        operator: &mut dyn Operator,
        random: &mut Random,
        rank: usize,
        steps: usize,
    ) -> Flow<Svd> {
        let accuracy = Accuracy { max_products: 2 * steps + 1, ..EXACT };
        Ok(positive_part(context, operator, random, rank, accuracy)?.part)
    }

    fn excess(&self, context: &Context, operator: &mut dyn Operator, threshold: f64, tolerance: f64) -> Flow<Leading> {
        let accuracy =
            Accuracy { relative: 0.03, absolute: 0.5 * tolerance, threshold: threshold + tolerance, ..EXACT };
        let found = positive_part(context, operator, &mut Random::new(0), 1, accuracy)?;
        Ok(Leading { part: found.part.shrunk(threshold), ..found })
    }
}
