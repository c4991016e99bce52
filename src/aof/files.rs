//! Telling a log from a dump, and opening its files as they are at one moment.
//!
//! A server only appends to a file, and replaces the manifest by a rename. So the files of a manifest that was the same
//! before and after they were opened, each up to its length then, are a state that the server has had.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use super::Commands;
use super::manifest::{self, Manifest};
use crate::advice::Advice;
use crate::dataset::inputs::Inputs;
use crate::dataset::shards;
use crate::index::saved::SavedIndex;
use crate::index::{Snapshot, blocking};
use crate::rdb::format::op;
use crate::rdb::string::canonical_integer;
use crate::rdb::{Error, Fault, Result};
use crate::source::input::{Input, Opening};
use crate::source::sniff::starts_commands;
use crate::source::tail::Tail;
use crate::sys::filesystem::{directory_of, some_entries};

/// Each is lost only to a rewrite that starts or ends at that very moment.
const MOST_TRIES: u32 = 10;

pub struct Part {
    pub path: Arc<Path>,
    pub input: Input,
    /// Where its commands start, if it has any.
    pub commands_at: Option<u64>,
    /// A rewrite made it, so its commands are one state and no history.
    pub is_snapshot: bool,
}

#[derive(Default)]
pub struct Log {
    pub manifest: Option<PathBuf>,
    /// Never empty.
    pub parts: Vec<Part>,
    /// Whether the first part starts with a dump.
    has_dump: bool,
    scanned: OnceLock<Arc<Snapshot>>,
    /// Why a server would refuse the manifest.
    pub flaw: Option<String>,
    pub warnings: Vec<String>,
}

pub enum Found {
    Log(Log),
    Dumps(Inputs),
}

fn starts_dump(start: &[u8]) -> bool {
    start.starts_with(b"REDIS") || start.starts_with(b"VALKEY")
}

/// For a start that is damaged. If that is a dump's, reading on at the commands would lose all its keys.
fn holds_commands(start: &[u8]) -> bool {
    let has = |text: &[u8]| memchr::memmem::find(start, text).is_some();
    start.is_empty() || (has(b"\r\n$") && !has(b"redis-ver") && !has(b"redis-bits"))
}

fn increments_in(dir: &Path) -> impl Iterator<Item = PathBuf> {
    some_entries(dir).filter(|path| name_of(path).contains(".incr.aof"))
}

/// Whether a dump shows, at little cost, that commands may follow it in its file.
fn seems_to_have_commands(path: &Path, input: &Input) -> bool {
    let is_preamble = input
        .preface()
        .is_ok_and(|(_, fields)| fields.iter().any(|(name, value)| name == b"aof-preamble" && value == b"1"));
    let is_indexed_as_log =
        || SavedIndex::search(input).found.is_some_and(|index| index.ending().tail == Tail::Commands);
    let has_name_of_log = name_of(path).contains(".aof") && !name_of(path).contains(".rdb");
    is_preamble || has_name_of_log || last_bytes(input).is_some_and(|end| end.ends_with(b"\r\n")) || is_indexed_as_log()
}

/// Whether it is a dump that commands follow, or that a server has written for them to follow.
fn has_preamble(path: &Path) -> bool {
    let opening = Opening { allows_newer: true, uses_indexes: true, may_grow: false };
    let is_dump =
        path.is_file() && opening.file(path).and_then(|input| input.start()).is_ok_and(|start| starts_dump(&start));
    is_dump && matches!(find(path, opening, Commands::Auto), Ok(Found::Log(_)))
}

/// Whether a manifest beside it names it. `path` has no links in it.
fn is_listed(path: &Path) -> bool {
    let lists_it = |manifest: &PathBuf| {
        let Ok(listed) = read_manifest(manifest).and_then(|text| Manifest::parse(&text)) else { return false };
        let mut names = listed.base.iter().chain(&listed.increments);
        names.any(|name| path.file_name() == Some(OsStr::from_bytes(name)))
    };
    shards::manifests(directory_of(path)).iter().any(lists_it)
}

/// Whether it is a file of commands, a manifest, a file that a manifest lists, or a dump that commands follow.
/// `path` has no links in it.
pub fn is_part_of_log(path: &Path) -> bool {
    let start = shards::start_of(path);
    let is_manifest = !starts_dump(&start) && manifest::looks_like_one(&start);
    starts_commands(&start) || is_manifest || is_listed(path) || has_preamble(path)
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into()
}

pub fn find(path: &Path, opening: Opening, commands: Commands) -> Result<Found> {
    let found = find_with_commands(path, opening, commands)?;
    if commands != Commands::Never {
        return Ok(found);
    }
    let mut base = match found {
        Found::Dumps(inputs) => match inputs.only() {
            Some(dump) => dump.clone(),
            None => return Ok(Found::Dumps(inputs)),
        },
        Found::Log(log) if log.has_dump => opening.file(&log.parts[0].path)?,
        Found::Log(_) => return Err(Error::unfit("it has only commands, and no dump as its base")),
    };
    base.ignores_commands = true;
    Ok(Found::Dumps(Inputs::of_dump(base)))
}

