//! `rdbfs log`.

use std::ffi::OsString;
use std::io::{IsTerminal, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use clap::Args;

use crate::aof::{self, Commands};
use crate::cli::conclude::conclude;
use crate::cli::input::{self, ReadArguments, path_or_url};
use crate::cli::reading::hint_at_patterns;
use crate::cli::selectors::db_number;
use crate::cli::terminal::{stdout, tell};
use crate::commands::log::{self, LineFormat};
use crate::dataset::select::{KeyPattern, Selector};
use crate::failure::{Failure, Result, code, input_name};

#[derive(Args)]
pub(crate) struct Arguments {
    /// An AOF directory, its manifest, or one file; or - for standard input
    #[arg(value_name = "AOF", value_parser = path_or_url())]
    path: PathBuf,
    /// Only the history of keys that match this pattern, as in KEYS, with flushes and swaps; may be repeated
    #[arg(long, value_name = "GLOB", allow_hyphen_values = true)]
    key: Vec<OsString>,
    /// Only what concerns this db; may be repeated
    #[arg(long, value_name = "N", value_delimiter = ',', value_parser = db_number)]
    db: Vec<u32>,
    /// Only flushes, swaps, bursts of deletions, and commands that may have changed any key
    #[arg(long)]
    destructive: bool,
    /// How many deleted keys make a burst
    #[arg(long, value_name = "KEYS", default_value_t = 20, requires = "destructive", value_parser = clap::value_parser!(u64).range(1..))]
    burst: u64,
    /// Print a JSON record a line
    #[arg(long)]
    json: bool,
    /// Go on after damage
    #[arg(long)]
    salvage: bool,
    /// Read a base whose format is newer than this rdbfs
    #[arg(long)]
    allow_newer: bool,
    /// Accept that files of the AOF are missing
    #[arg(long)]
    partial: bool,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let path = &arguments.path;
    let mut options = ReadArguments { allow_newer: arguments.allow_newer, ..ReadArguments::default() }.options();
    options.replay = aof::ReplayOptions { commands: Commands::Always, salvages: arguments.salvage, ..options.replay };
    let backup = input::find_stored(path, &options)?;
    let log = match backup.logs()[..] {
        [log] if backup.has_one_server() => log,
        [] => {
            let why = format!("{} is not an AOF, and so has no commands", input_name(path));
            return Err(Failure::new(code::NOT_RDB, why)
                .advise("a server with `appendonly yes` keeps one in appendonlydir, or in appendonly.aof"));
        }
        [first, ..] => {
            let why = format!("{} holds several shards, whose commands are in no common order", input_name(path));
            let example = first.manifest.as_ref().unwrap_or(&first.files[0].location);
            return Err(Failure::usage(why).advise(format!("give one of them, such as {}", example.path.display())));
        }
    };
    let patterns = arguments.key.iter().map(|pattern| KeyPattern::new(pattern.as_bytes())).collect();
    let selector = &Selector { dbs: arguments.db.clone(), patterns, ..Selector::default() };
    let form = match (arguments.json, std::io::stdout().is_terminal()) {
        (true, _) => LineFormat::Json,
        (false, true) => LineFormat::Short,
        (false, false) => LineFormat::Text,
    };
    let destructive = arguments.destructive.then_some(arguments.burst);
    let mut out = stdout(true)?;
    let listed = log::list(
        log,
        backup.gaps(),
        &log::LogOptions { selector, destructive, replay: &options.replay, form, means_part: arguments.partial },
        &mut out,
    );
    let flushed = out.flush();
    let count = listed.map_err(|error| Failure::reading(path, error))?;
    flushed?;
    conclude(count, |count, gaps| {
        hint_at_patterns(selector);
        if count == 0 && log.manifest.is_some() && gaps.found.is_empty() {
            tell(
                "the log holds only the commands since its last rewrite; what was removed before that is in none of its files",
            );
        }
        if count == 0 && (arguments.destructive || !selector.is_everything()) {
            return Err(Failure::new(code::NO_MATCH, ""));
        }
        Ok(())
    })
}
