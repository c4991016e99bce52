//! Opening the files of an AOF as they are at one moment.
//!
//! A server only appends to a file, and replaces the manifest by a rename. So if the manifest is the same before and
//! after its files were opened, those files, each up to its length at that time, are a state that the server has had.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::sync::{Arc, OnceLock};

use super::manifest::{self, Manifest};
use crate::advice::Advice;
use crate::gaps::{Gap, Gaps, Note};
use crate::index::{Snapshot, blocking};
use crate::rdb::format::op;
use crate::rdb::string::canonical_integer;
use crate::rdb::{Error, Fault, Result};
use crate::source::compression::Compression;
use crate::source::input::{FollowingCommands, Input, InputOptions};
use crate::source::location::{EntryKind, Location};
use crate::source::tail::Tail;

/// A try fails only if a rewrite starts or ends at that very moment.
const MOST_TRIES: u32 = 10;

pub(crate) struct LogFile {
    pub(crate) location: Location,
    pub(crate) input: Input,
    /// Where its commands start, if it has any.
    pub(crate) commands_at: Option<u64>,
    /// Whether a rewrite made it. Its commands then describe one state, and are no history.
    pub(crate) is_snapshot: bool,
}

/// An append-only file, which on disk may be several files.
#[derive(Default)]
pub(crate) struct Log {
    pub(crate) manifest: Option<Location>,
    /// The base, if there is one, and then the increments. There is always at least one file.
    pub(crate) files: Vec<LogFile>,
    /// Whether the first file starts with a dump.
    has_dump: bool,
    scanned: OnceLock<Arc<Snapshot>>,
    /// What the names of the files and the manifest show to be missing or wrong.
    pub(crate) gaps: Gaps,
}

/// Whether a server gives this name to a base of the AOF with this manifest.
fn is_base_of(manifest: &Location, name: &str) -> bool {
    name.starts_with(manifest.name().trim_end_matches("manifest")) && name.contains(".base.")
}

pub(crate) fn starts_dump(start: &[u8]) -> bool {
    start.starts_with(b"REDIS") || start.starts_with(b"VALKEY")
}

/// Whether the file's last bytes are a dump's end record, so that no scan is needed to know that nothing follows it.
pub(crate) fn ends_as_dump(input: &Input) -> bool {
    input.compression == Compression::None
        && input.last_bytes::<9>().is_some_and(|end| end[0] == op::EOF && !end.ends_with(b"\r\n"))
}

/// Returns the `appendonly.aof` and the 7 of a name such as `appendonly.aof.7.incr.aof`.
fn prefix_and_number<'n>(name: &'n str, ending: &str) -> Option<(&'n str, u64)> {
    let (prefix, number) = name.strip_suffix(ending)?.rsplit_once('.')?;
    Some((prefix, number.parse().ok()?))
}

impl Log {
    /// Returns the last timestamp, if one is near the end of the last file and that is not compressed.
    pub(crate) fn last_timestamp(&self) -> Option<i64> {
        const NEAR: u64 = 256 << 10;
        let input = self.files.last().map(|file| &file.input).filter(|input| input.compression == Compression::None)?;
        let start = input.size()?.saturating_sub(NEAR);
        // A timestamp starts a line, and so may the first byte of the file.
        let mut end = vec![b'\n'; (input.size()? - start) as usize + 1];
        input.blob()?.read_exact_at(&mut end[1..], start).ok()?;
        memchr::memmem::rfind_iter(&end, b"\n#TS:").find_map(|at| {
            // A value is on a line of its own too, but the line before it gives its length.
            let is_value = end[..at].rsplit(|byte| *byte == b'\n').next()?.starts_with(b"$");
            canonical_integer(end[at + 5..].split(|byte| *byte == b'\r').next()?).filter(|_| !is_value)
        })
    }

    pub(crate) fn of_file(location: &Location, input: Input) -> Result<Self> {
        let mut log = Self::default();
        if location.name().contains(".incr.aof") {
            log.gaps.add(Gap::LoneIncrement);
        } else if location.name().contains(".base.aof") {
            log.gaps.note(Note::LoneBase);
        }
        log.add(location, input, false)?;
        Ok(log)
    }

