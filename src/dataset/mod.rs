//! A dump, a set of shards or a replayed AOF, read as one set of keys.
//!
//! [`Backup::find`] opens the files at a location, and [`Backup::load`] makes a [`Dataset`] of them. Commands read that
//! with [`Dataset::scan`] and [`Dataset::find`], and a mount reads it through a [`union::Union`] of its indexes. Nothing
//! outside this folder knows how many files the keys are in. Every way of reading also returns the [`Gaps`] of its answer.

pub(crate) mod backup;
pub(crate) mod bounds;
mod cluster;
mod copies;
pub(crate) mod find;
pub(crate) mod key_list;
mod lacks;
pub(crate) mod lifetime;
mod part;
pub(crate) mod scan;
pub mod select;
pub(crate) mod shards;
pub(crate) mod slot_map;
pub(crate) mod summary;
pub(crate) mod timeline;
pub(crate) mod union;
mod walk;

use std::sync::Arc;

use crate::aof::Log;
use crate::aof::replay::replayed::Replayed;
use crate::gaps::{Gaps, Note};
use crate::index::saved::place;
use crate::rdb::{Format, Result};
use crate::source::input::Input;
use crate::sys::thread;
pub use backup::{Backup, OpenOptions};
use cluster::NodesFile;
use part::Part;
use shards::Shard;

#[derive(Clone)]
pub struct Dataset {
    /// The dumps that hold the keys. There is always at least one.
    parts: Vec<Part>,
    /// The servers that the data is of. There are several only in a directory of shards.
    nodes: Vec<ServerData>,
    /// The stored files. For an AOF they differ from the parts, whose changed keys are in a temporary dump.
    files: Vec<Input>,
    nodes_file: Option<Arc<NodesFile>>,
    /// What was found to be missing while the files were opened and replayed.
    known_gaps: Gaps,
    /// See [`OpenOptions::means_part`].
    means_part: bool,
    /// The number of shards that are left out because they are salvaged by themselves. Their slots are not missing.
    damaged_shards: usize,
}

/// The data of one server.
#[derive(Clone)]
struct ServerData {
    shard: Option<Shard>,
    replayed: Option<Arc<Replayed>>,
}

/// Why a dataset cannot be saved over its own files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum WhyReadOnly {
    Shards,
    Log,
    NewerFormat(Format),
}

/// What a dataset is made of, for `info` and `check` to describe it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Makeup {
    /// This is 0 unless the dataset is a directory of shards.
    pub(crate) shards: usize,
    /// This and the next fields are 0 unless an AOF was replayed.
    pub(crate) log_files: usize,
    pub(crate) commands: u64,
    pub(crate) unknown_keys: u64,
    /// The time of the last command, in Unix seconds.
    pub(crate) time: Option<i64>,
}

impl Dataset {
    pub fn of_dump(input: Input) -> Self {
        let mut dataset = Self::empty(None, Gaps::default());
        dataset.add_dump(None, input);
        dataset
    }

    /// Returns a dataset with no keys, which is what came before the first backup.
    pub(crate) fn without_keys() -> Result<Self> {
        let dump = [&b"REDIS0009\xff"[..], &[0; 8]].concat();
        Input::of_blob(Arc::new(dump), false).map(Self::of_dump)
    }

    fn empty(nodes_file: Option<Arc<NodesFile>>, known_gaps: Gaps) -> Self {
        Self {
            parts: Vec::new(),
            nodes: Vec::new(),
            files: Vec::new(),
            nodes_file,
            known_gaps,
            means_part: false,
            damaged_shards: 0,
        }
    }

    fn add_dump(&mut self, shard: Option<Shard>, input: Input) {
        self.parts.push(Part::of_dump(input.clone(), self.nodes.len(), shard.clone()));
        self.nodes.push(ServerData { shard, replayed: None });
        self.files.push(input);
    }

    fn add_replay(&mut self, shard: Option<Shard>, log: &Log, replayed: Replayed) {
        self.parts.extend(Part::of_replay(&replayed, self.nodes.len(), shard.as_ref()));
        self.known_gaps.merge(replayed.gaps.clone().about(shard.as_ref().map(|shard| &shard.path)));
        self.nodes.push(ServerData { shard, replayed: Some(replayed.into()) });
        self.files.extend(log.files.iter().map(|file| file.input.clone()));
    }

