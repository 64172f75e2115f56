//! The options: typed fields for the library, and one table of them for the C interface, messages
//! and docs.

use std::ffi::CStr;

use super::setting::{Range, Scope, Setting, Spec, Value, choices, find, nearest};
use crate::error::{Error, error};
use crate::linalg::Layout;
use crate::objective::Loss;
use crate::table::{Columns, OffsetKinds, OpenNuclear, Tunable};

const INF: f64 = f64::INFINITY;
/// Every whole number up to this is a double.
const WHOLE: f64 = 9_007_199_254_740_992.0;

const NOT_NEGATIVE: Range = Range(|x| (0.0..INF).contains(&x), "finite and at least 0");
const POSITIVE: Range = Range(|x| x > 0.0 && x < INF, "finite and above 0");
const FRACTION: Range = Range(|x| x > 0.0 && x < 1.0, "strictly between 0 and 1");
const COUNT: Range = Range(|x| x >= 0.0 && x.fract() == 0.0 && x <= WHOLE, "a whole number from 0 to 2^53");
const POSITIVE_COUNT: Range = Range(|x| x >= 1.0 && COUNT.0(x), "a whole number from 1 to 2^53");
const LIMIT: Range = Range(|x| x == INF || (x >= 0.0 && x.fract() == 0.0), "a whole number of at least 0, or inf");
const THREADS: Range = Range(|x| COUNT.0(x) && x <= 4096.0, "a whole number from 0 to 4096");

choices!(Algorithm {
    Auto = "auto", Crfdr = "crfdr", Crfd = "crfd", Rfdr = "rfdr", Rfd = "rfd",
    P2gdr = "p2gdr", P2gd = "p2gd", Pgd = "pgd", Hrtr = "hrtr",
});
choices!(ConeKind { Row = "row", Column = "column", Entry = "entry" });
choices!(DirectionKind { Cone = "cone", Combined = "combined" });
choices!(LossKind { Squared = "squared", Huber = "huber", Logistic = "logistic", Poisson = "poisson" });
choices!(OffsetKind { None = "none", Columns = "columns", Rows = "rows", Both = "both" });
choices!(LayoutKind { ColumnMajor = "column_major", RowMajor = "row_major" });
choices!(ScaleKind { None = "none", Columns = "columns" });

impl Setting for Tunable {
    const CHOICES: &[&str] = &["auto"];

    fn from_value(value: Value) -> Self {
        match value {
            Value::Number(number) => Self::Fixed(number),
            Value::Choice(_) => Self::Auto,
        }
    }

    fn to_value(self) -> Value {
        match self {
            Self::Fixed(number) => Value::Number(number),
            Self::Auto => Value::Choice(0),
        }
    }
}

/// The relative tolerance. Setting it, even to its default, makes it the whole test.
#[derive(Clone, Copy)]
pub struct Tolerance {
    pub relative: f64,
    pub is_given: bool,
}

impl Setting for Tolerance {
    fn from_value(value: Value) -> Self {
        Self { relative: value.code(), is_given: true }
    }

    fn to_value(self) -> Value {
        Value::Number(self.relative)
    }
}

/// Each row is `name: type = default, range of its numbers, scope, meaning`.
macro_rules! options {
    ($($name:ident: $type:ty = $default:expr, $range:expr, $scope:ident, $meaning:literal;)+) => {
        #[derive(Clone)]
        pub struct Options { $(pub $name: $type),+ }

        impl Default for Options {
            fn default() -> Self {
                Self { $($name: $default),+ }
            }
        }

        pub const TABLE: &[Spec<Options>] = &[$(Spec {
            name: match CStr::from_bytes_with_nul(concat!(stringify!($name), "\0").as_bytes()) {
                Ok(name) => name,
                Err(_) => unreachable!(),
            },
            meaning: $meaning,
            scope: Scope::$scope,
            choices: <$type>::CHOICES,
            range: $range,
            read: |options| options.$name.to_value(),
            write: |options, value| options.$name = Setting::from_value(value),
        }),+];
    };
}

