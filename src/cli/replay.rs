//! The arguments that choose the commands of an AOF, and opening the inputs of a command with them.

use std::ops::RangeInclusive;
use std::path::Path;

use clap::Args;

use super::args::Reading;
use super::batch::warn_of_all;
use super::terminal::Bar;
use crate::aof::{self, Commands, Found, Log, Point};
use crate::dataset::inputs::Inputs;
use crate::failure::{Failure, Result, input_name};
use crate::source::input::Opening;
use crate::sys::thread;

#[derive(Args, Clone, Default)]
pub struct Replay {
    /// Stop ahead of this command, as `rdbfs log` numbers them, or of this time
    #[arg(long, value_name = "N|TIME", help_heading = "Append-only files")]
    before: Option<Point>,
    /// Leave out these commands, and replay the rest; may be repeated
    #[arg(long, value_name = "N[-M]", value_delimiter = ',', value_parser = aof::parse_skip, help_heading = "Append-only files")]
    skip: Vec<RangeInclusive<u64>>,
    /// Read only the base of an AOF, and none of its commands
    #[arg(long, overrides_with = "replay", help_heading = "Append-only files")]
    no_replay: bool,
    /// The opposite of --no-replay; also look for commands after a dump that does not announce them
    #[arg(long, overrides_with = "no_replay", help_heading = "Append-only files")]
    replay: bool,
    /// Go on after damage in an AOF; for convert, also keep the whole keys of a damaged dump
    #[arg(long, help_heading = "Append-only files")]
    pub salvage: bool,
}

impl Replay {
    pub fn options(&self) -> aof::Options {
        let commands = match (self.replay, self.no_replay) {
            (true, _) => Commands::Always,
            (_, true) => Commands::Never,
            _ => Commands::Auto,
        };
        aof::Options { commands, before: self.before, skips: self.skip.clone(), salvages: self.salvage }
    }
}

pub fn find(path: &Path, reading: &Reading, commands: Commands) -> Result<Found> {
    if let Some(limit) = reading.threads {
        thread::set_limit(limit);
    }
    if path.is_dir() {
        crate::mount::daemon::limits::allow_many_files();
    }
    super::mounted::await_saves_to_read(path);
    let opening = Opening { allows_newer: reading.allow_newer, uses_indexes: !reading.no_index, may_grow: false };
    aof::find(path, opening, commands).map_err(|error| Failure::reading(path, error))
}

pub fn replay(path: &Path, log: &Log, options: &aof::Options) -> Result<Inputs> {
    let mut bar = Bar::new("replaying");
    aof::replay(log, options, &mut |fraction| bar.set(fraction)).map_err(|error| Failure::reading(path, error))
}

/// Replays it if it is a log, and gives its warnings.
pub fn inputs_of(path: &Path, found: Found, options: &aof::Options) -> Result<Inputs> {
    let inputs = match found {
        Found::Dumps(inputs) => inputs,
        Found::Log(log) => replay(path, &log, options)?,
    };
    warn_of_all(&inputs.warnings);
    Ok(inputs)
}

pub fn check_is_used(path: &Path, options: &aof::Options, inputs: &Inputs) -> Result<()> {
    options.why_unused(inputs).map_or(Ok(()), |why| Err(Failure::usage(format!("{}: {why}", input_name(path)))))
}

pub fn open(path: &Path, reading: &Reading) -> Result<Inputs> {
    let options = reading.replay.options();
    let inputs = inputs_of(path, find(path, reading, options.commands())?, &options)?;
    check_is_used(path, &options, &inputs)?;
    Ok(inputs)
}

/// For `diff`. Of two logs only the first is cut short, so that a log can be compared with its own past.
pub fn open_pair(paths: [&Path; 2], reading: &Reading) -> Result<[Inputs; 2]> {
    let given = reading.replay.options();
    let first = inputs_of(paths[0], find(paths[0], reading, given.commands())?, &given)?;
    let mut options = given.clone();
    if first.replayed.is_some() {
        (options.before, options.skips) = (None, Vec::new());
    }
    let second = inputs_of(paths[1], find(paths[1], reading, given.commands())?, &options)?;
    if second.replayed.is_none() {
        check_is_used(paths[0], &given, &first)?;
    }
    Ok([first, second])
}

/// For `convert`, whose `--salvage` is also for dumps.
pub fn open_all(paths: &[&Path], reading: &Reading) -> Result<Vec<Inputs>> {
    let options = reading.replay.options();
    let found = paths.iter().map(|path| find(path, reading, options.commands())).collect::<Result<Vec<Found>>>()?;
    let logs = found.iter().filter(|found| matches!(found, Found::Log(_))).count();
    if logs > 1 && (matches!(options.before, Some(Point::Command(_))) || !options.skips.is_empty()) {
        return Err(Failure::usage("the number of a command is that of one AOF").advise("--before also takes a time"));
    }
    let all = paths
        .iter()
        .zip(found)
        .map(|(path, found)| inputs_of(path, found, &options))
        .collect::<Result<Vec<Inputs>>>()?;
    if logs == 0 {
        check_is_used(paths[0], &aof::Options { salvages: false, ..options }, &all[0])?;
    }
    Ok(all)
}
