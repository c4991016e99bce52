//! Finding the shards in a directory: the dumps or the AOFs of several servers.

use std::io;
use std::path::Path;
use std::sync::Arc;

use crate::advice::Advice;
use crate::aof::Commands;
use crate::aof::detect::are_files_of_log;
use crate::aof::files::starts_dump;
use crate::gaps::{Gap, Gaps, Note};
use crate::rdb::{Error, Fault, Result};
use crate::source::input::{Input, InputOptions};
use crate::source::location::{EntryKind, Location, MOST_ENTRIES};
use crate::source::sniff;
use crate::text::time;

const DUMP_ENDINGS: [&str; 4] = [".rdb", ".rdb.gz", ".rdb.zst", ".rdb.lz4"];
const LOG_ENDINGS: [&str; 4] = [".aof", ".aof.gz", ".aof.zst", ".aof.lz4"];
/// As deep as `monday/host/7000/dump.rdb`. The limit also ends a loop of links.
pub(super) const MOST_LEVELS: usize = 4;

#[derive(Clone)]
pub(crate) struct Shard {
    pub(crate) path: Arc<Path>,
    /// Its path below the directory that the user has named.
    pub(crate) name: Arc<str>,
}

#[derive(Default)]
pub(crate) struct ShardListing {
    /// The shards, in the order of their paths.
    pub(crate) shards: Vec<Shard>,
    /// Whether any of them is an AOF.
    pub(crate) has_logs: bool,
    /// The files that may say which primaries the cluster has, the topmost first.
    pub(crate) nodes_files: Vec<Location>,
    /// What may hold data and was not taken.
    pub(crate) gaps: Gaps,
    entries_seen: usize,
}

/// Lists the shards in a directory and below it. There may be none. Where a directory has both a dump and an AOF,
/// `commands` chooses between them, and the default is to refuse.
pub(crate) fn list(directory: &Location, commands: Commands) -> Result<ShardListing> {
    let mut listing = ShardListing::default();
    listing.search(directory, directory.entries()?, 1, commands)?;
    listing.shards.sort_by(|one, other| one.path.cmp(&other.path));
    for shard in &mut listing.shards {
        shard.name = shard.path.strip_prefix(&directory.path).unwrap_or(&shard.path).to_string_lossy().into();
    }
    Ok(listing)
}

fn has_ending(entry: &Location, endings: [&str; 4]) -> bool {
    let name = entry.name().to_ascii_lowercase();
    // A server writes `temp-PID.rdb` while it saves.
    endings.iter().any(|ending| name.ends_with(ending)) && !name.starts_with("temp-")
}

/// Returns the first bytes of a file after decompression. Only an I/O error is passed on, since the file may be anything.
fn unpacked_start(file: &Location) -> Result<Vec<u8>> {
    match Input::open(file, InputOptions::default()).and_then(|input| input.start()) {
        Err(error) if !matches!(error.fault(), Fault::Io(_)) => Ok(Vec::new()),
        start => start,
    }
}

/// Whether a file's name shows that it is a copy of the shard with that name, as `dump.rdb.orig` is of `dump.rdb`.
fn is_copy_of(name: &str, shard: &str) -> bool {
    const ENDINGS: [&str; 10] = [".orig", ".bak", ".backup", ".old", "~", ".tmp", ".xz", ".bz2", ".lz4", ".zip"];
    name.strip_prefix(shard).is_some_and(|ending| ENDINGS.contains(&ending))
}

/// Whether a file is a dump or an AOF, or may be one that cannot be read.
pub(super) fn may_hold_data(file: &Location) -> bool {
    if file.name().ends_with(".rdbfs-index") {
        return false;
    }
    has_ending(file, DUMP_ENDINGS)
        || has_ending(file, LOG_ENDINGS)
        || unpacked_start(file)
            .map_or(true, |start| starts_dump(&start) || why_unreadable(&file.name(), &start).is_some())
}

fn failure(entry: &Location, error: io::Error) -> Error {
    Error::from(error).in_file(Some(entry.path.clone()))
}

/// A server with `appendonly yes` loads the AOF and ignores the dump, but the dump may be the newer of the two.
fn ambiguity(dump: &Location, log: &Location) -> Error {
    let described = |location: &Location| {
        let files = location.entries().unwrap_or_else(|_| vec![location.clone()]);
        let written = files.iter().filter_map(|file| Some(file.stat().ok()?.version.modified.0)).max();
        format!("{} (written {})", location.path.display(), time::format_seconds(written.unwrap_or(0)))
    };
    let why = format!("it is ambiguous, as it has both the dump {} and the AOF {}", described(dump), described(log));
    Error::new(Fault::Partial(why)).advise(Advice::ChooseDumpOrLog)
}

