//! How an option's typed field is named, checked, described and written.

use std::ffi::CStr;

use crate::error::{Error, ensure, error, short};

/// What a caller gives for an option. A choice is held as its position.
#[derive(Clone, Copy, PartialEq)]
pub enum Value {
    Number(f64),
    Choice(usize),
}

/// The type of an option's field.
pub trait Setting: Copy {
    const CHOICES: &[&str] = &[];
    /// `value` has passed the option's range, or is one of [`Self::CHOICES`].
    fn from_value(value: Value) -> Self;
    fn to_value(self) -> Value;
}

impl Value {
    /// A number that differs for any two values of one option: no option with choices takes a
    /// negative number.
    pub fn code(self) -> f64 {
        match self {
            Self::Number(number) => number,
            Self::Choice(position) => -1.0 - position as f64,
        }
    }
}

macro_rules! numbers {
    ($($type:ty),*) => {$(
        impl Setting for $type {
            fn from_value(value: Value) -> Self {
                value.code() as Self
            }

            fn to_value(self) -> Value {
                Value::Number(self as f64)
            }
        }
    )*};
}
numbers!(f64, u64, usize);

/// Declares an enum whose variants are the words that an option takes.
macro_rules! choices {
    ($(#[$doc:meta])* $name:ident { $($variant:ident = $word:literal),+ $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name { $($variant),+ }

        impl Setting for $name {
            const CHOICES: &[&str] = &[$($word),+];

            fn from_value(value: Value) -> Self {
                let is_it = |choice: &Self| choice.to_value() == value;
                let mut all = [$(Self::$variant),+].into_iter();
                all.find(is_it).expect("the table passes on only choices of this option")
            }

            fn to_value(self) -> Value {
                Value::Choice(self as usize)
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
                out.write_str(Self::CHOICES[*self as usize])
            }
        }
    };
}
pub(super) use choices;

/// A test of a number, and the same in words.
pub struct Range(pub fn(f64) -> bool, pub &'static str);

/// What a change of an option touches.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    /// The objective or the method, so that a paused solve cannot be taken up.
    Method,
    /// Only when a solve ends.
    Limit,
    /// As [`Self::Limit`], and processes that share a solve may differ in it.
    Process,
}

/// One row of the table of options, whose fields are in an `O`.
pub struct Spec<O> {
    pub name: &'static CStr,
    pub meaning: &'static str,
    pub scope: Scope,
    pub choices: &'static [&'static str],
    /// `None` if the option takes no number.
    pub range: Option<Range>,
    pub read: fn(&O) -> Value,
    pub write: fn(&mut O, Value),
}

impl<O: Default> Spec<O> {
    pub fn label(&self) -> &'static str {
        self.name.to_str().unwrap_or_default()
    }

    /// One line for a user: the meaning, what is allowed and the default.
    pub fn help(&self) -> String {
        let choices = self.choices.join(", ");
        let allowed = match &self.range {
            None => format!("One of {choices}"),
            Some(Range(_, words)) if choices.is_empty() => format!("Must be {words}"),
            Some(Range(_, words)) => format!("Must be {words}, or the choice {choices}"),
        };
        let default = match (self.read)(&O::default()) {
            Value::Number(number) => short(number),
            Value::Choice(position) => self.choices[position].to_owned(),
        };
        format!("{} {allowed}; default {default}.", self.meaning)
    }

    pub fn number(&self, number: f64) -> Result<Value, Error> {
        let name = self.label();
        let Some(Range(allows, words)) = &self.range else {
            return Err(error!(
                InvalidArgument,
                "option {name} takes a choice ({}) through crfdr_set_choice, not the number {}",
                self.choices.join(", "),
                short(number)
            ));
        };
        ensure!(allows(number), InvalidArgument, "option {name} is {}, but must be {words}", short(number));
        Ok(Value::Number(number))
    }

    pub fn choice(&self, word: &str) -> Result<Value, Error> {
        let name = self.label();
        let choices = self.choices;
        ensure!(
            choices.contains(&word) || self.range.is_none(),
            InvalidArgument,
            "option {name} takes a number through crfdr_set_number{}, not the text \"{word}\"",
            choices.iter().flat_map(|choice| [" or the choice ", choice]).collect::<String>()
        );
        find(name, word, choices.iter().copied())
            .map(Value::Choice)
            .map_err(|error| error!(UnknownName, "{error} The choices are {}", choices.join(", ")))
    }
}

/// A known name is suggested if it is at least this alike, where 1 is the same.
const ALIKE: f64 = 0.55;

/// The one of `known` that a caller may have meant by `name`.
pub fn nearest<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let letters = |name: &str| String::from_iter(name.chars().take(80).filter(|c| c.is_alphanumeric())).to_lowercase();
    let typed = letters(name);
    let likeness = |known: &str| {
        let is_shortened =
            typed.len() > 2 && (letters(known).starts_with(&typed) || known.split('_').any(|word| word == typed));
        strsim::normalized_damerau_levenshtein(&typed, &letters(known)) + if is_shortened { ALIKE } else { 0.0 }
    };
    known.max_by(|a, b| likeness(a).total_cmp(&likeness(b))).filter(|best| likeness(best) >= ALIKE)
}

/// The position of `name` among `known`, or an error that suggests one that is like it.
pub fn find<'a>(what: &str, name: &str, known: impl Iterator<Item = &'a str> + Clone) -> Result<usize, Error> {
    known.clone().position(|known| known == name).ok_or_else(|| {
        let shown: String = name.chars().take(80).collect();
        match nearest(name, known) {
            Some(nearest) => error!(UnknownName, "unknown {what} \"{shown}\"; did you mean \"{nearest}\"?"),
            None => error!(UnknownName, "unknown {what} \"{shown}\", and no other is like it."),
        }
    })
}
