//! The paper's retraction-free maps, for any choice of direction.

use super::descent::{Map, from_truncation};
use crate::error::Flow;
use crate::geometry::{Iterate, Line, SparseCone, normal_projection};
use crate::method::contract::Candidate;
use crate::method::goal::Goal;
use crate::method::line_search::LineSearch;
use crate::objective::Problem;

/// Line 1 of Algorithm 3.1: a direction of sufficient descent along which the rank stays bounded.
pub trait Direction {
    fn line(&self, problem: &mut Problem, at: &Iterate, bound: usize) -> Flow<Line>;
}

/// RFD's direction: the projection onto the restricted tangent cone.
pub struct Restricted;

impl Direction for Restricted {
    fn line(&self, problem: &mut Problem, at: &Iterate, bound: usize) -> Flow<Line> {
        Ok(Line::restricted(at).plus_normal(&normal_projection(problem, at, bound)?))
    }
}

/// CRFD's direction (Definition 6.3), or with `combined` that of the last paragraph of section 6.
pub struct Sparse<'user> {
    pub cone: SparseCone<'user>,
    pub combined: bool,
}

impl Direction for Sparse<'_> {
    fn line(&self, problem: &mut Problem, at: &Iterate, bound: usize) -> Flow<Line> {
        if at.rank() == bound {
            return Ok(Line::restricted(at));
        }
        let (projection, slope) = self.cone.project(problem, at, bound)?;
        let line = if self.combined { Line::restricted(at) } else { Line::still(at) };
        Ok(line.plus(&projection, slope))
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
        let line = self.direction.line(problem, at, bound)?;
        search.along(problem, at, line, at.rank() == bound)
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
