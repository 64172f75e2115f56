//! The table of options, which serves validation, messages, the bindings and the docs.

use std::ffi::CStr;

use crate::error::{Error, ensure, error};

const INF: f64 = f64::INFINITY;
/// Every whole number up to this is a double.
const WHOLE: f64 = 9_007_199_254_740_992.0;

enum Kind {
    /// The first choice is the default.
    Choice(&'static [&'static str]),
    Number(f64, Range),
}

/// A test of a number, and the same in words.
struct Range(fn(f64) -> bool, &'static str);

const NOT_NEGATIVE: Range = Range(|x| (0.0..INF).contains(&x), "finite and at least 0");
const POSITIVE: Range = Range(|x| x > 0.0 && x < INF, "finite and above 0");
const FRACTION: Range = Range(|x| x > 0.0 && x < 1.0, "strictly between 0 and 1");
const COUNT: Range = Range(
    |x| x >= 0.0 && x.fract() == 0.0 && x <= WHOLE,
    "a whole number from 0 to 2^53",
);
const POSITIVE_COUNT: Range = Range(|x| x >= 1.0 && COUNT.0(x), "a whole number from 1 to 2^53");
const LIMIT: Range = Range(
    |x| x == INF || (x >= 0.0 && x.fract() == 0.0),
    "a whole number of at least 0, or inf",
);
const THREADS: Range = Range(
    |x| COUNT.0(x) && x <= 4096.0,
    "a whole number from 0 to 4096",
);

pub struct Spec {
    pub name: &'static CStr,
    kind: Kind,
    meaning: &'static str,
}

const fn number(name: &'static CStr, default: f64, range: Range, meaning: &'static str) -> Spec {
    Spec {
        name,
        kind: Kind::Number(default, range),
        meaning,
    }
}

const fn choice(
    name: &'static CStr,
    choices: &'static [&'static str],
    meaning: &'static str,
) -> Spec {
    Spec {
        name,
        kind: Kind::Choice(choices),
        meaning,
    }
}

#[rustfmt::skip]
pub const TABLE: [Spec; 23] = [
    choice(c"method", &["auto", "crfdr", "crfd", "rfdr", "rfd", "p2gdr", "p2gd", "pgd"],
        "The accelerated method, or one of the others exactly as published."),
    choice(c"cone", &["row", "column", "entry"],
        "The cone of the paper's Table 6.1 that CRFD projects onto below full rank."),
    choice(c"direction", &["cone", "combined"],
        "CRFD's direction below full rank: the cone's projection, or that plus the tangent one."),
    number(c"initial_step", 0.0, NOT_NEGATIVE,
        "The first trial step of every published line search; 0 adapts it within fixed bounds."),
    number(c"backtrack_factor", 0.5, FRACTION,
        "What a rejected step is multiplied by: the paper's beta."),
    number(c"sufficient_decrease", 1e-4, FRACTION,
        "The share of its promised decrease that a step must deliver: the paper's c."),
    number(c"rank_threshold", 0.0, NOT_NEGATIVE,
        "The paper's Delta, at or below which rank reduction acts; 0 picks one from the size of X."),
    number(c"initial_rank", 0.0, COUNT,
        "Above 0, runs the rank-increasing Algorithm 5.1 from this bound."),
    number(c"rank_step", 1.0, POSITIVE_COUNT,
        "By how much Algorithm 5.1 raises the bound."),
    number(c"stage_tolerance", 0.0, NOT_NEGATIVE,
        "Algorithm 5.1's epsilon, the absolute tolerance of its first stage; 0 picks one."),
    number(c"stage_factor", 0.5, FRACTION,
        "Algorithm 5.1's tau, which multiplies the tolerance after each stage."),
    number(c"tolerance", 1e-6, NOT_NEGATIVE,
        "Converge once stationarity is at most this times the norm of the gradient at X = 0."),
    number(c"absolute_tolerance", 0.0, NOT_NEGATIVE,
        "Converge once stationarity is at most this."),
    number(c"target_value", -INF, Range(|x| !x.is_nan(), "a number"),
        "Stop once the objective is at most this."),
    number(c"max_iterations", 10000.0, LIMIT,
        "The most iterations in one solve."),
    number(c"max_seconds", INF, Range(|x| x >= 0.0, "at least 0"),
        "The most wall-clock time in one solve."),
    choice(c"loss", &["squared", "huber", "logistic"],
        "For built-in data a: (x - a)^2 / 2, its Huber form, or log(1 + exp(x)) - a x with a in [0, 1]."),
    number(c"huber_threshold", 1.0, POSITIVE,
        "The residual beyond which the Huber loss is linear."),
    number(c"ridge", 0.0, NOT_NEGATIVE,
        "Adds this times half the squared Frobenius norm of X."),
    number(c"nuclear", 0.0, NOT_NEGATIVE,
        "Adds this times the sum of the singular values of X; for method auto only."),
    number(c"threads", 0.0, THREADS,
        "The most threads to use; 0 takes OMP_NUM_THREADS, or else all allowed cores."),
    number(c"seed", 0.0, COUNT,
        "Seeds the random sketches."),
    number(c"verbose", 0.0, COUNT,
        "1 logs a thinning selection of the iterations, and 2 logs all."),
];