// Callers see the position of each row, so new ones go last.
options! {
    method: Algorithm = Algorithm::Auto, None, Method,
        "The accelerated method, or one of the others exactly as published.";
    cone: ConeKind = ConeKind::Row, None, Method,
        "The cone of the paper's Table 6.1 that CRFD projects onto below full rank.";
    direction: DirectionKind = DirectionKind::Cone, None, Method,
        "CRFD's direction below full rank: the cone's projection, or that plus the tangent one.";
    initial_step: f64 = 0.0, Some(NOT_NEGATIVE), Method,
        "The first trial step of every published line search; 0 adapts it within fixed bounds. For hrtr it is gamma, and 0 means 1.";
    backtrack_factor: f64 = 0.5, Some(FRACTION), Method,
        "What a rejected step is multiplied by: the paper's beta.";
    sufficient_decrease: f64 = 1e-4, Some(FRACTION), Method,
        "The share of its promised decrease that a step must deliver: the paper's c.";
    rank_threshold: f64 = 0.0, Some(NOT_NEGATIVE), Limit,
        "The paper's Delta, at or below which rank reduction acts; 0 picks one from the size of X.";
    initial_rank: usize = 0, Some(COUNT), Method,
        "Above 0, runs the rank-increasing Algorithm 5.1 from this bound.";
    rank_step: usize = 1, Some(POSITIVE_COUNT), Method,
        "By how much Algorithm 5.1 raises the bound.";
    stage_tolerance: f64 = 0.0, Some(NOT_NEGATIVE), Method,
        "Algorithm 5.1's epsilon, the absolute tolerance of its first stage; 0 picks one.";
    stage_factor: f64 = 0.5, Some(FRACTION), Method,
        "Algorithm 5.1's tau, which multiplies the tolerance after each stage.";
    tolerance: Tolerance = Tolerance { relative: 1e-6, is_given: false }, Some(NOT_NEGATIVE), Limit,
        "Converge once stationarity is at most this times the norm of the gradient at X = 0, or a smaller scale where f is far flatter at the answer. Unless this is set, auto also waits until the point has settled.";
    absolute_tolerance: f64 = 0.0, Some(NOT_NEGATIVE), Limit,
        "Converge once stationarity is at most this.";
    target_value: f64 = -INF, Some(Range(|x| !x.is_nan(), "a number")), Limit,
        "Stop once the objective is at most this.";
    max_iterations: f64 = 10000.0, Some(LIMIT), Limit,
        "The most iterations in one solve.";
    max_seconds: f64 = INF, Some(Range(|x| x >= 0.0, "at least 0")), Process,
        "The most wall-clock time in one solve.";
    loss: LossKind = LossKind::Squared, None, Method,
        "For built-in data a: (x - a)^2 / 2, its Huber form, log(1 + exp(x)) - a x with a in [0, 1], or exp(x) - a x with counts a >= 0.";
    huber_threshold: f64 = 1.0, Some(POSITIVE), Method,
        "The residual beyond which the Huber loss is linear.";
    ridge: f64 = 0.0, Some(NOT_NEGATIVE), Method,
        "Adds this times half the squared Frobenius norm of X.";
    nuclear: Tunable = Tunable::Fixed(0.0), Some(NOT_NEGATIVE), Method,
        "Adds this times the sum of the singular values of X; for method auto only. The choice auto picks it by the error on held-out entries of built-in data.";
    threads: usize = 0, Some(THREADS), Process,
        "The most threads to use; 0 takes OMP_NUM_THREADS, or else all allowed cores.";
    seed: u64 = 0, Some(COUNT), Method,
        "Seeds the random sketches and starts.";
    verbose: u64 = 0, Some(COUNT), Process,
        "1 logs a thinning selection of the iterations, and 2 logs all.";
    restarts: u64 = 0, Some(COUNT), Method,
        "Up to this many further solves from random starts, until the lowest value has been found twice.";
    offsets: OffsetKind = OffsetKind::None, None, Method,
        "Offsets that are fitted together with X, for built-in data. Those of the columns include the overall mean.";
    offset_ridge: Tunable = Tunable::Auto, Some(NOT_NEGATIVE), Method,
        "Adds this times half the offsets' squared deviations from the overall mean. The choice auto is the residual's variance over the offsets'.";
    scale: ScaleKind = ScaleKind::None, None, Method,
        "Measures each column's residuals in its standard deviations, for loss squared or huber.";
    nuclear_knee: Tunable = Tunable::Fixed(INF), Some(Range(|x| x > 0.0, "above 0, or inf")), Method,
        "Beyond this size, the nuclear penalty on a singular value grows only as its logarithm. The choice auto picks it as for nuclear.";
    nuclear_balance: Tunable = Tunable::Fixed(0.0), Some(Range(|x| (0.0..=1.0).contains(&x), "from 0 to 1")), Method,
        "For built-in data: the nuclear penalty on a row or column grows with this power of its number of samples. The choice auto picks it as for nuclear.";
    factor_layout: LayoutKind = LayoutKind::ColumnMajor, None, Process,
        "The order of the factors, blocks and products of factored, lifted and preconditioner callbacks. Rows are faster, since the library holds them so.";
    evaluation_seconds: f64 = 0.0, Some(NOT_NEGATIVE), Method,
        "Roughly what one call of f costs, which decides how much algebra is worth a call; 0 judges it by the sizes.";
    unit_diagonal: usize = 0, Some(COUNT), Method,
        "For positive semidefinite X: above 0, the diagonal blocks of this size are identities. 1 is a unit diagonal, and 3 is for rotations.";
    trace: f64 = 0.0, Some(NOT_NEGATIVE), Method,
        "For positive semidefinite X: above 0, the trace of X.";
    max_evaluations: f64 = INF, Some(Range(|x| x >= 1.0 && LIMIT.0(x), "a whole number of at least 1, or inf")), Limit,
        "The most points at which one solve evaluates f.";
}

