//! What every form of objective offers.

use std::num::NonZeroUsize;
use std::ops::ControlFlow;

use super::loss::Loss;
use super::normalisation::Normalisation;
use crate::error::{Error, Refusal, error};
use crate::linalg::{EntryVisitor, Layout, Pair, Random, Side, Structure, Tall};
use crate::runtime::{Buffer, Pool};

/// An f that reads entries of X: all of them in column-major order, or the sampled ones in the
/// order in which they were given.
pub trait EntryFunction {
    /// f at `x`.
    fn value(&mut self, x: &[f64]) -> Result<f64, Refusal>;

    /// Writes every entry of the gradient. `x` is that of the latest call of [`Self::value`].
    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> Result<(), Refusal>;
}

/// Why an objective has no result at a point.
pub enum Fault {
    Outside,
    /// f is finite, and its gradient is NaN or unwritten. That is an error only at a point that the solve needs.
    BrokenGradient(Error),
    Failed(Error),
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

pub type Call<T> = Result<T, Fault>;

/// f and the sum of the squared entries of its gradient, as far as the form can tell.
pub type Totals = [f64; 2];

/// One term of f, as a function of one entry.
pub struct Summand {
    pub position: Pair<usize>,
    pub slope: f64,
    /// 1 for a callback.
    pub weight: f64,
    /// The second derivative, if the form knows it.
    pub curvature: Option<f64>,
}

/// An entry that f depends on. A callback's has the value 0 and the weight 1.
#[derive(Clone, Copy)]
pub struct Datum {
    pub position: Pair<usize>,
    pub value: f64,
    pub weight: f64,
}

pub type DatumVisitor<'a> = dyn FnMut(Datum) -> ControlFlow<()> + 'a;

/// How an objective holds its gradient.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Storage {
    /// It does not, and can only multiply by it.
    Products,
    Dense,
    Samples,
}

/// What kind of f an objective is.
#[derive(Clone, Copy)]
pub struct Traits {
    pub shape: Pair<usize>,
    pub structure: Structure,
    pub storage: Storage,
    /// That of built-in data. A callback has none.
    pub loss: Option<Loss>,
    /// Whether f is a minimum over further unknowns, such as offsets, which its terms hold fixed.
    pub eliminates: bool,
    /// Whether built-in data has every entry once, without weights.
    pub is_complete: bool,
    /// Whether the gradient comes with the value, so that no value call has to precede it.
    pub is_fused: bool,
    /// Whether X is positive semidefinite and [`Objective::gradient`] writes only the left product, of the Hermitian part.
    pub is_hermitian: bool,
    /// The most columns that the factors may have.
    pub max_columns: usize,
    /// For the lifted form: the columns of every call that does not need `max_columns`.
    /// A plain `Option<usize>` would leave bytes unset, which optimised code compares and valgrind reports.
    pub narrow_width: Option<NonZeroUsize>,
    /// A product with up to this many columns costs about as much as any narrower.
    pub product_width: usize,
    /// What a call with one column costs, where the form knows better than the sizes tell.
    pub call_seconds: Option<f64>,
    /// Whether f is linear, constraints aside. [`Objective::sparse_gradient`] then has the gradient.
    pub is_linear: bool,
    /// What every iterate meets.
    pub normalisation: Option<Normalisation>,
    /// Whether it is the Lagrangian of linear constraints.
    pub has_multipliers: bool,
}

impl Traits {
    pub fn new(shape: Pair<usize>, storage: Storage, loss: Option<Loss>) -> Self {
        Self {
            shape,
            structure: Structure::General,
            storage,
            loss,
            eliminates: false,
            is_complete: false,
            is_fused: loss.is_some(),
            is_hermitian: false,
            max_columns: usize::MAX,
            narrow_width: None,
            product_width: 8,
            call_seconds: None,
            is_linear: false,
            normalisation: None,
            has_multipliers: false,
        }
    }

    /// The columns that a call at factors with so many has.
    pub fn call_width(self, columns: usize) -> usize {
        self.narrow_width
            .map_or(columns, |narrow| if columns <= narrow.get() { narrow.get() } else { self.max_columns })
    }

