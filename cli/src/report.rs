//! What the user is told on the way: the report, warnings and the progress bar.

use std::io::{Write, stderr, stdout};

use crfdr::Progress;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::PROGRAM;

/// A solve shorter than this shows no bar.
const QUIET_SECONDS: f64 = 1.0;
/// The bar is full when stationarity has fallen by this many powers of ten, as the default tolerance asks.
const DECADES: f64 = 6.0;
const STEPS: u64 = 1000;

#[derive(Clone)]
pub struct Report {
    /// Whether standard output is taken by the results.
    to_stderr: bool,
    bar: ProgressBar,
}

pub fn to_stderr(text: &str) {
    _ = writeln!(stderr(), "{text}");
}

pub fn warn(text: &str) {
    to_stderr(&format!("{PROGRAM}: warning: {text}"));
}

impl Report {
    pub fn new(to_stderr: bool) -> Self {
        let style =
            ProgressStyle::with_template("{elapsed:>4} [{bar:30}] {msg}").map(|style| style.progress_chars("=> "));
        let bar = ProgressBar::with_draw_target(Some(STEPS), ProgressDrawTarget::hidden());
        Self { to_stderr, bar: bar.with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar())) }
    }

    /// A reader that has gone away is no reason to lose the results.
    pub fn line(&self, text: &str) {
        self.bar.suspend(|| match self.to_stderr {
            true => to_stderr(text),
            false => _ = writeln!(stdout(), "{text}"),
        });
    }

    /// The progress callback. The bar is drawn only on a terminal.
    pub fn watcher(&self) -> impl FnMut(&Progress) -> bool + use<> {
        let bar = self.bar.clone();
        let mut highest = 0.0f64;
        let mut is_shown = false;
        move |progress| {
            highest = highest.max(progress.stationarity);
            if progress.seconds >= QUIET_SECONDS {
                if !std::mem::replace(&mut is_shown, true) {
                    bar.set_draw_target(ProgressDrawTarget::stderr());
                }
                let share = (highest / progress.stationarity).log10() / DECADES;
                bar.set_position(bar.position().max((share.min(1.0) * STEPS as f64) as u64));
                bar.set_message(format!("iteration {}, rank {}", progress.iteration, progress.rank));
            }
            false
        }
    }

    pub fn end_bar(&self) {
        self.bar.finish_and_clear();
    }
}

/// With at most this many significant digits.
pub fn rounded(x: f64, digits: usize) -> String {
    shortest(format!("{x:.*e}", digits - 1).parse().unwrap_or(x))
}

/// The fewest digits that read back as `x`.
pub fn shortest(x: f64) -> String {
    if x == 0.0 || (1e-4..1e15).contains(&x.abs()) { format!("{x}") } else { format!("{x:e}") }
}
