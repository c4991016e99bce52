//! A folder in which each entry is one backup of the same data. Listing it reads only the backups' headers.

use std::collections::{BTreeSet, HashMap};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::sync::Arc;

use super::backup::saved_at;
use super::shards;
use super::{Backup, OpenOptions};
use crate::aof::detect::are_files_of_log;
use crate::rdb::{Error, Fault, Result};
use crate::source::archive::{Archive, starts_archive};
use crate::source::input::{Input, InputOptions};
use crate::source::location::{EntryKind, Location, Stat, StorageKind};
use crate::source::remote::REQUESTS_AT_ONCE;
use crate::sys::thread;

/// A mount has a link of this name, so `latest.rdb` keeps its suffix.
pub(crate) const LATEST: &str = "latest";

type ShardNames = BTreeSet<Arc<str>>;

/// A backup in a timeline. It is not open, and may turn out to be unreadable.
#[derive(Clone)]
pub(crate) struct DatedBackup {
    /// The name of its entry without suffixes, unless another entry would then have the same name.
    pub(crate) name: String,
    /// The time of its data, in Unix seconds.
    pub(crate) time: i64,
    pub(crate) location: Location,
    /// A shard that it lacks, although the backups around it have one of that name.
    pub(crate) missing_shard: Option<Arc<str>>,
}

impl DatedBackup {
    pub(crate) fn path(&self) -> &Arc<Path> {
        &self.location.path
    }
}

/// Returns the entries of a folder that may be backups. There is at least one.
pub(crate) fn entries(folder: &Location, options: &OpenOptions) -> Result<Vec<Location>> {
    let refusal = |why: &str| Error::new(Fault::Foreign(why.into())).advise("give a folder of backups");
    let mut folder = folder.clone();
    if folder.stat()?.kind != EntryKind::Directory {
        let input = Input::open(&folder, InputOptions::default()).ok();
        match input.filter(|input| input.start().is_ok_and(|start| starts_archive(&start))) {
            Some(archive) => folder = Archive::as_directory(&folder, &archive)?,
            None => return Err(refusal("it is not a directory")),
        }
    }

    let mut entries = folder.entries()?;
    if are_files_of_log(&entries) {
        return Err(refusal("it is the directory of one AOF"));
    }
    entries.retain(|entry| may_be_backup(entry, options));
    if entries.is_empty() { Err(refusal("it holds no backup")) } else { Ok(entries) }
}

/// Returns a number that changes when a file at or below the location does. It reads no file.
pub(crate) fn signature(location: &Location) -> u64 {
    fn add(hasher: &mut DefaultHasher, location: &Location, levels: usize) {
        let Ok(Stat { kind, version }) = location.stat() else { return };
        (&location.path, version.inode, version.len, version.modified, version.changed).hash(hasher);
        if kind == EntryKind::Directory && levels > 0 {
            for entry in location.entries().unwrap_or_default() {
                add(hasher, &entry, levels - 1);
            }
        }
    }
    let mut hasher = DefaultHasher::new();
    // The folder and the directory of an AOF each add a level to those of shards.
    add(&mut hasher, location, shards::MOST_LEVELS + 2);
    hasher.finish()
}

/// Returns the backups in a folder, the oldest first. There is at least one.
pub(crate) fn list(folder: &Location, options: &OpenOptions) -> Result<Vec<DatedBackup>> {
    let date = |location: Location| {
        let (inner_time, shard_names) = glance_at(&location, options).unwrap_or_default();
        let time = inner_time.or(location.stat().ok().map(|stat| stat.version.modified.0)).unwrap_or(0);
        (
            DatedBackup { name: without_suffixes(&location.name()).into(), time, location, missing_shard: None },
            shard_names,
        )
    };
    let threads = if folder.storage_kind() == StorageKind::Remote { REQUESTS_AT_ONCE } else { 1 };
    let mut found = thread::map_in_parallel("header", threads, entries(folder, options)?, date, &mut |_| {});
    // The sort is stable, so backups of the same second stay in the order of their names.
    found.sort_by_key(|(backup, _)| backup.time);
    let (mut backups, shards): (Vec<DatedBackup>, Vec<ShardNames>) = found.into_iter().unzip();
    for (number, backup) in backups.iter_mut().enumerate().filter(|_| !options.means_part) {
        backup.missing_shard = missing_shard(&shards, number);
    }
    let mut uses = HashMap::<String, usize>::new();
    for backup in &backups {
        *uses.entry(backup.name.clone()).or_default() += 1;
    }
    for backup in backups.iter_mut().filter(|backup| uses[&backup.name] > 1 || backup.name == LATEST) {
        backup.name = backup.location.name();
    }
    Ok(backups)
}

/// Returns the time inside a backup, and the names of its shards.
fn glance_at(location: &Location, options: &OpenOptions) -> Result<(Option<i64>, ShardNames)> {
    // Listing a compressed archive means unpacking all of it.
    if location.is(EntryKind::File) && !location.name().ends_with(".rdb") {
        let input = Input::open(location, InputOptions::default())?;
        if starts_archive(&input.start()?) {
            return Ok((Archive::time_of(&input, saved_at), ShardNames::new()));
        }
    }
    let backup = Backup::find(location, options)?;
    Ok((backup.times().max(), backup.shard_names()))
}

/// Finds a shard that a backup lacks, which its slots do not show if a proxy has spread the keys. A shard that never comes
/// back may have been taken out of service, so only the first backup without it is doubted.
fn missing_shard(shards: &[ShardNames], number: usize) -> Option<Arc<str>> {
    let (earlier, own, later) = (&shards[..number], &shards[number], &shards[number + 1..]);
    let fuller = earlier.iter().rfind(|other| !own.is_empty() && other.len() > own.len() && own.is_subset(other))?;
    let is_expected = |name: &&Arc<str>| earlier.last().into_iter().chain(later).any(|other| other.contains(*name));
    fuller.difference(own).find(is_expected).cloned()
}

/// An entry that cannot be looked into counts as a backup, so that it is reported and not passed over. So does an
/// empty directory or archive, which a failed job may have left.
fn may_be_backup(entry: &Location, options: &OpenOptions) -> bool {
    let name = entry.name();
    if name.starts_with('.') || name.starts_with("temp-") || name == "lost+found" {
        return false;
    }
    match entry.stat().map(|stat| stat.kind) {
        Ok(EntryKind::Directory) => {
            entry.entries().map_or(true, |inner| inner.is_empty() || are_files_of_log(&inner))
                || shards::list(entry, options.replay.commands())
                    .map_or(true, |listing| !listing.shards.is_empty() || !listing.gaps.found.is_empty())
        }
        Ok(EntryKind::File) => {
            shards::may_hold_data(entry) || (without_suffixes(&name) != name && entry.start().is_empty())
        }
        Ok(EntryKind::Pipe) => false,
        Err(_) => true,
    }
}

fn without_suffixes(name: &str) -> &str {
    const SUFFIXES: [&str; 8] = ["rdb", "aof", "gz", "zst", "lz4", "tar", "tgz", "tzst"];
    match name.rsplit_once('.') {
        Some((stem, suffix)) if SUFFIXES.iter().any(|known| suffix.eq_ignore_ascii_case(known)) => {
            without_suffixes(stem)
        }
        _ => name,
    }
}
