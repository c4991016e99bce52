//! Opening a dump for a mount, and finding out whether and where it can be saved.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nix::unistd::{getegid, geteuid};

use super::options::MountOptions;
use super::table;
use crate::advice::Advice;
use crate::aof::Commands;
use crate::dataset::union::Union;
use crate::dataset::{Backup, Dataset, WhyReadOnly, timeline};
use crate::failure::{Failure, Result};
use crate::index::Blocked;
use crate::output::access::FileAccess;
use crate::output::disk::{Disk, Stamp, clear_leftovers};
use crate::output::hazards;
use crate::output::lock::lock;
use crate::output::objects::{self, AnyDisk};
use crate::output::obstacle::{backup_obstacle, obstacle};
use crate::server::access::is_server_url;
use crate::source::blob::Version;
use crate::source::compression::Compression;
use crate::source::input::Input;
use crate::source::location::{EntryKind, Location, StorageKind};
use crate::source::temporary_copy;
use crate::store::journal::Original;
use crate::store::save::Destination;
use crate::sys::filesystem::{is_object_url, resolve};

/// A dataset below this size is scanned to its end, and so verified, before it is mounted.
const VERIFIED_SIZE: u64 = 16 << 20;
const VERIFIED_REMOTE_SIZE: u64 = 512 << 10;

/// Why a mount cannot save.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum ReadOnly {
    #[error("{0}")]
    Dataset(WhyReadOnly),
    #[error("it is the base of an AOF, to which rdbfs never writes")]
    BaseOfLog,
    #[error("it shows a folder of backups")]
    History,
    #[error("it shows a copy of a server")]
    Server,
    #[error("it is in an archive, in an object store or on a web server")]
    NotLocal,
    #[error("it was mounted read-only")]
    Requested,
    /// Something about the file or its directory would make a save fail, or do harm.
    #[error("{0}")]
    Obstacle(String),
}

pub(crate) struct OpenedDump {
    pub(crate) base: Arc<Union>,
    pub(crate) original: Original,
    /// Where to save, or why the mount is read-only.
    pub(crate) destination: std::result::Result<Destination, ReadOnly>,
    pub(crate) removed_leftovers: Vec<PathBuf>,
}

/// Opens and locks the dump. This also resolves the paths in `options`, and sets the tree's owner, mode and time there.
pub(crate) fn open(options: &mut MountOptions, progress: &mut dyn FnMut(f64)) -> Result<OpenedDump> {
    let given = options.dump.clone();
    let failed = |error: std::io::Error| Failure::reading(&given, error.into());
    resolve_dump(options)?;
    if options.history {
        return open_folder(options).map_err(|error| Failure::reading(&given, error));
    }
    let means_to_save = options.output.is_some() || options.backup;
    resolve_output(options)?;
    let copied = copy_if_needed(options).map_err(failed)?;
    // Lock before opening, because the holder of the lock may be about to replace the file.
    let target = options.target().to_owned();
    let needs_lock = !options.read_only && target.is_file();
    let held = if needs_lock { lock(&target).map_err(failed)? } else { None };

    let (dataset, storage) = open_dataset(options, &given, progress)?;
    let readers = FileAccess::of_readers(dataset.files(), &options.dir).map_err(failed)?;
    let versions: Vec<Version> = dataset.files().iter().filter_map(Input::version).collect();
    let Some(newest) = versions.into_iter().max_by_key(|version| version.modified) else {
        return Err(Failure::io(format!("{} is no longer a regular file", given.display())));
    };
    options.tree.modified = newest.modified_time();
    (options.tree.owner, options.tree.mode) = tree_access(options, &readers);
    let base = Arc::new(index(dataset, options.verify, progress).map_err(|error| Failure::reading(&given, error))?);

    let read_only = |why: ReadOnly| OpenedDump {
        base: base.clone(),
        original: Original::default(),
        destination: Err(why),
        removed_leftovers: Vec::new(),
    };
    if is_server_url(&options.dump) {
        return Ok(read_only(ReadOnly::Server));
    }
    let can_save_in_place =
        storage == StorageKind::Local || (storage != StorageKind::Archive && options.output.is_some());
    if target == options.dump && !can_save_in_place {
        if means_to_save {
            return Err(
                Failure::usage(format!("{} cannot be saved in place", given.display())).advise(Advice::SaveElsewhere)
            );
        }
        return Ok(read_only(ReadOnly::NotLocal));
    }
    let input = match base.dataset.editable() {
        Ok(input) => input,
        Err(why) => return Ok(read_only(ReadOnly::Dataset(why))),
    };
    let (access, output_readers) = if options.output.is_some() {
        let output_readers = FileAccess::of_readers(base.dataset.files(), &target).map_err(failed)?;
        (output_readers.for_copy(&target), Some(output_readers))
    } else {
        (FileAccess::of_input(input).map_err(failed)?, None)
    };
    if let Some(why) = why_read_only(options, &target, &access) {
        return Ok(read_only(why));
    }
    let original = Original::of(input).unwrap_or_default();
    if needs_lock && held.is_none() {
        return Err(already_mounted(&target));
    }
    let removed_leftovers = clear_leftovers(&target);
    let dump = copied.map_or(newest.into(), objects::stamp_of);
    let mut destination = destination(options, target, dump, access, held)?;
    destination.readers = output_readers;
    Ok(OpenedDump { base, original, destination: Ok(destination), removed_leftovers })
}