impl Spec {
    fn label(&self) -> &'static str {
        self.name.to_str().unwrap_or_default()
    }

    /// One line for a user: the meaning, what is allowed and the default.
    pub fn help(&self) -> String {
        match &self.kind {
            Kind::Choice(choices) => format!(
                "{} One of {}; default {}.",
                self.meaning,
                choices.join(", "),
                choices[0]
            ),
            Kind::Number(default, range) => format!(
                "{} Must be {}; default {}.",
                self.meaning,
                range.1,
                short(*default)
            ),
        }
    }
}

/// A number as one would type it.
pub fn short(x: f64) -> String {
    if x == 0.0 || (1e-3..1e9).contains(&x.abs()) {
        format!("{x}")
    } else {
        format!("{x:e}")
    }
}

/// The position of `name` among `known`, or an error that suggests the nearest.
pub fn find<'a>(
    what: &str,
    name: &str,
    known: impl Iterator<Item = &'a str> + Clone,
) -> Result<usize, Error> {
    known
        .clone()
        .position(|known| known == name)
        .ok_or_else(|| {
            let shown: String = name.chars().take(80).collect();
            let typed = shown.to_lowercase();
            let likeness = |known: &str| {
                let related = typed.len() > 2 && known.starts_with(&typed);
                strsim::normalized_damerau_levenshtein(&typed, known)
                    + if related { 0.5 } else { 0.0 }
            };
            let nearest = known.max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
            error!(
                UnknownName,
                "unknown {what} \"{shown}\"; did you mean \"{}\"?",
                nearest.unwrap_or_default()
            )
        })
}

/// A value for each row of [`TABLE`]. A choice is held as its position.
#[derive(Clone)]
pub struct Options([f64; TABLE.len()]);

impl Default for Options {
    fn default() -> Self {
        Self(TABLE.each_ref().map(|spec| match spec.kind {
            Kind::Choice(_) => 0.0,
            Kind::Number(default, _) => default,
        }))
    }
}

fn row(name: &str) -> Result<usize, Error> {
    find("option", name, TABLE.iter().map(Spec::label))
}

impl Options {
    pub fn set_number(&mut self, name: &str, value: f64) -> Result<(), Error> {
        let row = row(name)?;
        match &TABLE[row].kind {
            Kind::Number(_, Range(allows, words)) => {
                ensure!(
                    allows(value),
                    InvalidArgument,
                    "option {name} is {}, but must be {words}",
                    short(value)
                );
                self.0[row] = value;
                Ok(())
            }
            Kind::Choice(choices) => Err(error!(
                InvalidArgument,
                "option {name} takes a choice ({}) through crfdr_set_choice, not the number {}",
                choices.join(", "),
                short(value)
            )),
        }
    }

    pub fn set_choice(&mut self, name: &str, value: &str) -> Result<(), Error> {
        let row = row(name)?;
        let Kind::Choice(choices) = TABLE[row].kind else {
            return Err(error!(
                InvalidArgument,
                "option {name} takes a number through crfdr_set_number, not the text \"{value}\""
            ));
        };
        let position = find(name, value, choices.iter().copied());
        self.0[row] = position.map_err(|error| {
            error!(
                UnknownName,
                "{error} The choices are {}",
                choices.join(", ")
            )
        })? as f64;
        Ok(())
    }

    /// The value of an option that the library itself names.
    pub fn number(&self, name: &str) -> f64 {
        self.0[row(name).expect("the library names only options in the table")]
    }

    pub fn choice(&self, name: &str) -> &'static str {
        match row(name).map(|row| (&TABLE[row].kind, self.0[row])) {
            Ok((Kind::Choice(choices), position)) => choices[position as usize],
            _ => unreachable!("the library names only choices in the table"),
        }
    }

    /// The options on which processes that share a solve must agree.
    pub fn shared(&self) -> impl Iterator<Item = (&'static str, f64)> {
        let all = TABLE.iter().map(Spec::label).zip(self.0);
        all.filter(|(name, _)| !matches!(*name, "threads" | "verbose" | "max_seconds"))
    }
}