    /// Makes the left of a gradient's `products` with equal factors that of its Hermitian part.
    pub fn take_hermitian_part(self, products: Pair<&mut Tall>) {
        if !self.is_hermitian {
            products.left.average(products.right);
        }
    }

    /// Whether the gradient for each factor takes a call of its own.
    pub fn pays_for_each_product(self) -> bool {
        self.storage == Storage::Products && !self.is_fused
    }

    /// Whether the caller's function gets factors, whose columns are then limited.
    pub fn takes_factors(self) -> bool {
        self.max_columns < usize::MAX
    }

    pub fn is_callback(self) -> bool {
        self.loss.is_none()
    }

    pub fn is_constrained(self) -> bool {
        self.normalisation.is_some() || self.has_multipliers
    }

    /// Whether the gradient is that of a semidefinite program, which is large at the answer.
    pub fn has_dual_slack(self) -> bool {
        self.is_constrained() && self.structure.is_psd()
    }

    /// Whether X is any real matrix, which all that works entry by entry needs.
    pub fn is_general(self) -> bool {
        self.structure == Structure::General
    }

    /// Whether the caller has named the entries that f depends on.
    pub fn has_positions(self) -> bool {
        !self.is_callback() || self.storage == Storage::Samples
    }

    /// Whether the terms give the Hessian of f.
    pub fn has_exact_terms(self) -> bool {
        !self.is_callback() && !self.eliminates
    }
}

/// This process's share of f, without penalties.
pub trait Objective {
    fn traits(&self) -> Traits;

    fn value(&mut self, pool: &Pool, x: &Pair) -> Call<f64>;

    /// Writes gradient * right and gradient' * left. With `keep`, the gradient is held for
    /// [`Self::product`] until the next evaluation, and its sum of squares is exact. A fused form
    /// gives f in the same pass. Any other gives none, and needs [`Self::value`] at `x` first.
    fn gradient(&mut self, pool: &Pool, x: &Pair, products: Pair<&mut Tall>, keep: bool) -> Call<Totals>;

    /// As [`Self::gradient`], with the value call that it may need. Returns f, which has products only if it is finite.
    fn evaluate(&mut self, pool: &Pool, x: &Pair, products: Pair<&mut Tall>, keep: bool) -> Call<f64> {
        if self.traits().is_fused {
            return Ok(self.gradient(pool, x, products, keep)?[0]);
        }
        let value = self.value(pool, x)?;
        if value.is_finite() {
            self.gradient(pool, x, products, keep)?;
        }
        Ok(value)
    }

    /// Multiplies `block` by the held gradient, or for the right side by its transpose.
    fn product(&mut self, pool: &Pool, side: Side, block: &Tall, out: &mut Tall) -> Call<()>;

    /// `None` if the gradient is known only through products.
    fn terms(&self) -> Option<&dyn Terms> {
        None
    }

    /// As [`Terms::entries`], where each part of a complex entry is a visit. Returns false if only
    /// products tell.
    fn entries(&self, visit: &mut dyn FnMut(Pair<usize>, f64)) -> bool {
        self.terms().map(|terms| terms.entries(visit)).is_some()
    }

    /// The norm of what has cancelled in the latest gradient, which has its rounding errors.
    fn cancelled(&self) -> f64 {
        0.0
    }

    /// Where f is linear: visits the entries of the latest gradient, always at the same positions.
    fn sparse_gradient(&self, _: &mut EntryVisitor) {}

    fn coverage(&self) -> Option<&Coverage> {
        self.terms()?.coverage()
    }

    /// Sets the order in which a callback gets factors and blocks.
    fn set_layout(&mut self, _: Layout) {}

    /// How many calls of f the products have taken since this was last asked.
    fn take_calls(&mut self) -> u64 {
        0
    }

    /// Saves whatever later evaluations depend on, such as the start of an inner solve.
    fn pause(&mut self) {}

    /// Restores what [`Self::pause`] saved. Returns whether that includes the held gradient.
    fn resume(&mut self) -> bool {
        false
    }
}

/// An objective entry by entry.
pub trait Terms {
    /// Visits the entries of the held gradient that may be non-zero.
    fn entries(&self, visit: &mut dyn FnMut(Pair<usize>, f64));

