//! The one way to open anything: finding the files at a location, and making a dataset of them.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use super::cluster::NodesFile;
use super::select::{Scope, Selector};
use super::shards::{self, Shard};
use super::{Dataset, copies};
use crate::aof::detect::{self, ServerFiles};
use crate::aof::{self, Commands, Log};
use crate::gaps::{Gap, Gaps};
use crate::index::saved::SavedIndex;
use crate::rdb::string::canonical_integer;
use crate::rdb::{Error, Fault, Result};
use crate::source::archive::Archive;
use crate::source::descriptors::expect_many_files;
use crate::source::input::{Input, InputOptions};
use crate::source::location::{EntryKind, Location, StorageKind};

#[derive(Clone, Default)]
pub struct OpenOptions {
    pub opening: InputOptions,
    pub replay: aof::ReplayOptions,
    /// Whether the user knows that shards or files are missing, and wants the answer for those that are there.
    pub means_part: bool,
    /// Whether several backups of the same data may be opened together. Their keys then come with a gap.
    pub takes_copies: bool,
}

/// The files at a location. They are open, but no key has been read and no command has been replayed.
pub struct Backup {
    /// The files of each server, with its shard if the location is a directory of them. There is at least one.
    servers: Vec<(Option<Shard>, ServerFiles)>,
    pub(crate) location: Location,
    nodes_file: Option<Arc<NodesFile>>,
    gaps: Gaps,
}

/// An RDB file of a backup: a dump, a shard or the base of an AOF.
pub(crate) struct StoredDump<'a> {
    pub(crate) input: &'a Input,
    pub(crate) path: Arc<Path>,
    /// What tells it from the other files of the backup, if there may be any.
    pub(crate) label: Option<String>,
}

/// Why the options for a replay do not fit a backup.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Misfit {
    CommandsLeftOut,
    NoCommands,
    SomeShardsHaveNoCommands,
    SeveralLogs,
    NoLogToSalvage,
}

/// Returns the time that a server has written into a dump.
pub(super) fn saved_at(dump: &Input) -> Option<i64> {
    let (_, fields) = dump.preface().ok()?;
    fields.iter().find(|(name, _)| name == b"ctime").and_then(|(_, value)| canonical_integer(value))
}

fn modified_at(file: &Input) -> Option<i64> {
    Some(file.blob()?.version().ok()?.modified.0)
}

impl Backup {
    pub fn find(location: &Location, options: &OpenOptions) -> Result<Self> {
        let open = |location: &Location| detect::open(location, options.opening, &options.replay);
        let mut backup =
            Self { servers: Vec::new(), location: location.clone(), nodes_file: None, gaps: location.gaps() };
        if !location.is(EntryKind::Directory) || detect::are_files_of_log(&location.entries()?) {
            let files = open(location)?;
            if let ServerFiles::Dump(input) = &files
                && location.storage_kind() != StorageKind::Archive
                && input.is_archive
            {
                return Self::find(&Archive::as_directory(location, input)?, options);
            }
            backup.servers.push((None, files));
            return Ok(backup);
        }
        expect_many_files(0);
        let listing = shards::list(location, options.replay.commands())?;
        let is_archive = location.storage_kind() == StorageKind::Archive;
        if listing.shards.is_empty() {
            let what = if is_archive { "an archive" } else { "a directory" };
            let unread = backup.gaps.found.iter().chain(&listing.gaps.found).next().map(|gap| gap.to_string());
            let advice = unread.unwrap_or("give an RDB file, or a directory of them".into());
            return Err(Error::new(Fault::Foreign(format!("it is {what} with no *.rdb file"))).advise(advice));
        }
        backup.nodes_file = NodesFile::among(&listing.nodes_files, &listing.shards).map(Arc::new);
        // The one AOF in a server's data directory is the same as that AOF given by itself, and so is the one dump or AOF in
        // an archive, unless it is of a cluster node.
        let is_lone = |only: &Shard| is_archive || (listing.has_logs && !only.name.contains('/'));
        let is_alone = backup.nodes_file.is_none() && matches!(&listing.shards[..], [only] if is_lone(only));
        for shard in listing.shards {
            let in_shard = |mut error: Error| {
                let file = error.take_file().unwrap_or(shard.path.clone());
                error.in_file(Some(file))
            };
            let mut files = open(&location.with_path(&shard.path)).map_err(in_shard)?;
            if let ServerFiles::Dump(input) = &mut files {
                input.path_in_errors.get_or_insert(shard.path.clone());
            }
            backup.servers.push(((!is_alone).then_some(shard), files));
        }
        backup.gaps.merge(listing.gaps);
        Ok(backup)
    }