/// What a caller may take for options.
const FIXED: [&str; 2] = ["structure", "max_rank"];

fn spec(name: &str) -> Result<&'static Spec<Options>, Error> {
    let labels = TABLE.iter().map(Spec::label);
    if let Some(fixed) = nearest(name, labels.clone().chain(FIXED)).filter(|nearest| FIXED.contains(nearest)) {
        let shown: String = name.chars().take(80).collect();
        return Err(error!(
            UnknownName,
            "unknown option \"{shown}\"; the \"{fixed}\" is no option, but is chosen when the solver is made"
        ));
    }
    Ok(&TABLE[find("option", name, labels)?])
}

impl Options {
    pub fn set_number(&mut self, name: &str, number: f64) -> Result<(), Error> {
        let spec = spec(name)?;
        (spec.write)(self, spec.number(number)?);
        Ok(())
    }

    pub fn set_choice(&mut self, name: &str, word: &str) -> Result<(), Error> {
        let spec = spec(name)?;
        (spec.write)(self, spec.choice(word)?);
        Ok(())
    }

    pub fn layout(&self) -> Layout {
        match self.factor_layout {
            LayoutKind::ColumnMajor => Layout::ColumnMajor,
            LayoutKind::RowMajor => Layout::RowMajor,
        }
    }

    pub fn loss(&self) -> Loss {
        match self.loss {
            LossKind::Squared => Loss::Squared,
            LossKind::Huber => Loss::Huber(self.huber_threshold),
            LossKind::Logistic => Loss::Logistic,
            LossKind::Poisson => Loss::Poisson,
        }
    }

    /// The parts of the nuclear penalty.
    pub fn nuclear_parts(&self) -> OpenNuclear {
        OpenNuclear { weight: self.nuclear, knee: self.nuclear_knee, balance: self.nuclear_balance }
    }

    /// Which offsets are fitted.
    pub fn offset_kinds(&self) -> OffsetKinds {
        let columns = match (self.offsets, self.scale) {
            (OffsetKind::None, _) => Columns::Zero,
            (OffsetKind::Rows, _) => Columns::Shared,
            (_, ScaleKind::None) => Columns::Shrunk,
            (_, ScaleKind::Columns) => Columns::Free,
        };
        let rows = matches!(self.offsets, OffsetKind::Rows | OffsetKind::Both);
        OffsetKinds { rows, columns }
    }

    /// Whether what a method has learnt under these options holds under `other` too.
    pub fn has_same_method(&self, other: &Self) -> bool {
        let mut specs = TABLE.iter().filter(|spec| spec.scope == Scope::Method);
        specs.all(|spec| (spec.read)(self) == (spec.read)(other))
    }

    /// The options on which processes that share a solve must agree.
    pub fn shared(&self) -> impl Iterator<Item = (&'static str, f64)> {
        let specs = TABLE.iter().filter(|spec| spec.scope != Scope::Process);
        let given = ("whether tolerance is set", f64::from(self.tolerance.is_given));
        specs.map(|spec| (spec.label(), (spec.read)(self).code())).chain([given])
    }
}