    /// Visits the terms in every so many lines of the longer side, always in the same order. The
    /// held gradient is that at `x`.
    fn summands(&self, x: &Pair, every: usize, visit: &mut dyn FnMut(Summand));

    /// How many terms that visits.
    fn summand_count(&self, every: usize) -> usize;

    /// How the terms are spread over X, if they have positions.
    fn coverage(&self) -> Option<&Coverage> {
        None
    }

    /// Visits the entries that f depends on.
    fn data(&self, visit: &mut DatumVisitor);

    /// The offsets on `side` that f has been minimised over, at the point of the held gradient.
    fn eliminated(&self, _side: Side) -> Option<Eliminated> {
        None
    }
}

/// A number for each line, which adds to all of its entries and costs ridge / 2 times its square.
pub struct Eliminated {
    pub offsets: Buffer<f64>,
    pub ridge: f64,
}

/// Built-in data under a loss, which is an objective.
pub struct UnderLoss<'a, D> {
    pub data: &'a mut D,
    pub loss: Loss,
}

/// The weight of the terms in each row and column, and the number of positions that have any.
#[derive(Clone)]
pub struct Coverage {
    pub weights: Pair<Buffer<f64>>,
    pub positions: f64,
    /// How many of those positions each row and column has.
    pub counts: Pair<Buffer<u32>>,
}

impl Coverage {
    pub fn new(shape: Pair<usize>) -> Self {
        Self { weights: shape.map(Buffer::zeros), positions: 0.0, counts: shape.map(Buffer::zeros) }
    }
}

/// Fills a callback's output beforehand, so that an entry which it skips can be told.
pub const UNWRITTEN: f64 = f64::from_bits(0x7ff8_0000_c2fd_2000);

pub fn refused(callback: &'static str) -> impl Fn(Refusal) -> Fault {
    move |refusal| match refusal {
        Refusal::OutsideDomain => Fault::Outside,
        Refusal::Abort(code) => error!(Callback, "the {callback} callback returned {code}").into(),
    }
}

/// Explains a callback's output whose sum of squares is not finite. Overflow alone means only that
/// the step was too long.
pub fn not_finite(callback: &str, output: impl Iterator<Item = f64>) -> Fault {
    let Some((index, entry)) = output.enumerate().find(|(_, x)| x.is_nan()) else {
        return Fault::Outside;
    };
    let what = if entry.to_bits() == UNWRITTEN.to_bits() {
        format!("left entry {index} of its output unwritten")
    } else {
        format!("wrote NaN to entry {index} of its output")
    };
    Fault::BrokenGradient(error!(BadGradient, "the {callback} callback {what}; test it with crfdr_check_gradient"))
}

/// Solves with H, the Hessian of f at the latest value call or a positive definite likeness of it.
pub trait Preconditioner {
    /// Writes the Z with H[Z basis'] basis = block, or if `transpose` with H[basis Z']' basis = block.
    /// All three have `columns` columns in the order of `factor_layout`, and those of `basis` are orthonormal.
    fn solve(
        &mut self,
        columns: usize,
        basis: &[f64],
        transpose: bool,
        block: &[f64],
        z: &mut [f64],
    ) -> Result<(), Refusal>;
}

/// Why a preconditioner is of no use, as the end of a sentence.
pub type Flaw = &'static str;

/// The block whose product estimates the norm of a gradient. It is always the same, so that two
/// estimates compare well, and so that a form can have the product ready.
/// Beside a point of this `rank`, it fits in the idle columns of a large lifted function if there are any.
pub fn probe_block(traits: Traits, rank: usize) -> Tall {
    const COLUMNS: usize = 4;
    let idle = traits
        .narrow_width
        .map(NonZeroUsize::get)
        .filter(|&narrow| narrow > rank && traits.product_width < traits.shape.min())
        .map(|narrow| narrow - rank);
    Random::new(1).block_of(
        traits.structure.scalar(),
        traits.shape.right,
        idle.map_or(COLUMNS, |idle| idle.min(COLUMNS)),
    )
}

/// Every so many lines of the longer side cost a factored objective a few products, and meet any large block of X.
pub fn few_lines(shape: Pair<usize>) -> usize {
    const LINES: usize = 32;
    shape[shape.shorter().other()].div_ceil(LINES)
}