    pub(crate) fn of_manifest(location: &Location, opening: InputOptions, salvages: bool) -> Result<Self> {
        let in_manifest = |error: Error| error.in_file(Some(location.path.clone()));
        let directory = location.directory();
        let mut text = manifest::read(location).map_err(in_manifest)?;
        for _ in 0..MOST_TRIES {
            let manifest = match Manifest::parse(&text) {
                Ok(manifest) => manifest,
                Err(_) if salvages => return Self::without_manifest(&directory, opening, salvages),
                Err(error) => return Err(in_manifest(error.advise(Advice::ReplaceManifest))),
            };
            let names = manifest.base.iter().chain(&manifest.increments);
            let files: Vec<Location> = names.map(|name| directory.join(OsStr::from_bytes(name))).collect();
            let inputs: Vec<Result<Input>> = files.iter().map(|file| open_listed(file, opening)).collect();
            let now = manifest::read(location).map_err(in_manifest)?;
            if now != text {
                text = now;
                continue;
            }
            let mut log = Self { manifest: Some(location.clone()), ..Self::default() };
            if let Some(why) = manifest.flaw {
                log.gaps.note(Note::FlawedManifest(location.path.clone(), why));
            }
            if let Some(name) = unlisted_increment(location, manifest.last_seq) {
                log.gaps.add(Gap::UnlistedIncrement(name));
            }
            // A web server lists nothing.
            let entries = || {
                directory.entries().or_else(|error| {
                    if error.kind() == io::ErrorKind::Unsupported { Ok(Vec::new()) } else { Err(error) }
                })
            };
            if manifest.base.is_none()
                && let Some(base) = entries()?.iter().map(Location::name).find(|name| is_base_of(location, name))
            {
                log.gaps.add(Gap::UnlistedBase(base));
            }
            for (file, input) in files.iter().zip(inputs) {
                let is_snapshot = log.files.is_empty() && manifest.base.is_some() && file.name().contains(".base.");
                log.add(file, input?, is_snapshot)?;
            }
            return Ok(log);
        }
        Err(io::Error::other("its manifest keeps changing").into())
    }

    /// For a salvage, takes the one base in a directory and then its increments in the order of their numbers.
    pub(crate) fn without_manifest(directory: &Location, opening: InputOptions, salvages: bool) -> Result<Self> {
        if !salvages {
            return Err(Error::damaged("it holds the files of an AOF, but no manifest").advise(Advice::ReplaceManifest));
        }
        let (mut bases, mut increments, mut prefixes) = (Vec::new(), BTreeMap::new(), BTreeSet::new());
        for entry in directory.entries()? {
            let name = entry.name();
            if let Some((prefix, number)) = prefix_and_number(&name, ".incr.aof") {
                prefixes.insert(prefix.to_owned());
                increments.insert(number, entry);
            } else if let Some((prefix, _)) =
                prefix_and_number(&name, ".base.rdb").or(prefix_and_number(&name, ".base.aof"))
            {
                prefixes.insert(prefix.to_owned());
                bases.push(entry);
            } else if (name.contains(".base.") || name.contains(".incr.")) && !name.ends_with(".rdbfs-index") {
                prefixes.insert(name);
            }
        }
        if bases.len() > 1 || prefixes.len() != 1 || bases.len() + increments.len() == 0 {
            let why = "it has no usable manifest, and the names of its files do not show one base with its increments";
            return Err(Error::damaged(why).advise("unpack any compressed files, and move the older ones away"));
        }
        let mut log = Self::default();
        log.gaps.note(Note::NoManifest);
        if bases.is_empty() {
            log.gaps.add(Gap::LoneIncrement);
        }
        if let Some(last) = increments.keys().rev().skip(1).find(|number| !increments.contains_key(&(*number + 1))) {
            log.gaps.add(Gap::MissingIncrement(last + 1));
        }
        for file in bases.iter().chain(increments.values()) {
            log.add(file, open_listed(file, opening)?, log.files.is_empty() && !bases.is_empty())?;
        }
        Ok(log)
    }

