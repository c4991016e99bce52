//! Opening a dump for a mount, and finding out whether and where it can be saved.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nix::unistd::{getegid, geteuid};

use super::options::MountOptions;
use super::table;
use crate::advice::Advice;
use crate::aof::{self, Commands};
use crate::dataset::union::Union;
use crate::failure::{Failure, Result};
use crate::index::{Blocked, Snapshot};
use crate::output::access::Access;
use crate::output::disk::{Disk, RealDisk, Stamp, clear_leftovers};
use crate::output::hazards;
use crate::output::lock::lock;
use crate::output::obstacle::{backup_obstacle, obstacle};
use crate::source::compression::Compression;
use crate::store::journal::Original;
use crate::store::save::Destination;
use crate::sys::filesystem::resolve;

/// A smaller file is checked to its end before the mount is made.
const VERIFIED_SIZE: u64 = 16 << 20;

pub struct Opened {
    pub base: Arc<Union>,
    pub original: Original,
    /// Where to save, or why the mount is read-only.
    pub destination: std::result::Result<Destination, String>,
    pub removed_leftovers: Vec<PathBuf>,
}

/// Also resolves the paths in `options`, and gives its tree the dump's owner, mode and time.
pub fn open(options: &mut MountOptions, progress: &mut dyn FnMut(f64)) -> Result<Opened> {
    let given = options.dump.clone();
    let failed = |error: std::io::Error| Failure::reading(&given, error.into());
    resolve_dump(options)?;
    resolve_output(options)?;
    // The lock comes first: whoever holds it may be about to replace the file.
    let target = options.target().to_owned();
    let needs_lock = !options.read_only && target.is_file();
    let held = if needs_lock { lock(&target).map_err(failed)? } else { None };

    let inputs = aof::open(&options.dump, options.opening(), &options.replay, progress);
    let inputs = inputs.map_err(|error| Failure::reading(&given, error))?;
    if let Some(why) = options.replay.why_unused(&inputs) {
        return Err(Failure::usage(format!("{}: {why}", given.display())));
    }
    if inputs.replayed.is_some() && (options.output.is_some() || options.backup) {
        return Err(Failure::usage("rdbfs never writes to an AOF").advise(Advice::SaveElsewhere));
    }
    if inputs.are_shards() && (options.output.is_some() || options.backup) {
        return Err(
            Failure::usage("a directory of shards is read-only").advise("`rdbfs convert` merges them into one dump")
        );
    }
    let input = inputs.files().last().filter(|_| inputs.replayed.is_some()).unwrap_or(inputs.first());
    let version =
        input.version().ok_or_else(|| Failure::io(format!("{} is no longer a regular file", given.display())))?;
    let readers = Access::of_readers(inputs.files(), &options.dir).map_err(failed)?;
    let (access, output_readers) = if options.output.is_some() {
        let output_readers = Access::of_readers(inputs.files(), &target).map_err(failed)?;
        (output_readers.for_copy(&target), Some(output_readers))
    } else {
        (Access::of_input(input).map_err(failed)?, None)
    };
    let original = Original::of(input).unwrap_or_default();
    let is_verified = options.verify || inputs.size().unwrap_or(0) < VERIFIED_SIZE;
    // A small compressed file may hold a large dump.
    let is_plain = inputs.all().iter().all(|input| input.compression == Compression::None);
    let is_scanned = options.verify || (is_verified && is_plain);
    if let Some(base) = inputs.replayed.as_ref().and_then(|log| log.base.as_ref()).filter(|_| options.verify) {
        base.verify().map_err(|error| Failure::reading(&given, base.input.blame(error)))?;
    }
    let base = Union::open(inputs, if is_scanned { Snapshot::scan } else { Snapshot::open });
    let base = Arc::new(base.map_err(|error| Failure::reading(&given, error))?);
    if is_verified {
        verify(&base, progress).map_err(|error| Failure::reading(&given, error))?;
    }
    options.tree.modified = version.modified_time();
    options.tree.owner = tree_owner(options, &readers);
    options.tree.mode = tree_mode(options, &readers);

    if let Some(why) = why_read_only(options, &base, &target, &access) {
        return Ok(Opened { base, original, destination: Err(why), removed_leftovers: Vec::new() });
    }
    if needs_lock && held.is_none() {
        return Err(already_mounted(&target));
    }
    let removed_leftovers = clear_leftovers(&target);
    let mut destination = destination(options, target, version.into(), access, held)?;
    destination.readers = output_readers;
    Ok(Opened { base, original, destination: Ok(destination), removed_leftovers })
}

fn resolve_dump(options: &mut MountOptions) -> Result<()> {
    let given = &options.dump;
    if given == Path::new("-") || std::fs::metadata(given).is_ok_and(|found| !found.is_file() && !found.is_dir()) {
        let why = format!("{} is not a regular file, which a mount needs", given.display());
        return Err(Failure::usage(why).advise("copy it to one first"));
    }
    if given.is_dir() && options.dir.is_file() {
        return Err(Failure::usage("the dump comes first and the directory second: rdbfs mount DUMP DIR"));
    }
    options.dump = given.canonicalize().map_err(|error| Failure::reading(given, error.into()))?;
    Ok(())
}