    pub(crate) fn dumps(&self) -> Vec<StoredDump<'_>> {
        let mut dumps = Vec::new();
        for (shard, files) in &self.servers {
            let shard_name = shard.as_ref().map(|shard| shard.name.to_string());
            match files {
                ServerFiles::Dump(input) => {
                    let path = input.path_in_errors.as_ref().unwrap_or(&self.location.path).clone();
                    dumps.push(StoredDump { input, path, label: shard_name });
                }
                ServerFiles::Log(log) => {
                    let base = &log.files[0].location;
                    let label = shard_name.or(Some(base.name()));
                    dumps.extend(log.dump().map(|input| StoredDump { input, path: base.path.clone(), label }));
                }
            }
        }
        dumps
    }

    /// Returns all the stored files.
    pub(crate) fn files(&self) -> Vec<Input> {
        let of_server = |(_, files): &(Option<Shard>, ServerFiles)| match files {
            ServerFiles::Dump(input) => vec![input.clone()],
            ServerFiles::Log(log) => log.files.iter().map(|file| file.input.clone()).collect(),
        };
        self.servers.iter().flat_map(of_server).collect()
    }

    pub(crate) fn logs(&self) -> Vec<&Log> {
        let logs = self.servers.iter().filter_map(|(_, files)| match files {
            ServerFiles::Log(log) => Some(&**log),
            ServerFiles::Dump(_) => None,
        });
        logs.collect()
    }

    /// For an archive, this is the directory that it holds.
    pub(crate) fn location(&self) -> &Location {
        &self.location
    }

    /// Whether any key can be read with a few short reads.
    pub(crate) fn is_indexed(&self) -> bool {
        let has_index =
            |dump: &StoredDump<'_>| dump.input.is_seekable() && SavedIndex::search(dump.input).found.is_some();
        self.logs().is_empty() && self.dumps().iter().all(has_index)
    }

    /// Whether it is the backup of a single server, and not of several shards.
    pub(crate) fn has_one_server(&self) -> bool {
        self.servers.len() == 1
    }

    /// Returns the file that the user has named, if that is all there is. It need not be a dump.
    pub(crate) fn single_file(&self) -> Option<StoredDump<'_>> {
        let has_nothing_to_say = self.gaps.found.is_empty() && self.gaps.notes.is_empty();
        self.dumps().pop().filter(|dump| dump.label.is_none() && has_nothing_to_say)
    }

    /// Returns the time of each server's data in Unix seconds, as far as the starts and ends of the files tell it.
    pub(crate) fn times(&self) -> impl Iterator<Item = i64> {
        self.servers.iter().filter_map(|(_, files)| match files {
            ServerFiles::Dump(input) => saved_at(input).or_else(|| modified_at(input)),
            ServerFiles::Log(log) => {
                let last = log.files.iter().rfind(|file| file.commands_at.is_some() && file.input.size() > Some(0));
                let of_commands = log.last_timestamp().or_else(|| modified_at(&last?.input));
                of_commands.max(log.dump().and_then(saved_at))
            }
        })
    }

    /// Returns the names of its shards, unless a file lists the cluster's nodes and so shows whether one is missing.
    pub(super) fn shard_names(&self) -> BTreeSet<Arc<str>> {
        let shards = self.servers.iter().filter_map(|(shard, _)| shard.as_ref().filter(|_| self.nodes_file.is_none()));
        shards.map(|shard| shard.name.clone()).collect()
    }

    /// Returns what was left out of a directory.
    pub(crate) fn gaps(&self) -> Gaps {
        self.gaps.clone()
    }

    /// Returns the shards and files that a backup of dumps lacks, when `is_damaged` tells which of them cannot be scanned.
    pub(crate) fn missing_files(&self, options: &OpenOptions, is_damaged: &[bool]) -> Result<Gaps> {
        if options.means_part {
            return Ok(Gaps::default());
        }
        let mut sound = Dataset::empty(self.nodes_file.clone(), self.gaps.clone());
        for ((shard, files), is_damaged) in self.servers.iter().zip(is_damaged) {
            match files {
                ServerFiles::Dump(input) if !is_damaged => sound.add_dump(shard.clone(), input.clone()),
                _ => sound.damaged_shards += 1,
            }
        }
        let mut gaps = self.gaps();
        if !sound.nodes.is_empty() {
            gaps.found = sound.gaps_between_files(Scope::keys(&Selector::default()))?.take(Gap::is_of_missing_files);
        }
        Ok(gaps)
    }

    /// Tells why some of the options would do nothing here, or only a part of what they say.
    pub(crate) fn misfit(&self, options: &aof::ReplayOptions) -> Option<Misfit> {
        match self.logs().len() {
            0 if options.leaves_out() && options.commands == Commands::Never => Some(Misfit::CommandsLeftOut),
            0 if options.leaves_out() => Some(Misfit::NoCommands),
            0 if options.salvages => Some(Misfit::NoLogToSalvage),
            logs if logs < self.servers.len() && options.leaves_out() => Some(Misfit::SomeShardsHaveNoCommands),
            2.. if options.has_numbers() => Some(Misfit::SeveralLogs),
            _ => None,
        }
    }

    /// Replays any AOFs. `progress` hears how far that has come, from 0 to 1.
    pub fn load(&self, options: &OpenOptions, progress: &mut dyn FnMut(f64)) -> Result<Dataset> {
        let mut dataset = Dataset::empty(self.nodes_file.clone(), self.gaps.clone());
        for (number, (shard, files)) in self.servers.iter().enumerate() {
            let log = match files {
                ServerFiles::Dump(input) => {
                    dataset.add_dump(shard.clone(), input.clone());
                    continue;
                }
                ServerFiles::Log(log) => log,
            };
            let of_all = &mut |fraction: f64| progress((number as f64 + fraction) / self.servers.len() as f64);
            let replayed = aof::replay(log, &options.replay, of_all).map_err(|mut error| {
                let file = error.take_file().or(shard.as_ref().map(|shard| shard.path.clone()));
                error.in_file(file)
            })?;
            dataset.add_replay(shard.clone(), log, replayed);
        }
        if let Some(copies) = copies::find(&dataset) {
            if !options.takes_copies {
                return Err(Error::new(Fault::Partial(copies.to_string())));
            }
            dataset.known_gaps.add(copies);
        }
        if options.means_part {
            dataset.means_part = true;
            let _meant = dataset.known_gaps.take(Gap::is_of_missing_files);
        }
        Ok(dataset)
    }
}
