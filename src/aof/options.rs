//! Which of a log's commands are replayed.

use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::text::time;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StopPoint {
    Command(u64),
    /// In Unix seconds, as a log has them.
    Time(i64),
}

/// Whether the commands that follow a dump are replayed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Commands {
    /// They are replayed if the file's start, end or name shows them. Otherwise a read that comes to them fails.
    #[default]
    Auto,
    /// The same, but the whole file is read to find out whether there are any.
    Always,
    /// They are left out, and the base is the whole dataset.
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
    /// `--before` and `--skip` name commands, so they also make rdbfs look for some.
    pub fn commands(&self) -> Commands {
        if self.commands == Commands::Auto && self.leaves_out() { Commands::Always } else { self.commands }
    }

    pub fn leaves_out(&self) -> bool {
        self.before.is_some() || !self.skips.is_empty()
    }

    /// Whether a command is named by its number, which only makes sense for one AOF.
    pub fn has_numbers(&self) -> bool {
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

/// `N` or `N-M`.
pub fn parse_skip(text: &str) -> Result<RangeInclusive<u64>, &'static str> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    match (first.trim().parse(), last.trim().parse()) {
        (Ok(first @ 1..), Ok(last)) if first <= last => Ok(first..=last),
        _ => Err("give a command's number, or a rising range such as 120-135"),
    }
}
