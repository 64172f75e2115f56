//! The paper's retraction-free maps, for any choice of direction.

use std::cell::RefCell;

use super::descent::{Map, from_truncation};
use crate::error::Flow;
use crate::geometry::{Iterate, SearchPath, SparseCone, normal_projection, sketched_projection};
use crate::linalg::Random;
use crate::method::contract::Candidate;
use crate::method::goal::Goal;
use crate::method::line_search::LineSearch;
use crate::objective::Problem;

/// Line 1 of Algorithm 3.1: a direction of sufficient descent along which the rank stays bounded.
pub trait Direction {
    fn path(&self, problem: &mut Problem, at: &Iterate, bound: usize) -> Flow<SearchPath>;
}

/// RFD's direction: the projection onto the restricted tangent cone.
pub struct Restricted;

impl Direction for Restricted {
    fn path(&self, problem: &mut Problem, at: &Iterate, bound: usize) -> Flow<SearchPath> {
        Ok(SearchPath::restricted(at).plus_normal(&normal_projection(problem, at, bound)?))
    }
}

/// CRFD's direction (Definition 6.3), or with `combined` that of the last paragraph of section 6.
pub struct Sparse<'user> {
    pub cone: SparseCone<'user>,
    pub combined: bool,
}

impl Sparse<'_> {
    /// What the projection is added to.
    fn base(&self, at: &Iterate) -> SearchPath {
        if self.combined { SearchPath::restricted(at) } else { SearchPath::still(at) }
    }
}

impl Direction for Sparse<'_> {
    fn path(&self, problem: &mut Problem, at: &Iterate, bound: usize) -> Flow<SearchPath> {
        if at.rank() == bound {
            return Ok(SearchPath::restricted(at));
        }
        let (projection, slope) = self.cone.project(problem, at, bound)?;
        Ok(self.base(at).plus(&projection, slope))
    }
}

/// The direction of `auto`'s safeguard. It is CRFD's wherever that needs no sweep, or only a short
/// one for a cone of the caller's own.
pub struct Sweepless<'user> {
    pub sparse: Sparse<'user>,
    pub random: RefCell<Random>,
}

impl Direction for Sweepless<'_> {
    fn path(&self, problem: &mut Problem, at: &Iterate, bound: usize) -> Flow<SearchPath> {
        let serves_own_cone = matches!(self.sparse.cone, SparseCone::Own(..)) && !problem.norm_is_costly();
        if at.rank() == bound || problem.found.has_entries || serves_own_cone {
            return self.sparse.path(problem, at, bound);
        }
        let (projection, slope) = sketched_projection(problem, at, &mut self.random.borrow_mut())?;
        Ok(self.sparse.base(at).plus(&projection, slope))
    }
}

/// The ERFD map, and with `reduces` the ERFDR map. With [`Sparse`] these are Algorithms 7.1 and 7.2.
pub struct Erfd<D> {
    pub direction: D,
    pub reduces: bool,
}

impl<D: Direction> Map for Erfd<D> {
    /// Algorithm 3.1.
    fn plain(
        &self,
        problem: &mut Problem,
        search: &mut LineSearch,
        at: &Iterate,
        bound: usize,
    ) -> Flow<Option<Candidate>> {
        let path = self.direction.path(problem, at, bound)?;
        search.along(problem, at, path, at.rank() == bound)
    }

    /// Lines 2 to 4 of Algorithm 4.1.
    fn reduced(
        &self,
        problem: &mut Problem,
        search: &mut LineSearch,
        at: &Iterate,
        goal: &Goal,
    ) -> Flow<Option<Candidate>> {
        if !(self.reduces && goal.is_near_lower_rank(&at.point)) {
            return Ok(None);
        }
        from_truncation(self, problem, search, at.point.truncated(goal.bound - 1), goal.bound)
    }
}