    /// Returns the notes that are known before any key is read. The gaps come with each answer instead, because only
    /// the question tells which of them matter.
    pub(crate) fn notes(&self) -> Gaps {
        let mut notes = Gaps { found: Vec::new(), notes: self.known_gaps.notes.clone() };
        if let Some(size) = place::bad_cache_size().filter(|_| self.files[0].indexed_at.is_some()) {
            notes.note(Note::BadCacheSize(size));
        }
        for part in &self.parts {
            notes.merge(part.notes());
        }
        notes
    }

    /// Returns the stored files, which an output must not be more readable than.
    pub(crate) fn files(&self) -> &[Input] {
        &self.files
    }

    /// Returns the inputs that a scan reads, so that a progress bar can follow them.
    pub(crate) fn inputs(&self) -> Vec<Input> {
        self.parts.iter().map(|part| part.input.clone()).collect()
    }

    /// Returns the size of the stored files, unless one is a pipe.
    pub(crate) fn size(&self) -> Option<u64> {
        self.files.iter().map(Input::size).sum()
    }

    /// Returns the format of each dump that holds keys. There is always at least one.
    pub(crate) fn formats(&self) -> Result<Vec<Format>> {
        self.parts.iter().map(|part| part.input.format().map_err(|error| part.input.blame(error))).collect()
    }

    /// Whether the first of [`Self::formats`] may be one that the server which wrote the data cannot load.
    pub(crate) fn is_format_guessed(&self) -> bool {
        self.replays().any(|replayed| replayed.is_format_guessed)
    }

    fn replays(&self) -> impl Iterator<Item = &Replayed> {
        self.nodes.iter().filter_map(|node| node.replayed.as_deref())
    }

    /// Returns the dumps that rdbfs has computed, as opposed to those that a server has stored.
    pub fn computed_dumps(&self) -> impl Iterator<Item = &Input> {
        self.replays().map(|replayed| &replayed.changed)
    }

    pub(crate) fn makeup(&self) -> Makeup {
        makeup_of(&self.nodes)
    }

    /// Returns the one file that a save would replace.
    pub(crate) fn editable(&self) -> std::result::Result<&Input, WhyReadOnly> {
        let input = &self.files[0];
        match (&self.nodes[0], input.format()) {
            (ServerData { shard: Some(_), .. }, _) => Err(WhyReadOnly::Shards),
            (ServerData { replayed: Some(_), .. }, _) => Err(WhyReadOnly::Log),
            (_, Ok(format)) if !format.is_known() => Err(WhyReadOnly::NewerFormat(format)),
            _ => Ok(input),
        }
    }

    /// Returns the same dataset for one of several scans. See [`Input::for_pass`].
    #[must_use]
    pub(crate) fn for_pass(&self) -> Self {
        Self { parts: self.parts.iter().map(Part::for_pass).collect(), ..self.clone() }
    }

    /// Visits the db and the name of each key that a replay could not compute. No scan comes to those.
    pub(crate) fn each_unknown_key(&self, mut visit: impl FnMut(u32, &[u8]) -> Result<()>) -> Result<()> {
        for replayed in self.replays() {
            replayed.each_unknown(|db, name, _| visit(db, name))?;
        }
        Ok(())
    }
}

fn makeup_of(nodes: &[ServerData]) -> Makeup {
    let mut makeup = Makeup::default();
    for node in nodes {
        makeup.shards += usize::from(node.shard.is_some());
        if let Some(replayed) = &node.replayed {
            makeup.log_files += replayed.file_count;
            makeup.commands += replayed.commands;
            makeup.unknown_keys += replayed.unknown_count;
            makeup.time = makeup.time.max(replayed.time);
        }
    }
    makeup
}

/// Does some work on each of several files, on a few at a time, and returns the results in their order.
pub(crate) fn side_by_side<T: Send, R: Send>(
    files: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    /// The work on each file may use several cores itself, and takes its own memory.
    const MOST_AT_ONCE: usize = 4;
    thread::map_in_parallel("shard", thread::limit().min(MOST_AT_ONCE), Vec::from_iter(files), work, &mut |_| {})
}
