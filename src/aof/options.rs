//! The options that select which of an AOF's commands are replayed.

use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::text::time;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StopPoint {
    Command(u64),
    /// A time in Unix seconds, which is the precision of an AOF's `#TS:` annotations.
    Time(i64),
}

/// Whether the commands that follow a dump are replayed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Commands {
    /// Commands are replayed if the file's start, end or name shows that it has some. Otherwise, a read that reaches
    /// commands fails.
    #[default]
    Auto,
    /// Commands are replayed, and the whole file is read if necessary to find out whether it has any.
    Always,
    /// Commands are ignored, and the base is the whole dataset.
    Never,
}

#[derive(Clone, Debug, Default)]
pub struct ReplayOptions {
    pub commands: Commands,
    pub before: Option<StopPoint>,
    pub skips: Vec<RangeInclusive<u64>>,
    pub salvages: bool,
}

impl ReplayOptions {
    /// Returns the mode that is in effect. `--before` and `--skip` refer to commands, so they turn `Auto` into
    /// `Always`.
    pub(crate) fn commands(&self) -> Commands {
        if self.commands == Commands::Auto && self.leaves_out() { Commands::Always } else { self.commands }
    }

    pub(crate) fn leaves_out(&self) -> bool {
        self.before.is_some() || !self.skips.is_empty()
    }

    /// Whether an option refers to a command by its number, which only makes sense if there is a single AOF.
    pub(crate) fn has_numbers(&self) -> bool {
        matches!(self.before, Some(StopPoint::Command(_))) || !self.skips.is_empty()
    }

    #[inline]
    pub(super) fn is_skipped(&self, number: u64) -> bool {
        self.skips.iter().any(|range| range.contains(&number))
    }
}

impl FromStr for StopPoint {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().parse::<u64>() {
            Ok(0) => Err("commands count from 1".into()),
            Ok(number) => Ok(Self::Command(number)),
            Err(_) => time::parse_moment(text).map(|ms| Self::Time(ms.div_euclid(1000))).map_err(|why| {
                format!(
                    "give a command's number, or a time such as 2026-12-24T03:02:11Z{}",
                    why.map_or(String::new(), |why| format!("; {why}"))
                )
            }),
        }
    }
}

/// Parses the argument of `--skip`, which is `N` or `N-M`.
pub(crate) fn parse_skip(text: &str) -> Result<RangeInclusive<u64>, &'static str> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    match (first.trim().parse(), last.trim().parse()) {
        (Ok(first @ 1..), Ok(last)) if first <= last => Ok(first..=last),
        _ => Err("give a command's number, or a rising range such as 120-135"),
    }
}
