//! `rdbfs history`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::json;

use super::get::key_and_element;
use super::mounted::await_saves;
use crate::cli::conclude::conclude;
use crate::cli::decoders::DecoderArguments;
use crate::cli::input::{ReadArguments, path_or_url, refuse_server};
use crate::cli::reading::{hint_at_patterns, print};
use crate::cli::selectors::SelectArguments;
use crate::cli::terminal::{Bar, stdout, warn_of_all};
use crate::commands::diff::DiffOptions;
use crate::commands::history::{self, ListedBackup};
use crate::dataset::OpenOptions;
use crate::dataset::select::Selector;
use crate::dataset::timeline::{self, DatedBackup};
use crate::failure::{Failure, Result, code};
use crate::source::location::Location;
use crate::text::names::printable;
use crate::text::scalar::{counted, size_text};
use crate::text::time::format_seconds;

#[derive(Args)]
pub(crate) struct Arguments {
    /// A folder in which each entry is one backup: a dump, a directory of shards or an AOF
    #[arg(value_name = "DIR", value_parser = path_or_url())]
    folder: PathBuf,
    /// A key's name, in any db; or, without --db, a path such as db0/user:1/name
    #[arg(value_name = "KEY")]
    name: Option<OsString>,
    /// One field, member, index or entry ID of that key
    element: Option<OsString>,
    /// Show each element that has changed, with the old and the new value
    #[arg(long)]
    values: bool,
    /// Compare, and show, what values decode to
    #[arg(long, overrides_with = "no_decode")]
    decode: bool,
    /// The opposite of --decode, and the default
    #[arg(long, overrides_with = "decode", conflicts_with = "rules")]
    no_decode: bool,
    #[command(flatten)]
    decoders: DecoderArguments,
    /// Print a JSON record a line
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: ReadArguments,
    #[command(flatten)]
    select: SelectArguments,
}

/// Lists the backups in a folder, and returns them with the options for opening them.
pub(super) fn open_timeline(folder: &Path, reading: &ReadArguments) -> Result<(Vec<DatedBackup>, OpenOptions)> {
    let mut options = reading.options();
    if options.replay.leaves_out() || options.replay.salvages {
        return Err(Failure::usage("--before, --skip and --salvage are for one AOF, and not for a folder of backups"));
    }
    options.opening.indexes_any_size = true;
    refuse_server(folder)?;
    let backups = timeline::list(&Location::of(folder), &options).map_err(|error| Failure::reading(folder, error))?;
    for backup in &backups {
        await_saves(backup.path());
    }
    Ok((backups, options))
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let (folder, mut bar) = (&arguments.folder, Bar::new("reading"));
    let (one_key, element) = key_and_element([&arguments.name, &arguments.element], &arguments.select);
    let selector = Selector { one_key, ..arguments.select.selector(&[folder])? };
    if selector.is_everything() && (arguments.values || arguments.decode) {
        return Err(Failure::usage("--values and --decode need a key or a selector, such as --key '*'"));
    }
    let (timeline, options) = open_timeline(folder, &arguments.reading)?;
    let progress = &mut |fraction: Option<f64>| bar.follow(fraction);
    if selector.is_everything() {
        let listed = history::backups(&timeline, (&options, progress));
        drop(bar);
        return conclude(listed.map_err(|error| Failure::reading(folder, error))?, |listed, _| {
            print(&if arguments.json { records(&listed) } else { table(&listed, history::name_width(&timeline)) })
        });
    }
    let form = DiffOptions {
        decodes: arguments.decode || arguments.decoders.are_given(),
        rules: &arguments.decoders.rules,
        shows_values: arguments.values,
        is_json: arguments.json,
        element: element.as_deref(),
        ..DiffOptions::default()
    };
    let changes = history::changes(&timeline, (&options, progress), &selector, form, &mut stdout(true)?);
    drop(bar);
    conclude(changes.map_err(|error| Failure::reading(folder, error))?, |changes, _| {
        warn_of_all(&changes.warnings);
        hint_at_patterns(&selector);
        match changes.count {
            0 => Err(Failure::new(code::NO_MATCH, "no backup has what you asked for")),
            _ => Ok(()),
        }
    })
}

fn table(listed: &[ListedBackup<'_>], width: usize) -> String {
    let line = |ListedBackup { backup, keys, bytes }: &ListedBackup<'_>| {
        let (time, name) = (format_seconds(backup.time), printable(&backup.name));
        format!("{time}  {name:width$}  {:>15}  {:>10}\n", counted(*keys, "key"), size_text(*bytes))
    };
    listed.iter().map(line).collect()
}

/// The names of the fields are a promise.
fn records(listed: &[ListedBackup<'_>]) -> String {
    let record = |ListedBackup { backup, keys, bytes }: &ListedBackup<'_>| {
        let (time, path) = (format_seconds(backup.time), backup.path().to_string_lossy());
        format!("{}\n", json!({ "backup": backup.name, "time": time, "path": path, "keys": keys, "bytes": bytes }))
    };
    listed.iter().map(record).collect()
}
