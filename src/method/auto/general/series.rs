//! The probes of one side, which learn its curvature P.
//!
//! On a long side they first scale the rows, then collect the directions in which P is largest, and
//! last fit P within those. On a short side the directions are all that there are.

use super::fit::{Response, fit};
use super::scaling::{Scaling, Stage};
use crate::error::Flow;
use crate::geometry::FreeFactors;
use crate::linalg::{Random, Side, Tall, orthonormal};
use crate::objective::Problem;
use crate::runtime::Buffer;

/// The columns of moves for each direction that is fitted, and in all for the scales of the rows.
const OVERSAMPLING: usize = 3;
const ROW_COLUMNS: usize = 24;
/// A round for those scales alone may be wasted, and takes fewer.
const LONE_ROW_COLUMNS: usize = 12;
/// A first round fits this many directions, and a later one the next many. No piece of that fit
/// keeps a cancel waiting for long.
const FIRST_DIRECTIONS: usize = 128;
const MOST_DIRECTIONS: usize = 256;
/// The directions of one side take at most this many doubles.
const MOST_DOUBLES: usize = 1 << 23;
/// A basis has at most this many columns, and two factors that wide this many entries.
const MAX_WIDTH: usize = 128;
const MAX_ENTRIES: usize = 1 << 21;
/// A scaling is taken if it divides the misfit by this, and lowers it by the next besides. Chance
/// alone divides it by a little over 1.
const WORTHWHILE_FACTOR: f64 = 1.5;
const WORTHWHILE_FALL: f64 = 0.01;
/// P has leading directions if those so far hold this many times their share of a new change.
const CONCENTRATION: f64 = 2.0;
/// All other directions get the curvature that this share of the fitted ones is below. The least of
/// them are mixed with the others, and so understate it.
const REST_QUANTILE: f64 = 0.25;

/// How much a round of probes learns.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Depth {
    /// The scales of the rows alone, which take few calls.
    Rows,
    First,
    Further,
}

/// What it takes to learn one side's scaling.
#[derive(Clone, Copy)]
pub struct Effort {
    rows: usize,
    pub directions: usize,
    /// The columns of each probe.
    pub width: usize,
}

impl Effort {
    /// At a point of this `rank`, to follow `scaling`.
    pub fn new(problem: &Problem, side: Side, rank: usize, scaling: &Scaling, depth: Depth) -> Self {
        let (rows, across) = problem.shape.starting_at(side);
        let wanted = match depth {
            Depth::Rows => 0,
            Depth::First => FIRST_DIRECTIONS,
            Depth::Further => MOST_DIRECTIONS,
        };
        let room = (MOST_DOUBLES / (rows * problem.traits.structure.parts())).saturating_sub(scaling.directions());
        // A side that is hardly longer costs as much in part as it does whole.
        let directions = if rows <= (wanted + wanted / 2).min(MOST_DIRECTIONS) { rows } else { wanted.min(room) };
        let widest = match problem.variety().free_factors() {
            FreeFactors::One => rank,
            FreeFactors::Two => problem
                .traits
                .max_columns
                .min(across)
                .min(directions.max(ROW_COLUMNS))
                .min(MAX_WIDTH)
                .min(MAX_ENTRIES / (rows + across)),
        };
        let [narrow, wide] = [problem.traits.call_width(rank).min(widest), widest].map(|width| Self {
            rows,
            directions,
            width: width.max(rank),
        });
        if narrow.seconds(problem) < wide.seconds(problem) { narrow } else { wide }
    }

    fn is_full(self) -> bool {
        self.directions == self.rows
    }

    fn row_probes(self) -> usize {
        let columns = if self.directions == 0 { LONE_ROW_COLUMNS } else { ROW_COLUMNS };
        if self.is_full() { 0 } else { columns.div_ceil(self.width) }
    }

    fn fitting_probes(self) -> usize {
        if self.directions == 0 {
            return 0;
        }
        // The curvature on the basis is fitted too.
        (OVERSAMPLING * self.directions.max(self.width)).div_ceil(self.directions.min(self.width)) + 1
    }

    pub fn seconds(self, problem: &Problem) -> f64 {
        /// The SVDs of a fit, and the products with all directions that each of them costs.
        const SVDS: f64 = 6.0;
        const PRODUCTS: f64 = 12.0;
        let Self { rows, directions, width } = self;
        let collecting = if self.is_full() { 0 } else { directions.div_ceil(width) };
        let calls = 1 + self.row_probes() + collecting + self.fitting_probes();
        let costs = problem.costs;
        calls as f64 * costs.call(width)
            + SVDS * (costs.svd(directions) + costs.svd(width))
            + PRODUCTS * costs.product(rows, directions, directions)
    }
}

enum Phase {
    Rows,
    Directions,
    Fitting,
    Done,
}

/// What a series has shown.
pub struct Learned {
    /// If one fits clearly better than none.
    pub stage: Option<Stage>,
    /// How many random measurements would give the misfit that the probes had.
    pub measurements: f64,
    /// The condition number of the other side on the basis, if that was fitted.
    pub across: Option<f64>,
    /// The misfit that the scales of the rows leave, if they are all that was learned.
    pub rest: Option<f64>,
}

pub struct Series {
    effort: Effort,
    phase: Phase,
    /// Those of the present phase. While fitting, they are in terms of the directions.
    responses: Vec<Response>,
    row_scales: Option<Buffer<f64>>,
    /// Without and with those scales.
    row_misfits: [f64; 2],

    /// In the scaled rows. `None` on a short side.
    directions: Option<Tall>,
}