/// Copies a remote dump to a temporary file if it has no ranges, or if a save is going to replace it. Returns the version
/// that was copied.
fn copy_if_needed(options: &mut MountOptions) -> std::io::Result<Option<Version>> {
    let location = options.location();
    if location.storage_kind() != StorageKind::Remote {
        return Ok(None);
    }
    let stat = location.stat()?;
    // The output may also be the same object under another URL.
    let is_replaced = options.output.as_ref().is_some_and(|output| {
        *output == options.dump
            || AnyDisk.stamp(output).is_ok_and(|found| found == Some(objects::stamp_of(stat.version)))
    });
    if !is_replaced && stat.kind != EntryKind::Pipe {
        return Ok(None);
    }
    let (copy, version) = temporary_copy::of_file(&location)?;
    options.opened = Some(copy);
    Ok(Some(version))
}

/// Checks the folder of a history mount. Such a mount has no keys of its own, and opens each backup when that is touched.
fn open_folder(options: &mut MountOptions) -> crate::rdb::Result<OpenedDump> {
    timeline::entries(&Location::of(&options.dump), &options.open_options())?;
    // The directory above the mount's own files decides who gets to them.
    options.tree.mode = 0o444;
    let base = Arc::new(index(Dataset::without_keys()?, false, &mut |_| {})?);
    Ok(OpenedDump {
        base,
        original: Original::default(),
        destination: Err(ReadOnly::History),
        removed_leftovers: Vec::new(),
    })
}

/// Opens the dataset. `given` is the path as the user wrote it, for messages.
fn open_dataset(options: &MountOptions, given: &Path, progress: &mut dyn FnMut(f64)) -> Result<(Dataset, StorageKind)> {
    let (failed, open_options) = (|error| Failure::reading(given, error), options.open_options());
    let backup = Backup::find(&options.location(), &open_options).map_err(failed)?;
    if let Some(misfit) = backup.misfit(&options.replay) {
        return Err(Failure::usage(format!("{}: {misfit}", given.display())));
    }
    let dataset = backup.load(&open_options, progress).map_err(failed)?;
    let storage = backup.location().storage_kind();
    match dataset.editable() {
        _ if options.output.is_none() && !options.backup => Ok((dataset, storage)),
        Err(WhyReadOnly::Log) => Err(Failure::usage("rdbfs never writes to an AOF").advise(Advice::SaveElsewhere)),
        Err(WhyReadOnly::Shards) => {
            Err(Failure::usage("a directory of shards is read-only")
                .advise("`rdbfs convert` merges them into one dump"))
        }
        _ => Ok((dataset, storage)),
    }
}

/// Starts to index the keys. It waits for the end if the dataset is small, or if the user has asked to verify it.
pub(super) fn index(dataset: Dataset, verifies: bool, progress: &mut dyn FnMut(f64)) -> crate::rdb::Result<Union> {
    let is_remote = dataset.files().iter().any(Input::is_remote);
    let is_small = dataset.size().unwrap_or(0) < if is_remote { VERIFIED_REMOTE_SIZE } else { VERIFIED_SIZE };
    // A small compressed file may hold a large dump.
    let is_plain = dataset.files().iter().all(|input| input.compression == Compression::None);
    let base = Union::open(dataset, !(verifies || (is_small && is_plain)))?;
    if verifies {
        base.verify()?;
    }
    if verifies || is_small {
        await_scans(&base, progress)?;
    }
    Ok(base)
}