    fn add(&mut self, location: &Location, input: Input, is_snapshot: bool) -> Result<()> {
        let mut input = input.for_many_seeks();
        input.path_in_errors = Some(location.path.clone());
        input.following_commands = FollowingCommands::Replayed;
        let is_dump = self.files.is_empty() && starts_dump(&input.start().map_err(|error| input.blame(error))?);
        // A server takes an empty base for a file of no commands, but it never writes one.
        if is_snapshot && !is_dump && location.name().ends_with(".rdb") {
            let why = if input.size() == Some(0) { "the base is empty" } else { "the base does not start as a dump" };
            return Err(input.blame(Error::damaged(why).advise(Advice::ReplaceBase)));
        }
        self.files.push(LogFile {
            location: location.clone(),
            input: input.clone(),
            commands_at: Some(0),
            is_snapshot,
        });
        if is_dump {
            self.has_dump = true;
            input.format().map_err(|error| input.blame(error))?;
            self.files[0].commands_at = self.end_of_dump(&input).map_err(|error| input.blame(error))?;
        }
        Ok(())
    }

    /// A number among the first fields of the base.
    pub(crate) fn aux(&self, wanted: &[u8]) -> Option<i64> {
        let (_, fields) = self.dump()?.preface().ok()?;
        canonical_integer(&fields.iter().find(|(name, _)| name == wanted)?.1)
    }

    /// `None` if no command can follow.
    fn end_of_dump(&self, input: &Input) -> Result<Option<u64>> {
        let is_preamble = self.aux(b"aof-preamble") == Some(1);
        if !is_preamble && ends_as_dump(input) {
            return Ok(None);
        }
        let Some(snapshot) = self.snapshot()? else { return Ok(None) };
        let ending = blocking(|| snapshot.ending()).map_err(|error| match error.fault() {
            Fault::Truncated | Fault::Damaged(_) if self.manifest.is_none() && !error.has_advice() => {
                error.advise(Advice::SalvageBase)
            }
            _ => error,
        })?;
        let has_commands = is_preamble || self.manifest.is_some() || ending.tail == Tail::Commands;
        Ok(has_commands.then_some(ending.eof.end))
    }

    /// The dump that the log starts with.
    pub(crate) fn dump(&self) -> Option<&Input> {
        self.has_dump.then(|| &self.files[0].input)
    }

    /// The same with its index. The first call starts the scan, unless an index is saved.
    pub(crate) fn snapshot(&self) -> Result<Option<Arc<Snapshot>>> {
        let Some(dump) = self.dump() else { return Ok(None) };
        if self.scanned.get().is_none() {
            let _ = self.scanned.set(Snapshot::open(dump.clone()).map_err(|error| dump.blame(error))?);
        }
        Ok(self.scanned.get().cloned())
    }

    fn inputs_with_commands(&self) -> impl Iterator<Item = &Input> {
        self.files.iter().filter(|part| part.commands_at.is_some()).map(|part| &part.input)
    }

    /// That of the files with commands, as far as it is known.
    pub(super) fn size(&self) -> u64 {
        self.inputs_with_commands().filter_map(Input::size).sum()
    }

    /// How far the latest walk has come, from 0 to 1.
    pub(super) fn progress(&self) -> f64 {
        (self.inputs_with_commands().map(Input::position).sum::<u64>() as f64 / self.size().max(1) as f64).min(1.0)
    }

    /// When its last file was written, in Unix seconds.
    pub(super) fn modified(&self) -> Option<i64> {
        Some(self.files.last()?.input.version()?.modified.0)
    }
}

fn open_listed(file: &Location, opening: InputOptions) -> Result<Input> {
    let opened = match file.stat() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            Err(Error::damaged("the manifest lists it, and it is not there").advise("take it from another copy"))
        }
        Ok(stat) if stat.kind != EntryKind::File => Err(io::Error::other("it is not a regular file").into()),
        // A base never grows, so an overwrite of it is still noticed during a long mount.
        _ => Input::open(file, InputOptions { may_grow: !file.name().contains(".base."), ..opening }),
    };
    opened.map_err(|error| error.in_file(Some(file.path.clone())))
}

/// Finds an increment that is newer than the manifest, as a copy that was made during a rewrite may have.
fn unlisted_increment(manifest: &Location, last_seq: u64) -> Option<String> {
    let manifest_name = manifest.name();
    for entry in manifest.directory().entries().ok()? {
        let name = entry.name();
        if let Some((prefix, number)) = prefix_and_number(&name, ".incr.aof")
            && manifest_name.strip_suffix(".manifest") == Some(prefix)
            && number > last_seq
            && entry.stat().is_ok_and(|stat| stat.version.len > 0)
        {
            return Some(name);
        }
    }
    None
}