fn is_worthwhile(before: f64, after: f64) -> bool {
    before > WORTHWHILE_FACTOR * after + WORTHWHILE_FALL
}

impl Series {
    pub fn new(effort: Effort) -> Self {
        Self {
            effort,
            phase: if effort.is_full() { Phase::Fitting } else { Phase::Rows },
            responses: Vec::new(),
            row_scales: None,
            row_misfits: [0.0; 2],
            directions: (!effort.is_full()).then(|| Tall::zeros(effort.rows, 0)),
        }
    }

    pub fn is_done(&self) -> bool {
        matches!(self.phase, Phase::Done)
    }

    /// The next move, in the terms in which [`Self::take_in`] wants it and as rows.
    pub fn next_move(&self, problem: &Problem, random: &mut Random) -> (Tall, Tall) {
        let scalar = problem.traits.structure.scalar();
        let within = self.directions.as_ref().filter(|_| matches!(self.phase, Phase::Fitting));
        let drawn = random.block_of(scalar, within.map_or(self.effort.rows, Tall::columns), self.effort.width);
        let mut moved =
            within.map_or_else(|| drawn.clone(), |directions| directions.times(&problem.context.pool, &drawn));
        moved.scale_rows(self.row_scales.as_deref().unwrap_or_default());
        (drawn, moved)
    }

    pub fn take_in(&mut self, problem: &Problem, moves: Tall, mut changes: Tall) {
        let pool = &problem.context.pool;
        changes.scale_rows(self.row_scales.as_deref().unwrap_or_default());
        match self.phase {
            Phase::Rows => {
                self.responses.push(Response { moves, changes });
                if self.responses.len() == self.effort.row_probes() {
                    self.scale_rows(problem);
                }
            }
            Phase::Directions => self.collect(problem, changes),
            Phase::Fitting | Phase::Done => {
                if let Some(directions) = &self.directions {
                    changes = directions.gram(pool, &changes);
                }
                self.responses.push(Response { moves, changes });
                if self.responses.len() == self.effort.fitting_probes() {
                    self.phase = Phase::Done;
                }
            }
        }
    }

    fn scale_rows(&mut self, problem: &Problem) {
        let all = Response::side_by_side(&std::mem::take(&mut self.responses));
        let scales = all.row_scales();
        let before = all.misfit();
        let after = all.misfit_under(&problem.context.pool, &Scaling::diagonal(scales.clone()));
        self.row_misfits = [before, after];
        self.row_scales = Some(scales).filter(|_| is_worthwhile(before, after));
        self.phase = Phase::Directions;
        // Without the scales, these changes are the first directions.
        if self.effort.directions == 0 {
            self.phase = Phase::Done;
        } else if self.row_scales.is_none() {
            self.collect(problem, all.changes);
        }
    }

    /// Adds a change to the directions, whose span is all that C leaves of P times the moves.
    fn collect(&mut self, problem: &Problem, changes: Tall) {
        let pool = &problem.context.pool;
        let Effort { rows, directions: wanted, .. } = self.effort;
        let Some(directions) = &mut self.directions else { return };
        let before = directions.columns();
        let held = directions.gram(pool, &changes).squares() / changes.squares();
        let chance = before as f64 / rows as f64;
        if before >= ROW_COLUMNS && held < CONCENTRATION * chance * (1.0 - held) / (1.0 - chance) {
            self.phase = Phase::Done;
            return;
        }
        if let Some(new) = orthonormal(pool, changes, &[directions]) {
            *directions = directions.beside(&new.resized(new.columns().min(wanted - before)));
        }
        if directions.columns() == wanted || directions.columns() == before {
            self.effort.directions = directions.columns();
            self.phase = if directions.columns() > 0 { Phase::Fitting } else { Phase::Done };
        }
    }

    pub fn finish(self, problem: &Problem) -> Flow<Learned> {
        let Effort { rows, width, .. } = self.effort;
        let mut learned = Learned {
            stage: self.row_scales.clone().map(Stage::diagonal),
            measurements: (rows * width) as f64 / self.row_misfits[0],
            across: None,
            rest: self.responses.is_empty().then_some(self.row_misfits[1]),
        };
        if self.responses.iter().all(|each| each.changes.largest() == 0.0) {
            return Ok(learned);
        }
        let fitted = fit(problem, &self.responses)?;
        learned.across = Some(fitted.across);
        if self.directions.is_none() {
            learned.measurements = (rows * width) as f64 / fitted.before;
        }
        if is_worthwhile(fitted.before, fitted.after) {
            learned.stage = Some(match self.directions {
                None => fitted.stage,
                Some(directions) => spread_out(problem, fitted.stage, &directions, self.row_scales),
            });
        }
        Ok(learned)
    }
}

/// A stage for all rows, from one `within` the orthonormal `directions`.
fn spread_out(problem: &Problem, within: Stage, directions: &Tall, row_scales: Option<Buffer<f64>>) -> Stage {
    let count = within.stretches.len();
    let first = (REST_QUANTILE * count as f64) as usize;
    let rest = within.stretches[first];
    let stretches = Vec::from_iter(within.stretches[first..].iter().map(|stretch| stretch / rest));
    let others = (directions.rows() - stretches.len()) as f64;
    let mean_curvature =
        (others + stretches.iter().map(|stretch| stretch.powi(-2)).sum::<f64>()) / directions.rows() as f64;
    let row_scale = |i: usize| mean_curvature.sqrt() * row_scales.as_ref().map_or(1.0, |scales| scales[i]);
    Stage {
        rows: Buffer::collect((0..directions.rows()).map(row_scale)),
        directions: directions.times(&problem.context.pool, &within.directions.part(first..count)),
        stretches,
    }
}
