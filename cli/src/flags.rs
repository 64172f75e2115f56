//! The command line.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::error::ErrorKind;
use clap::{Arg, ArgAction, Command, value_parser};

use crate::PROGRAM;
use crate::output::overwrites;
use crate::read::{Format, Reading};

/// The flags that are options of the library, which checks their values.
const OPTIONS: [(&str, &str, &str); 7] = [
    ("nuclear", "W", "The weight of the nuclear norm, or auto; noisy data needs one (0)"),
    ("nuclear-knee", "T", "Singular values above this are penalised less; or auto (inf)"),
    ("nuclear-balance", "P", "From 0 to 1: how much more the fuller lines are penalised; or auto (0)"),
    ("offsets", "O", "none, columns, rows or both (none)"),
    ("offset-ridge", "W", "How far the offsets are shrunk (auto)"),
    ("scale", "S", "none, or columns where each has its own unit (none)"),
    ("loss", "L", "squared, huber, logistic for 0 and 1, or poisson for counts (squared)"),
];

pub struct Flags {
    pub input: PathBuf,
    pub reading: Reading,
    pub show: bool,
    pub is_auto: bool,
    pub rank: Option<usize>,
    /// By the library's names.
    pub options: Vec<(String, String)>,
    pub holdout: f64,
    pub seed: u64,
    pub fold_in: Option<PathBuf>,
    pub predict: Option<PathBuf>,
    pub top: Option<usize>,
    pub output: Option<PathBuf>,
}

fn flag(name: &'static str, value: &'static str, help: &'static str) -> Arg {
    Arg::new(name).long(name).value_name(value).help(help).allow_hyphen_values(true)
}

fn switch(name: &'static str, help: &'static str) -> Arg {
    Arg::new(name).long(name).help(help).action(ArgAction::SetTrue)
}

fn number(low: f64, below: f64, is_whole: bool) -> impl TypedValueParser<Value = f64> {
    move |text: &str| {
        let fits = |x: &f64| (low..below).contains(x) && (!is_whole || x.fract() == 0.0);
        let kind = if is_whole { "whole number" } else { "number" };
        text.parse().ok().filter(fits).ok_or(format!("must be a {kind} from {low} to below {below}"))
    }
}

fn either(yes: &'static str, no: &'static str) -> impl TypedValueParser<Value = bool> {
    move |text: &str| [yes, no].contains(&text).then_some(text == yes).ok_or(format!("must be {yes} or {no}"))
}

fn command() -> Command {
    let file = |arg: Arg| arg.value_parser(value_parser!(PathBuf));
    let count = |low| number(low, 1e9, true);
    let list = |arg: Arg| arg.value_delimiter(',');
    let format = PossibleValuesParser::new(["triplets", "table", "mtx"]).map(|word| match &*word {
        "triplets" => Format::Triplets,
        "table" => Format::Table,
        _ => Format::MatrixMarket,
    });
    let input = "Matrix Market, triplets, or a table with blanks or NA; - is standard input or output";
    Command::new(PROGRAM)
        .bin_name(PROGRAM)
        .about("Completes a matrix from its known entries")
        .version(env!("CARGO_PKG_VERSION"))
        .args_override_self(true)
        .arg(file(Arg::new("FILE").required(true).help(input)))
        .next_help_heading("The model")
        .arg(switch("auto", "Picks the offsets, the scale, the penalty and the rank, unless a flag sets them"))
        .arg(
            flag("rank", "R", "The highest rank (10, or 30 with --auto, or the shorter side)").value_parser(count(1.0)),
        )
        .args(OPTIONS.map(|(name, value, help)| flag(name, value, help)))
        .next_help_heading("The results")
        .args([
            flag("holdout", "SHARE", "The share of the entries to hide and score on (0)")
                .value_parser(number(0.0, 1.0, false)),
            flag("seed", "N", "Picks those entries (1)").value_parser(number(0.0, 1e15, true)),
            file(flag(
                "output",
                "FILE",
                "Writes the completed matrix in the form of the input, or as an array if named *.mtx",
            )),
            file(flag("predict", "FILE", "Writes only the pairs of row and column that this file lists")),
            flag("top", "N", "Writes only each row's N highest unknown entries")
                .value_parser(count(1.0))
                .conflicts_with("predict"),
            file(flag("fold-in", "FILE", "New rows with the same columns, which are written in the place of the old")),
            switch("show", "Prints the entries as they were read, and solves nothing"),
        ])
        .next_help_heading("Where a file leaves doubt, a message asks for one of these")
        .args([
            flag("format", "F", "What the file holds").value_parser(format),
            list(flag("columns", "ROW,COL,VALUE", "The titles or numbers of the three fields of triplets")),
            flag("index-base", "0|1", "The first index of triplets").value_parser(either("0", "1")),
            flag("skip", "N", "The lines above the data and its header").value_parser(count(0.0)),
            flag("header", "yes|no", "Whether the first line holds column names").value_parser(either("yes", "no")),
            flag("header-lines", "N", "How many lines of a table do").value_parser(count(1.0)),
            flag("row-names", "yes|no", "Whether a table's first column holds names").value_parser(either("yes", "no")),
            list(flag("text", "COL,...", "The titles or numbers of a table's columns to pass through"))
                .action(ArgAction::Append),
            list(flag("missing", "TEXT,...", "Further marks of a gap, such as *** or -999")).action(ArgAction::Append),
            flag("decimal", "comma|point", "The decimal mark").value_parser(either("comma", "point")),
        ])
}