fn find_with_commands(path: &Path, opening: Opening, commands: Commands) -> Result<Found> {
    if path != Path::new("-") && path.is_dir() {
        return match &shards::manifests(path)[..] {
            [] if increments_in(path).next().is_some() => {
                let advice = "take it from another copy, and unpack any compressed files";
                Err(Error::damaged("it holds the files of an AOF, but no manifest").advise(advice))
            }
            [] => Inputs::of_shards(path, opening).map(Found::Dumps),
            [manifest] => Log::of_manifest(manifest, opening).map(Found::Log),
            [first, second, ..] => {
                let why = format!("it has several manifests, such as {} and {}", name_of(first), name_of(second));
                Err(Error::new(Fault::Foreign(why)).advise("give one of them"))
            }
        };
    }
    let (name, start) = (name_of(path), shards::start_of(path));
    if !starts_dump(&start) && (manifest::looks_like_one(&start) || name.ends_with(".aof.manifest")) {
        return Log::of_manifest(path, opening).map(Found::Log);
    }
    // Only such a name is worth a look through the directory, which may be large.
    let is_named_as_part = name.contains(".base.") || name.contains(".incr.") || name.ends_with(".aof");
    if commands == Commands::Auto && is_named_as_part && is_listed(path) {
        let why = "it is only one file of an AOF, so its values may be stale".into();
        return Err(Error::new(Fault::Partial(why)).advise(Advice::GiveDirectoryOrBase));
    }
    find_in_file(path, opening, commands)
}

fn find_in_file(path: &Path, opening: Opening, commands: Commands) -> Result<Found> {
    // A server may be appending to a log, and that must not look like an overwrite.
    let is_standard_input = path == Path::new("-");
    let input = if is_standard_input { opening.file(path)? } else { opening.growing_file(path)? };
    let as_dump = |input: Input| {
        let is_reopened = input.blob().is_some() && !is_standard_input;
        Ok(Found::Dumps(Inputs::of_dump(if is_reopened { opening.file(path)? } else { input })))
    };
    // Ignore the error here: opening the file as a dump reports it with more context.
    let Ok(start) = input.start() else { return as_dump(input) };
    let name = name_of(path);
    let is_damaged_log = name.ends_with(".aof") && input.is_of_no_known_kind() && holds_commands(&start);
    let may_have_commands = match commands {
        Commands::Auto => starts_dump(&start) && seems_to_have_commands(path, &input),
        Commands::Always => starts_dump(&start),
        Commands::Never => false,
    };
    if !starts_commands(&start) && !is_damaged_log && !may_have_commands {
        return as_dump(input);
    }
    let log = Log::of_file(path, input.clone())?;
    if log.parts[0].commands_at.is_some() {
        return Ok(Found::Log(log));
    }
    if commands == Commands::Always && (name.contains(".base.") || log.has_aux(b"aof-base")) {
        return Err(Error::unfit("it is only the base of an AOF").advise("give its directory"));
    }
    as_dump(log.parts[0].input.clone())
}

fn read_manifest(path: &Path) -> Result<Vec<u8>> {
    let mut text = Vec::new();
    File::open(path)?.take(manifest::LONGEST + 1).read_to_end(&mut text)?;
    if text.len() as u64 > manifest::LONGEST {
        return Err(Error::damaged("it is longer than a manifest's limit of 1 MiB"));
    }
    Ok(text)
}

/// As many as a dump's end record has. `None` for a pipe or a compressed file.
fn last_bytes(input: &Input) -> Option<[u8; 9]> {
    input.last_bytes().filter(|_| input.compression == crate::source::compression::Compression::None)
}

/// Whether the file's last bytes are a dump's end record, so that no scan is needed to know that nothing follows it.
fn ends_as_dump(input: &Input) -> bool {
    last_bytes(input).is_some_and(|end| end[0] == op::EOF && !end.ends_with(b"\r\n"))
}

impl Log {
    fn of_file(path: &Path, input: Input) -> Result<Self> {
        let mut log = Self::default();
        let name = name_of(path);
        if name.contains(".incr.aof") || name.contains(".base.aof") {
            let warning = "this is only one file of an AOF, and the others were not looked at; give its directory";
            log.warnings.push(warning.into());
        }
        log.add(path, input, false)?;
        Ok(log)
    }