fn resolve_dump(options: &mut MountOptions) -> Result<()> {
    if options.opened.is_some() {
        return Ok(());
    }
    let (given, location) = (&options.dump, options.location());
    if location.is(EntryKind::Pipe) && !is_object_url(given) {
        let why = format!("{} is not a regular file, which a mount needs", given.display());
        return Err(Failure::usage(why).advise("copy it to one first"));
    }
    if given.is_dir() && options.dir.is_file() {
        return Err(Failure::usage("the dump comes first and the directory second: rdbfs mount DUMP DIR"));
    }
    options.dump = location.resolved().map_err(|error| Failure::reading(given, error.into()))?.path.to_path_buf();
    Ok(())
}

/// Resolves and checks the output path. If it names a local dump itself, the mount has no separate output.
fn resolve_output(options: &mut MountOptions) -> Result<()> {
    let Some(given) = &options.output else { return Ok(()) };
    let output = resolve(given).map_err(|error| Failure::io(format!("{}: {error}", given.display())))?;
    if output == options.dump && !is_object_url(&output) {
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

/// The owner and the permissions of the tree's files. They give no access to anyone who cannot read the dump.
pub(super) fn tree_access(options: &MountOptions, dump: &FileAccess) -> ((u32, u32), u32) {
    let (user, group) =
        if geteuid().is_root() { dump.owner.unwrap_or_default() } else { (geteuid().as_raw(), getegid().as_raw()) };
    let owner = (options.uid.unwrap_or(user), options.gid.unwrap_or(group));
    let is_dumps_group = dump.owner.is_some_and(|(_, group)| group == owner.1);
    let mut mode = dump.mode & 0o777;
    if options.allow_other && !is_dumps_group {
        mode &= 0o707;
    }
    // This user was able to open the dump, though perhaps not as its owner, and so may read the tree.
    if !geteuid().is_root() {
        mode |= 0o400;
    }
    if options.output.is_some() {
        mode |= 0o200;
    }
    (owner, mode)
}

fn why_read_only(options: &MountOptions, target: &Path, access: &FileAccess) -> Option<ReadOnly> {
    // Only a recovery gives an output for the base of an AOF. Version 0.1.0 could edit a base, and left such journals.
    if options.replay.commands == Commands::Never && options.output.is_none() {
        return Some(ReadOnly::BaseOfLog);
    }
    if options.read_only {
        return Some(ReadOnly::Requested);
    }
    if let Some(why) = hazards::server_appending_to(target) {
        return Some(ReadOnly::Obstacle(format!("it is an AOF, and {why}")));
    }
    obstacle(target, access).or_else(|| backup_obstacle(target, &backup_path(options)?)).map(ReadOnly::Obstacle)
}

fn backup_path(options: &MountOptions) -> Option<PathBuf> {
    options.backup.then(|| options.dump.with_added_extension("orig"))
}

fn await_scans(base: &Union, progress: &mut dyn FnMut(f64)) -> crate::rdb::Result<()> {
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
    access: FileAccess,
    lock: Option<File>,
) -> Result<Destination> {
    let exists = |path: &Path| Failure::refused(format!("{} already exists", path.display()));
    let is_in_place = path == options.dump;
    let stamp = if is_in_place { Some(dump) } else { AnyDisk.stamp(&path)? };
    if !is_in_place && stamp.is_some_and(|stamp| stamp.len > 0) && !options.force {
        return Err(exists(&path).advise(Advice::ChooseOutputOrForce));
    }
    let backup = backup_path(options);
    // An existing backup is fine if it is a hard link to the dump itself, which an interrupted save leaves behind.
    if let Some(backup) = &backup
        && let Ok(Some(found)) = AnyDisk.stamp(backup)
        && !found.is_same_but_for_time(dump)
    {
        return Err(exists(backup).advise(Advice::MoveBackupAway));
    }
    let mut destination = Destination::new(Arc::new(AnyDisk), path, stamp, access);
    destination.options = options.save;
    destination.backup = backup;
    destination.lock = lock.map(|file| Box::new(file) as _);
    Ok(destination)
}
