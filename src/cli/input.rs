//! The arguments that say what to read and how, and opening a command's dataset with them.

use std::num::NonZeroUsize;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use clap::Args;
use clap::builder::{PathBufValueParser, TypedValueParser};

use super::access::ServerArguments;
use super::conclude;
use super::selectors::SelectArguments;
use super::terminal::Bar;
use crate::aof::{self, Commands, StopPoint};
use crate::dataset::select::Selector;
use crate::dataset::{Backup, Dataset, OpenOptions};
use crate::failure::{Failure, Result, input_name};
use crate::server::access::is_server_url;
use crate::server::copy::Wanted;
use crate::source::input::InputOptions;
use crate::source::location::Location;
use crate::source::secrets;
use crate::sys::filesystem::is_object_url;
use crate::sys::thread;

#[derive(Args, Clone, Default)]
pub(crate) struct ReadArguments {
    /// Read a format that is newer than this rdbfs, up to the first record of a new kind
    #[arg(long, help_heading = "Reading")]
    pub(crate) allow_newer: bool,
    /// Neither read nor write a saved index
    #[arg(long, help_heading = "Reading")]
    pub(crate) no_index: bool,
    /// Accept that shards or files of the backup are missing
    #[arg(long, help_heading = "Reading")]
    pub(crate) partial: bool,
    /// Work on this many threads, and not on one for each core
    #[arg(long, value_name = "N", value_parser = thread_count, help_heading = "Reading")]
    pub(crate) threads: Option<NonZeroUsize>,
    #[command(flatten)]
    pub(crate) replay: ReplayArguments,
    #[command(flatten)]
    pub(crate) server: ServerArguments,
}

fn thread_count(text: &str) -> std::result::Result<NonZeroUsize, &'static str> {
    text.parse().ok().filter(|count: &NonZeroUsize| count.get() <= 1024).ok_or("give a number from 1 to 1024")
}

#[derive(Args)]
pub(crate) struct DumpArguments {
    /// An RDB file, a directory of shards, an AOF or a tar, as a path or a URL; a server's URL; or - for standard input
    #[arg(value_name = "DUMP", value_parser = path_or_url())]
    pub(crate) path: PathBuf,
    #[command(flatten)]
    pub(crate) reading: ReadArguments,
    #[command(flatten)]
    pub(crate) select: SelectArguments,
}

impl DumpArguments {
    pub(crate) fn selector(&self) -> Result<Selector> {
        self.select.selector(&[&self.path])
    }
}

#[derive(Args, Clone, Default)]
pub(crate) struct ReplayArguments {
    /// Stop ahead of this command, as `rdbfs log` numbers them, or of this time
    #[arg(long, value_name = "N|TIME", help_heading = "Append-only files")]
    before: Option<StopPoint>,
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
    pub(crate) salvage: bool,
}

impl ReplayArguments {
    pub(crate) fn options(&self) -> aof::ReplayOptions {
        let commands = match (self.replay, self.no_replay) {
            (true, _) => Commands::Always,
            (_, true) => Commands::Never,
            _ => Commands::Auto,
        };
        aof::ReplayOptions { commands, before: self.before, skips: self.skip.clone(), salvages: self.salvage }
    }
}

impl ReadArguments {
    /// Also applies the limit on threads, which is for the whole process.
    pub(crate) fn options(&self) -> OpenOptions {
        if let Some(limit) = self.threads {
            thread::set_limit(limit);
        }
        let opening =
            InputOptions { allows_newer: self.allow_newer, uses_indexes: !self.no_index, ..InputOptions::default() };
        OpenOptions { opening, replay: self.replay.options(), means_part: self.partial, takes_copies: false }
    }
}

/// The parser for an argument that may be a URL. See [`secrets`].
pub(crate) fn path_or_url() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().map(secrets::hide)
}

/// The parser for an argument that is never a URL. Taken for a path, a URL would put its password into a file's name.
pub(crate) fn local_path() -> impl TypedValueParser<Value = PathBuf> {
    let is_url = |path: &Path| is_server_url(path) || is_object_url(path);
    PathBufValueParser::new()
        .try_map(move |path| if is_url(&path) { Err("give a path here, not a URL") } else { Ok(path) })
}

/// The parser for an argument that names a stored file, which may be an object.
pub(crate) fn stored_path() -> impl TypedValueParser<Value = PathBuf> {
    path_or_url().try_map(|path| {
        if is_server_url(&path) { Err("give a file or an object here, not a server") } else { Ok(path) }
    })
}

/// Returns where an input can be read. A server is copied first, and a file is awaited if a mount is about to replace it.
pub(crate) fn locate(path: &Path, server: &ServerArguments, wanted: impl FnOnce() -> Wanted) -> Result<Location> {
    if is_server_url(path) {
        return server.copy(path, wanted());
    }
    super::command::mounted::await_saves_to_read(path);
    Ok(Location::of(path))
}

pub(crate) fn find(location: &Location, options: &OpenOptions) -> Result<Backup> {
    Backup::find(location, options).map_err(|error| Failure::reading(&location.path, error))
}

/// Opens the files at a path, for a command that has no use for a server.
pub(crate) fn find_stored(path: &Path, options: &OpenOptions) -> Result<Backup> {
    refuse_server(path)?;
    find(&locate(path, &ServerArguments::default(), Wanted::default)?, options)
}

pub(crate) fn refuse_server(path: &Path) -> Result<()> {
    if is_server_url(path) {
        return Err(Failure::usage(format!("{} is a server, and this needs stored files", input_name(path)))
            .advise("`rdbfs backup` copies a server"));
    }
    Ok(())
}

pub(crate) fn check_fit(path: &Path, backup: &Backup, options: &aof::ReplayOptions) -> Result<()> {
    match backup.misfit(options) {
        Some(misfit) => Err(Failure::usage(format!("{}: {misfit}", input_name(path)))),
        None => Ok(()),
    }
}

/// Replays any AOFs behind a progress bar, and prints what there is to know before the keys are read.
pub(crate) fn load(path: &Path, backup: &Backup, options: &OpenOptions) -> Result<Dataset> {
    let mut bar = Bar::new("replaying");
    let dataset =
        backup.load(options, &mut |fraction| bar.set(fraction)).map_err(|error| Failure::reading(path, error))?;
    drop(bar);
    conclude::warn_of(dataset.notes());
    Ok(dataset)
}

pub(crate) fn open(path: &Path, reading: &ReadArguments, selector: &Selector) -> Result<Dataset> {
    let options = reading.options();
    let backup = find(&locate(path, &reading.server, || selector.wanted())?, &options)?;
    check_fit(path, &backup, &options.replay)?;
    load(path, &backup, &options)
}