    fn of_manifest(path: &Path, opening: Opening) -> Result<Self> {
        let in_manifest = |error: Error| match error.fault() {
            Fault::Damaged(_) => error.advise("mend it, or take it from another copy").in_file(Some(path.into())),
            _ => error.in_file(Some(path.into())),
        };
        let mut text = read_manifest(path).map_err(in_manifest)?;
        for _ in 0..MOST_TRIES {
            let manifest = Manifest::parse(&text).map_err(in_manifest)?;
            let names = manifest.base.iter().chain(&manifest.increments);
            let paths: Vec<PathBuf> = names.map(|name| directory_of(path).join(OsStr::from_bytes(name))).collect();
            let inputs: Vec<Result<Input>> = paths.iter().map(|path| open_listed(path, opening)).collect();
            let now = read_manifest(path).map_err(in_manifest)?;
            if now != text {
                text = now;
                continue;
            }
            let mut log = Self { manifest: Some(path.into()), ..Self::default() };
            log.flaw = manifest.flaw.map(|why| format!("a server refuses {}, as {why}", path.display()));
            log.warnings.extend(unlisted_increment(path, manifest.last_seq));
            for (path, input) in paths.iter().zip(inputs) {
                let is_snapshot = log.parts.is_empty() && manifest.base.is_some() && name_of(path).contains(".base.");
                log.add(path, input?, is_snapshot)?;
            }
            return Ok(log);
        }
        Err(io::Error::other("its manifest keeps changing").into())
    }

    fn add(&mut self, path: &Path, input: Input, is_snapshot: bool) -> Result<()> {
        let mut input = input.for_many_seeks();
        input.log_file = Some(path.into());
        let is_dump = self.parts.is_empty() && starts_dump(&input.start().map_err(|error| input.blame(error))?);
        // A server takes an empty one for a file of no commands, but never writes it.
        if is_snapshot && !is_dump && name_of(path).ends_with(".rdb") {
            let why = if input.size() == Some(0) { "the base is empty" } else { "the base does not start as a dump" };
            let advice = Advice::ReplaceBase;
            return Err(input.blame(Error::damaged(why).advise(advice)));
        }
        self.parts.push(Part { path: path.into(), input: input.clone(), commands_at: Some(0), is_snapshot });
        if is_dump {
            self.has_dump = true;
            input.format().map_err(|error| input.blame(error))?;
            self.warnings.extend(Inputs::warnings_about(&input));
            self.parts[0].commands_at = self.end_of_dump(&input).map_err(|error| input.blame(error))?;
        }
        Ok(())
    }

    fn has_aux(&self, wanted: &[u8]) -> bool {
        self.aux(wanted) == Some(1)
    }

    /// A number among the first fields of the base.
    pub fn aux(&self, wanted: &[u8]) -> Option<i64> {
        let (_, fields) = self.dump()?.preface().ok()?;
        canonical_integer(&fields.iter().find(|(name, _)| name == wanted)?.1)
    }

    /// `None` if no command can follow.
    fn end_of_dump(&self, input: &Input) -> Result<Option<u64>> {
        let is_preamble = self.has_aux(b"aof-preamble");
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
    pub fn dump(&self) -> Option<&Input> {
        self.has_dump.then(|| &self.parts[0].input)
    }

    /// The same with its index. The first call starts the scan, unless an index is saved.
    pub fn snapshot(&self) -> Result<Option<Arc<Snapshot>>> {
        let Some(dump) = self.dump() else { return Ok(None) };
        if self.scanned.get().is_none() {
            let _ = self.scanned.set(Snapshot::open(dump.clone()).map_err(|error| dump.blame(error))?);
        }
        Ok(self.scanned.get().cloned())
    }

    fn inputs_with_commands(&self) -> impl Iterator<Item = &Input> {
        self.parts.iter().filter(|part| part.commands_at.is_some()).map(|part| &part.input)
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
        Some(self.parts.last()?.input.version()?.modified.0)
    }
}

fn open_listed(path: &Path, opening: Opening) -> Result<Input> {
    let opened = match path.metadata() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            Err(Error::damaged("the manifest lists it, and it is not there").advise("take it from another copy"))
        }
        Ok(found) if !found.is_file() => Err(io::Error::other("it is not a regular file").into()),
        // A base never grows, and may be mounted for long.
        _ if name_of(path).contains(".base.") => opening.file(path),
        _ => opening.growing_file(path),
    };
    opened.map_err(|error| error.in_file(Some(path.into())))
}

/// A copy that was made during a rewrite may have an older manifest than files.
fn unlisted_increment(manifest: &Path, last_seq: u64) -> Option<String> {
    let prefix = format!("{}.", name_of(manifest).strip_suffix(".manifest")?);
    for path in increments_in(directory_of(manifest)) {
        let name = name_of(&path);
        let seq = name.strip_prefix(&prefix).and_then(|rest| rest.strip_suffix(".incr.aof")?.parse::<u64>().ok());
        if seq.is_some_and(|seq| seq > last_seq) && path.metadata().is_ok_and(|found| found.len() > 0) {
            return Some(format!("{name} is newer than the manifest, which does not list it, so it was not looked at"));
        }
    }
    None
}