impl Flags {
    pub fn parse() -> Result<Self, clap::Error> {
        let given = command().try_get_matches()?;
        let path = |name| given.get_one::<PathBuf>(name).cloned();
        let number = |name| given.get_one::<f64>(name).copied();
        let count = |name| number(name).map(|x| x as usize);
        let choice = |name| given.get_one::<bool>(name).copied();
        let list = |name| given.get_many::<String>(name).into_iter().flatten().cloned().collect();
        let option = |(name, ..): (&str, _, _)| Some((name.replace('-', "_"), given.get_one::<String>(name)?.clone()));
        let is_list = given.contains_id("predict") || given.contains_id("top");
        let flags = Self {
            input: path("FILE").unwrap_or_default(),
            reading: Reading {
                format: given.get_one("format").copied(),
                skip: count("skip"),
                header: choice("header").or(count("header-lines").map(|_| true)),
                header_lines: count("header-lines"),
                row_names: choice("row-names"),
                decimal_comma: choice("decimal"),
                from_zero: choice("index-base"),
                columns: list("columns"),
                text: list("text"),
                missing: given.get_many::<String>("missing").into_iter().flatten().collect(),
            },
            show: given.get_flag("show"),
            is_auto: given.get_flag("auto"),
            rank: count("rank"),
            options: OPTIONS.into_iter().filter_map(option).collect(),
            holdout: number("holdout").unwrap_or(0.0),
            seed: number("seed").map_or(1, |x| x as u64),
            fold_in: path("fold-in"),
            predict: path("predict"),
            top: count("top"),
            output: path("output").or(is_list.then(|| "-".into())),
        };
        flags.check().map_err(|message| command().error(ErrorKind::ValueValidation, message))?;
        Ok(flags)
    }

    fn check(&self) -> crate::Result<()> {
        let mut solver = crfdr::Solver::new(1, 1, 1).map_err(|error| error.to_string())?;
        self.options.iter().try_for_each(|(name, value)| set_option(&mut solver, name, value))?;
        if ![0, 3].contains(&self.reading.columns.len()) {
            return Err("--columns must name three fields, as in --columns user,item,rating".into());
        }
        let Some(output) = &self.output else {
            return match self.fold_in {
                Some(_) => Err("--fold-in needs --output, to write the completed rows to".into()),
                None => Ok(()),
            };
        };
        let mut inputs = [&self.input].into_iter().chain(&self.fold_in).chain(&self.predict);
        match inputs.find(|input| overwrites(output, input)) {
            Some(input) => Err(format!("--output would overwrite the input {}", input.display())),
            None => Ok(()),
        }
    }
}

/// Sets an option of the library from the text of a flag.
pub fn set_option(solver: &mut crfdr::Solver, name: &str, value: &str) -> crate::Result<()> {
    let result = match value.parse() {
        Ok(number) => solver.set_number(name, number),
        Err(_) => solver.set_choice(name, value),
    };
    result.map_err(|error| error.to_string())
}
