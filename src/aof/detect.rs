//! Telling an AOF from a dump.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use super::files::{self, Log, starts_dump};
use super::manifest::{self, Manifest};
use super::options::{Commands, ReplayOptions};
use crate::advice::Advice;
use crate::index::saved::SavedIndex;
use crate::rdb::{Error, Fault, Result};
use crate::source::archive::starts_archive;
use crate::source::compression::Compression;
use crate::source::input::{FollowingCommands, Input, InputOptions};
use crate::source::location::{EntryKind, Location, StorageKind};
use crate::source::sniff::starts_commands;
use crate::source::tail::Tail;

/// The files that hold the data of one server.
pub(crate) enum ServerFiles {
    Dump(Input),
    Log(Box<Log>),
}

/// Opens a dump, a file of commands, a manifest, or the directory of an AOF.
pub(crate) fn open(location: &Location, opening: InputOptions, options: &ReplayOptions) -> Result<ServerFiles> {
    let files = open_with_commands(location, opening, options)?;
    if options.commands() != Commands::Never {
        return Ok(files);
    }
    let mut base = match files {
        ServerFiles::Dump(dump) => dump,
        ServerFiles::Log(log) => {
            log.dump().ok_or_else(|| Error::unfit("it has only commands, and no dump as its base"))?.reopened()?
        }
    };
    base.following_commands = FollowingCommands::Ignored;
    Ok(ServerFiles::Dump(base))
}

fn open_with_commands(location: &Location, opening: InputOptions, options: &ReplayOptions) -> Result<ServerFiles> {
    let as_log = |log: Log| ServerFiles::Log(log.into());
    if location.is(EntryKind::Directory) {
        return match &manifests_among(&location.entries()?)[..] {
            [] => Log::without_manifest(location, opening, options.salvages).map(as_log),
            [manifest] => Log::of_manifest(manifest, opening, options.salvages).map(as_log),
            [first, second, ..] => {
                let why = format!("it has several manifests, such as {} and {}", first.name(), second.name());
                Err(Error::new(Fault::Foreign(why)).advise("give one of them"))
            }
        };
    }
    let (name, start) = (location.name(), location.start());
    if !starts_dump(&start) && (manifest::looks_like_one(&start) || name.ends_with(".aof.manifest")) {
        return Log::of_manifest(location, opening, options.salvages).map(as_log);
    }
    // The directory may be large, so it is searched for a manifest only if the name suggests one.
    let is_named_as_part = name.contains(".base.") || name.contains(".incr.") || name.ends_with(".aof");
    if options.commands() == Commands::Auto && is_named_as_part && is_listed(location) {
        let why = "it is only one file of an AOF, so its values may be stale".into();
        return Err(Error::new(Fault::Partial(why)).advise(Advice::GiveDirectoryOrBase));
    }
    open_file(location, opening, options.commands())
}

fn open_file(location: &Location, opening: InputOptions, commands: Commands) -> Result<ServerFiles> {
    // A server may be appending to an AOF, and that must not look like an overwrite.
    let input = Input::open(location, InputOptions { may_grow: true, ..opening })?;
    let as_dump = || input.reopened().map(ServerFiles::Dump);
    // Ignore the error here: opening the file as a dump reports it with more context.
    let Ok(start) = input.start() else { return as_dump() };
    if starts_archive(&start) {
        let mut archive = input.reopened()?;
        archive.is_archive = true;
        return Ok(ServerFiles::Dump(archive));
    }
    let name = location.name();
    let is_damaged_log = name.ends_with(".aof") && input.is_of_no_known_kind() && holds_commands(&start);
    let may_have_commands = match commands {
        Commands::Auto => starts_dump(&start) && seems_to_have_commands(&name, &input),
        Commands::Always => starts_dump(&start),
        Commands::Never => false,
    };
    if !starts_commands(&start) && !is_damaged_log && !may_have_commands {
        return as_dump();
    }
    let log = Log::of_file(location, input.clone())?;
    if log.files[0].commands_at.is_some() {
        return Ok(ServerFiles::Log(log.into()));
    }
    if commands == Commands::Always && (name.contains(".base.") || log.aux(b"aof-base") == Some(1)) {
        return Err(Error::unfit("it is only the base of an AOF").advise("give its directory"));
    }
    if input.blob().is_some() {
        return as_dump();
    }
    // A pipe cannot be opened again, but the log has kept all that it has read of it.
    let mut dump = log.files[0].input.clone();
    dump.following_commands = FollowingCommands::Unexpected;
    Ok(ServerFiles::Dump(dump))
}