impl ShardListing {
    fn search(&mut self, directory: &Location, entries: Vec<Location>, level: usize, commands: Commands) -> Result<()> {
        self.entries_seen += entries.len();
        if self.entries_seen > MOST_ENTRIES {
            let why = format!("it is a directory with more than {MOST_ENTRIES} files");
            return Err(Error::new(Fault::Foreign(why)).advise("give one that holds only the shards"));
        }
        let nodes_files = ["nodes.json", "nodes.conf"].map(|name| directory.join(name));
        self.nodes_files.extend(nodes_files.into_iter().filter(|file| file.is(EntryKind::File)));
        let (mut dumps, mut logs, mut others) = (Vec::new(), Vec::new(), Vec::new());
        for entry in entries {
            if entry.name().starts_with('.') || entry.name() == "lost+found" {
                continue;
            }
            match entry.stat().map(|stat| stat.kind) {
                Ok(EntryKind::Directory) => {
                    let inner = entry.entries().map_err(|error| failure(&entry, error))?;
                    if are_files_of_log(&inner) {
                        logs.push(entry);
                    } else if level == MOST_LEVELS {
                        self.gaps.add(Gap::UnreadDirectory(entry.path));
                    } else {
                        self.search(&entry, inner, level + 1, commands)?;
                    }
                }
                Ok(EntryKind::File) if has_ending(&entry, DUMP_ENDINGS) => dumps.push(entry),
                Ok(EntryKind::File) if has_ending(&entry, LOG_ENDINGS) => logs.push(entry),
                Ok(EntryKind::File) => others.push(entry),
                // A link that leads nowhere is a missing shard, and a pipe would never open.
                kind if has_ending(&entry, DUMP_ENDINGS) || has_ending(&entry, LOG_ENDINGS) => {
                    let error = kind.err().unwrap_or(io::Error::other("a shard has to be a regular file"));
                    return Err(failure(&entry, error));
                }
                Err(error) => self.gaps.add(Gap::UnreadFile(entry.path, error.into())),
                Ok(_) => {}
            }
        }
        // `lz4` keeps the file that it compresses.
        for copy in dumps.clone().iter().filter(|dump| dump.name().ends_with(".lz4")) {
            if dumps.iter().any(|dump| is_copy_of(&copy.name(), &dump.name())) {
                dumps.retain(|dump| dump.path != copy.path);
                self.gaps.note(Note::SkippedCopy(copy.path.clone()));
            }
        }
        let named: Vec<String> = dumps.iter().chain(&logs).map(Location::name).collect();
        dumps.extend(others.into_iter().filter(|file| self.is_unnamed_dump(file, &named)));
        match (dumps.first().zip(logs.first()), commands) {
            (None, _) => {}
            (Some((dump, log)), Commands::Auto) => return Err(ambiguity(dump, log)),
            (Some(_), Commands::Always) => dumps.clear(),
            (Some(_), Commands::Never) => logs.clear(),
        }
        self.has_logs |= !logs.is_empty();
        self.shards.extend(dumps.into_iter().chain(logs).map(|entry| Shard { path: entry.path, name: "".into() }));
        Ok(())
    }

    /// Whether a file with no usual ending is a shard. `named` are the names of those beside it that have one.
    fn is_unnamed_dump(&mut self, file: &Location, named: &[String]) -> bool {
        let name = file.name();
        let start = if name.ends_with(".rdbfs-index") { Ok(Vec::new()) } else { unpacked_start(file) };
        let (is_dump, unreadable) = match start {
            Ok(start) if starts_dump(&start) => (true, None),
            Ok(start) => (false, why_unreadable(&name, &start)),
            Err(error) => (false, Some(error)),
        };
        if !is_dump && unreadable.is_none() {
            return false;
        }
        let is_unfinished = name.starts_with("temp-");
        if named.iter().any(|shard| is_unfinished || is_copy_of(&name, shard)) {
            self.gaps.note(Note::SkippedCopy(file.path.clone()));
            return false;
        }
        match unreadable.or(is_unfinished.then(|| Error::unfit("it is a save that has not ended"))) {
            Some(why) => self.gaps.add(Gap::UnreadFile(file.path.clone(), why)),
            None => return true,
        }
        false
    }
}

/// Returns an error if a file that does not start as a dump may still hold a shard, as an archive or `a.rdb.gpg` may.
fn why_unreadable(name: &str, start: &[u8]) -> Option<Error> {
    if name.contains(".log") || name.contains(".conf") || name.ends_with(".rdbfs-index") {
        return None;
    }
    let is_encrypted = [".gpg", ".pgp", ".age", ".enc"].iter().any(|ending| name.ends_with(ending));
    sniff::by_content(start).or(is_encrypted.then(|| Error::unfit("it is encrypted")))
}
