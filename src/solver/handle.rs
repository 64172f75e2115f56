//! The public handle, and the calls that read its results.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::best_point::PointFunction;
use super::given::Given;
use super::input::{MAX_SIDE, Positions, ensure_len};
use super::options::Options;
use super::report::{INFO, Report};
use super::setting::find;
use crate::error::{Error, contain, ensure};
use crate::geometry::{Cone, Point};
use crate::linalg::{Pair, Side, Structure, Svd};
use crate::minimise::{StageFunction, Status};
use crate::objective::{Active, Axis, LineCounts, LinearConstraints, ParameterSet, Preconditioner, Processes};
use crate::runtime::ensure_room;
use crate::table::{Offsets, Tuning};

/// A shape is refused if its factors would not fit in memory at `max_rank`, or at this rank if that
/// is lower: a caller may give a far higher bound than the answer will need.
const MODEST_RANK: usize = 16;

/// Stops a running solve from another thread.
#[derive(Clone, Debug, Default)]
pub struct Canceller(pub(super) Arc<AtomicUsize>);

impl Canceller {
    /// Ends the solve, and discards an evaluation that is under way. Has no effect on a later solve.
    pub fn cancel(&self) {
        self.0.fetch_add(1, Ordering::Relaxed);
    }
}

/// A problem, its options and its current point. Matrices are packed and column-major. A call
/// that fails to set something changes nothing.
pub struct Solver<'user> {
    /// The lines of X that `point` holds.
    pub(super) active: Active,
    pub(super) structure: Structure,
    pub(super) max_rank: usize,
    pub(super) options: Options,
    pub(super) given: Option<Given<'user>>,
    pub(super) linear_constraints: Option<Rc<LinearConstraints>>,
    pub(super) parameters: Option<ParameterSet<'user>>,
    pub(super) point: Point,
    pub(super) offsets: Offsets,
    /// What a balance rests on, with the lines that it is for.
    pub(super) counts: Option<(Active, LineCounts)>,
    pub(super) tuning: Tuning<'user>,
    pub(super) report: Report,
    pub(super) message: String,

    pub(super) canceller: Canceller,
    pub(super) processes: Option<Processes<'user>>,
    pub(super) cone: Option<(Rc<RefCell<dyn Cone + 'user>>, f64)>,
    pub(super) preconditioner: Option<Box<dyn Preconditioner + 'user>>,
    pub(super) progress: Option<Box<PointFunction<'user>>>,
    pub(super) stage: Option<Box<StageFunction<'user>>>,
    pub(super) log: Box<dyn FnMut(&str) + 'user>,
}