/// An output that is the dump itself counts as none.
fn resolve_output(options: &mut MountOptions) -> Result<()> {
    let Some(given) = &options.output else { return Ok(()) };
    let output = resolve(given).map_err(|error| Failure::io(format!("{}: {error}", given.display())))?;
    if output == options.dump {
        options.output = None;
        return Ok(());
    }
    if std::fs::metadata(&output).is_ok_and(|found| !found.is_file()) {
        let why = format!("{} already exists, and is not a regular file", output.display());
        return Err(Failure::refused(why).advise("choose another output"));
    }
    hazards::check_is_no_log(&output)?;
    options.output = Some(output);
    Ok(())
}

fn tree_owner(options: &MountOptions, dump: &Access) -> (u32, u32) {
    let (user, group) =
        if geteuid().is_root() { dump.owner.unwrap_or_default() } else { (geteuid().as_raw(), getegid().as_raw()) };
    (options.uid.unwrap_or(user), options.gid.unwrap_or(group))
}

/// Lets in nobody whom the dump keeps out.
fn tree_mode(options: &MountOptions, dump: &Access) -> u32 {
    let is_dumps_group = dump.owner.is_some_and(|(_, group)| group == options.tree.owner.1);
    let mut mode = dump.mode & 0o777;
    if options.allow_other && !is_dumps_group {
        mode &= 0o707;
    }
    // This user could open the dump, though perhaps not as its owner.
    if !geteuid().is_root() {
        mode |= 0o400;
    }
    if options.output.is_some() {
        mode |= 0o200;
    }
    mode
}

fn why_read_only(options: &MountOptions, base: &Union, target: &Path, access: &Access) -> Option<String> {
    let format = base.parts()[0].format;
    if base.inputs.are_shards() {
        return Some(
            "it is of a directory of shards; to edit a key, mount the one in its attribute user.rdb.shard".into(),
        );
    }
    if base.inputs.replayed.is_some() {
        return Some("it is an AOF, to which rdbfs never writes".into());
    }
    // Only a recovery has an output here. It may hold edits that version 0.1.0 made to the snapshot inside an AOF.
    if options.replay.commands == Commands::Never && options.output.is_none() {
        return Some("it is the base of an AOF, to which rdbfs never writes".into());
    }
    if options.read_only {
        return Some("it was mounted read-only".into());
    }
    if !format.is_known() {
        return Some(format!("this rdbfs cannot write {format}"));
    }
    if let Some(why) = hazards::server_appending_to(target) {
        return Some(format!("it is an AOF, and {why}"));
    }
    obstacle(target, access).or_else(|| backup_obstacle(target, &backup_path(options)?))
}

fn backup_path(options: &MountOptions) -> Option<PathBuf> {
    options.backup.then(|| options.dump.with_added_extension("orig"))
}

fn verify(base: &Union, progress: &mut dyn FnMut(f64)) -> crate::rdb::Result<()> {
    loop {
        match base.ending() {
            Ok(()) => return Ok(()),
            Err(Blocked::NotYet(wait)) => wait.run(),
            Err(Blocked::Failed(error)) => return Err(error),
        }
        progress(base.progress());
    }
}

fn already_mounted(dump: &Path) -> Failure {
    let place = match table::all().into_iter().find(|mount| mount.dump == dump) {
        Some(mount) => format!(" at {}", mount.dir.display()),
        None => " elsewhere, or open in `rdbfs edit`".into(),
    };
    Failure::refused(format!("{} is already mounted for writing{place}", dump.display()))
        .advise(Advice::UnmountOrReadOnly)
}

fn destination(
    options: &MountOptions,
    path: PathBuf,
    dump: Stamp,
    access: Access,
    lock: Option<File>,
) -> Result<Destination> {
    let exists = |path: &Path| Failure::refused(format!("{} already exists", path.display()));
    let stamp = if options.output.is_some() { RealDisk.stamp(&path)? } else { Some(dump) };
    if options.output.is_some() && stamp.is_some_and(|stamp| stamp.len > 0) && !options.force {
        return Err(exists(&path).advise(Advice::ChooseOutputOrForce));
    }
    let backup = backup_path(options);
    // A link to the dump itself is what a save that was interrupted leaves.
    if let Some(backup) = &backup
        && let Ok(Some(found)) = RealDisk.stamp(backup)
        && !found.is_same_but_for_time(dump)
    {
        return Err(exists(backup).advise(Advice::MoveBackupAway));
    }
    let mut destination = Destination::new(Arc::new(RealDisk), path, stamp, access);
    destination.options = options.save;
    destination.backup = backup;
    destination.lock = lock.map(|file| Box::new(file) as _);
    Ok(destination)
}