/// Whether a damaged start is that of a file of commands. If a damaged dump were read as one, its keys would be lost.
fn holds_commands(start: &[u8]) -> bool {
    let has = |text: &[u8]| memchr::memmem::find(start, text).is_some();
    start.is_empty() || (has(b"\r\n$") && !has(b"redis-ver") && !has(b"redis-bits"))
}

/// Whether a dump shows, at little cost, that commands may follow it in its file.
fn seems_to_have_commands(name: &str, input: &Input) -> bool {
    let is_preamble = input
        .preface()
        .is_ok_and(|(_, fields)| fields.iter().any(|(name, value)| name == b"aof-preamble" && value == b"1"));
    if is_preamble || (name.contains(".aof") && !name.contains(".rdb")) {
        return true;
    }
    if files::ends_as_dump(input) {
        return false;
    }
    (input.compression == Compression::None && input.last_bytes() == Some(*b"\r\n"))
        || SavedIndex::search(input).found.is_some_and(|index| index.ending().tail == Tail::Commands)
}

/// Returns the manifests among the entries of a directory. A server writes `temp-…` before it replaces one.
fn manifests_among(entries: &[Location]) -> Vec<Location> {
    let is_manifest = |entry: &&Location| {
        let name = entry.name();
        let is_named = name.ends_with(".manifest") && !name.starts_with("temp-") && !name.starts_with('.');
        is_named && (name.contains(".aof") || entry.start().starts_with(b"file "))
    };
    entries.iter().filter(is_manifest).cloned().collect()
}

/// Whether these are the entries of an AOF's directory, even one that has lost its manifest.
pub(crate) fn are_files_of_log(entries: &[Location]) -> bool {
    let is_only_a_base = matches!(entries, [only] if only.name().contains(".aof.") && only.name().contains(".base."));
    is_only_a_base
        || !manifests_among(entries).is_empty()
        || entries.iter().any(|entry| entry.name().contains(".incr.aof"))
}

/// Whether a manifest in the same directory names the file.
fn is_listed(file: &Location) -> bool {
    let lists_it = |manifest: &Location| {
        let Ok(listed) = manifest::read(manifest).and_then(|text| Manifest::parse(&text)) else { return false };
        listed.base.iter().chain(&listed.increments).any(|name| file.path.file_name() == Some(OsStr::from_bytes(name)))
    };
    manifests_among(&file.directory().entries().unwrap_or_default()).iter().any(lists_it)
}

/// Whether a file holds commands, is a manifest, is listed in one, or is a dump that commands follow.
/// Its path must have no links in it.
pub(crate) fn is_part_of_log(file: &Location) -> bool {
    let start = file.start();
    let is_manifest = !starts_dump(&start) && manifest::looks_like_one(&start);
    let opening = InputOptions { allows_newer: true, uses_indexes: true, ..InputOptions::default() };
    let has_preamble = || {
        file.is(EntryKind::File)
            && matches!(open_file(file, opening, Commands::Auto), Ok(ServerFiles::Log(log)) if log.dump().is_some())
    };
    // Listing the prefix of an object may take long.
    let may_be_listed = file.storage_kind() == StorageKind::Local || file.name().contains(".aof");
    starts_commands(&start) || is_manifest || (may_be_listed && is_listed(file)) || has_preamble()
}