impl Solver<'_> {
    /// A problem over `m`-by-`n` matrices of rank at most `max_rank`, at X = 0.
    pub fn new(m: usize, n: usize, max_rank: usize) -> Result<Self, Error> {
        Self::new_structured(m, n, max_rank, Structure::General)
    }

    /// As [`Self::new`], over the matrices that have this `structure`.
    pub fn new_structured(m: usize, n: usize, max_rank: usize, structure: Structure) -> Result<Self, Error> {
        ensure!(
            m == n || !structure.is_psd(),
            InvalidArgument,
            "m is {m} and n is {n}, but a positive semidefinite matrix is square"
        );
        for (name, size) in [("m", m), ("n", n)] {
            ensure!(
                (1..=MAX_SIDE).contains(&size),
                InvalidArgument,
                "{name} is {size}, but must be from 1 to {MAX_SIDE}"
            );
        }
        let shape = Pair::new(m, n);
        ensure!(
            (1..=shape.min()).contains(&max_rank),
            InvalidArgument,
            "max_rank is {max_rank}, but must be from 1 to min(m, n) = {}",
            shape.min()
        );
        let active = contain::<_, Error>(|| {
            let entries = (m + n).saturating_mul(max_rank.min(MODEST_RANK));
            ensure_room(entries.saturating_mul(structure.parts() * size_of::<f64>()));
            Ok(shape.map(|full| match structure {
                Structure::General => Axis::of(full, 1, 0..0),
                _ => Axis::all(full),
            }))
        })?;
        Ok(Self {
            structure,
            max_rank,
            options: Options::default(),
            given: None,
            parameters: None,
            linear_constraints: None,
            point: contain::<_, Error>(|| Ok(Point::new(Svd::zero(active.kept()))))?,
            active,
            offsets: contain::<_, Error>(|| Ok(Offsets::none(shape)))?,
            counts: None,
            tuning: Tuning::default(),
            report: Report::new(max_rank),
            message: String::new(),

            canceller: Canceller::default(),
            processes: None,
            cone: None,
            preconditioner: None,
            progress: None,
            stage: None,
            log: Box::new(|line| println!("{line}")),
        })
    }

    /// The numbers of rows and columns of X.
    pub fn shape(&self) -> (usize, usize) {
        self.active.full().starting_at(Side::Left)
    }

    /// Which matrices X may be.
    pub fn structure(&self) -> Structure {
        self.structure
    }

    /// The bound on the rank.
    pub fn max_rank(&self) -> usize {
        self.max_rank
    }

    /// A handle that stops this solver's solves.
    pub fn canceller(&self) -> Canceller {
        self.canceller.clone()
    }

    /// How the latest solve ended.
    pub fn status(&self) -> Status {
        self.report.status
    }

    /// Why the latest solve ended.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// A figure of the latest solve, such as `value` or `iterations`.
    pub fn info(&self, name: &str) -> Result<f64, Error> {
        let names = INFO.iter().map(|(name, _)| name.to_str().unwrap_or_default());
        Ok(INFO[find("info", name, names)?].1(&self.report))
    }

    /// The positive singular values of the current point, in descending order. Their number is
    /// its rank.
    pub fn singular_values(&self) -> &[f64] {
        &self.point.sigma
    }

    /// Writes the m-by-rank U of the current point's thin SVD.
    pub fn left_vectors(&self, u: &mut [f64]) -> Result<(), Error> {
        self.vectors(Side::Left, "u", u)
    }

    /// Writes the n-by-rank V of the current point's thin SVD.
    pub fn right_vectors(&self, v: &mut [f64]) -> Result<(), Error> {
        self.vectors(Side::Right, "v", v)
    }

    fn vectors(&self, side: Side, name: &str, out: &mut [f64]) -> Result<(), Error> {
        let basis = self.point.basis[side].promoted(self.structure.scalar());
        ensure_len(name, out.len(), self.active[side].full * basis.width())?;
        self.active[side].write(&basis, out);
        Ok(())
    }

    /// Writes the predictions at `positions`: the entries of the current point, with any offsets
    /// and scales applied.
    pub fn entries(&self, positions: Positions, out: &mut [f64]) -> Result<(), Error> {
        let parts = self.structure.parts();
        ensure_len("out", out.len(), positions.count() * parts)?;
        let position = positions.checked(self.active.full())?;
        let Svd { basis, sigma } = &*self.point;
        if parts == 2 {
            for (sample, out) in out.as_chunks_mut::<2>().0.iter_mut().enumerate() {
                let rows = Pair::from_fn(|side| basis[side].row(position(sample)[side]).as_chunks::<2>().0);
                let terms = rows.left.iter().zip(rows.right).zip(sigma);
                *out = terms.fold([0.0; 2], |[re, im], (([a, b], [c, d]), sigma)| {
                    [re + sigma * (a * c + b * d), im + sigma * (b * c - a * d)]
                });
            }
            return Ok(());
        }
        let entry = |at: Pair<usize>| {
            let terms = basis.left.row(at.left).iter().zip(basis.right.row(at.right)).zip(sigma);
            terms.fold(0.0, |sum, ((u, v), sigma)| sum + u * sigma * v)
        };
        for (sample, out) in out.iter_mut().enumerate() {
            let at = position(sample);
            *out = self.offsets.predict(at, self.active.place(at).map_or(0.0, entry));
        }
        Ok(())
    }
}
