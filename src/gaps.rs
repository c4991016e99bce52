//! What an answer lacks.
//!
//! Whatever reads a dataset returns its [`Gaps`] with the result, and a command wraps both in [`WithGaps`]. Only
//! `cli/conclude.rs` takes that apart, and it exits with 6 if there is a gap. So no command can pass a part as the whole.

use std::ops::{Range, RangeInclusive};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use strum::IntoStaticStr;

use crate::rdb::{Error, Format};
use crate::server::copy::CopyWarning;
use crate::tally::Examples;

/// Data that exists, or may exist, and that the answer has not seen. The name of a variant is its `kind` in JSON.
#[derive(Clone, Debug, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Gap {
    /// Another dump follows the end of the first, at this offset.
    SecondDump(u64),
    /// Commands follow the dump, and were not replayed.
    UnreadCommands,
    /// The file is damaged after the key that was printed, so its checksum cannot vouch for the value.
    Unverified(Error),
    /// These two files, which were taken for shards, hold mostly the same keys.
    SameData(Arc<str>, Arc<str>),
    DoubledKeys(Examples),
    /// No shard holds these slots. `listed_in` is the file that gives them to a primary, if there is one.
    MissingSlots {
        slots: Vec<RangeInclusive<u16>>,
        listed_in: Option<Arc<Path>>,
    },
    /// A file among the shards is packed in a way that rdbfs does not read.
    UnreadFile(Arc<Path>, Error),
    /// An archive may have more members than could be listed, for this reason.
    UnreadMembers(Arc<Path>, String),
    /// A backup in a timeline cannot be read, or lacks some of what was asked for.
    SkippedBackup(String, Option<Error>),
    /// A backup in a timeline lacks this shard, which the backups around it have.
    VanishedShard(Arc<str>),
    /// A directory lies too deep to be searched for shards.
    UnreadDirectory(Arc<Path>),
    /// The replay could not compute these keys. Each example is a path and its cause.
    UnknownKeys(Examples),
    /// The replay could not compute this command, which may have changed any key.
    UnknownCommand(String),
    /// The replay could not compute this command, which changes a module's own records.
    UnknownModuleRecords(String),
    /// The replay could not compute a command that changes the function libraries.
    UnknownLibraries {
        command: String,
        why: &'static str,
    },
    /// A server has function libraries, and has refused to give them with these words.
    WithheldLibraries(String),
    /// A server does not say which dbs it has, and does not let this user select one.
    UnseenDbs,
    /// No node of a running cluster has these slots.
    UnownedSlots(Vec<RangeInclusive<u16>>),
    /// A server is a replica that has not got its primary's data since it started.
    UnsyncedReplica,
    /// A wrong length hides commands at the end of an AOF.
    DroppedCommands {
        file: Arc<Path>,
        bytes: Range<u64>,
    },
    /// A salvage has lost the commands in this many places.
    LostCommands(u64),
    /// These commands are a transaction that never ended, and more commands may follow them.
    TornTransaction(RangeInclusive<u64>),
    /// The directory of an AOF has this increment, which is newer than its manifest.
    UnlistedIncrement(String),
    /// The directory of an AOF has this base, although its manifest lists none.
    UnlistedBase(String),
    /// The increment with this number is not among the files of an AOF that has lost its manifest.
    MissingIncrement(u64),
    /// The file is one increment of an AOF, without its base.
    LoneIncrement,
    /// These values are in a known encoding, but could not be decoded in full.
    Undecoded {
        why: String,
        paths: Examples,
    },
}

impl Gap {
    /// Whether the backup lacks whole files, or has some that were not read.
    pub(crate) fn is_of_missing_files(&self) -> bool {
        matches!(
            self,
            Self::MissingSlots { .. }
                | Self::VanishedShard(_)
                | Self::UnreadFile(..)
                | Self::UnreadMembers(..)
                | Self::UnreadDirectory(_)
                | Self::UnlistedIncrement(_)
                | Self::UnlistedBase(_)
                | Self::MissingIncrement(_)
                | Self::LoneIncrement
                | Self::WithheldLibraries(_)
                | Self::UnseenDbs
                | Self::UnownedSlots(_)
                | Self::UnsyncedReplica
        )
    }

    /// Whether it is only about function libraries or the own records of modules, and not about any key.
    pub(crate) fn is_of_records(&self) -> bool {
        matches!(self, Self::UnknownLibraries { .. } | Self::UnknownModuleRecords(_) | Self::WithheldLibraries(_))
    }
}

/// Something that the user should know, although the answer is complete.
#[derive(Clone, Debug, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Note {
    /// A gap that does not matter to this command, or that the user has accepted with a flag.
    Excused(Gap),
    /// Something about the copy of a running server, with the keys that it applies to.
    OfCopy(CopyWarning, Examples),
    NewerFormat(Format),
    RejectedIndex(PathBuf),
    /// The value of `RDBFS_CACHE_SIZE`, which is not a size.
    BadCacheSize(String),
    /// The file is the base of an AOF. It is a whole snapshot, but the AOF may have newer data.
    LoneBase,
    /// A server ignores these bytes after the end of the dump.
    TrailingBytes(Range<u64>),
    /// The file cannot be read to its end. The key that was printed is whole.
    Unreadable(Error),
    /// This file among the shards is a copy of one of them, or a save that has not ended.
    SkippedCopy(Arc<Path>),
    DifferingLibraries(Examples),
    /// The dump has KeyDB's expiries of members, which a mount keeps but does not show.
    HiddenMemberExpiries,
    /// A server would refuse this manifest, although its meaning is clear.
    FlawedManifest(Arc<Path>, &'static str),
    /// A salvage has read the files of an AOF in the order of their numbers, for lack of a usable manifest.
    NoManifest,
    /// A salvage has read a file whose lines end in LF.
    BareLineFeeds(Arc<Path>),
    /// A salvage has gone on after this damage.
    Salvaged(Error),
    /// The AOF ends inside a command, which a server drops too.
    CutCommand {
        file: Arc<Path>,
        bytes: Range<u64>,
    },
    /// The AOF ends inside the short transaction that starts with this command, which a server drops too.
    CutTransaction(Arc<Path>, u64),
    /// The timestamp at this offset is not a number.
    BadTimestamp(Arc<Path>, u64),
    /// Only a part of the transaction that starts with this command is skipped.
    SplitTransaction(u64),
    /// The replay was to stop at a command inside a transaction, and stops at its `MULTI`.
    StopsAtMulti {
        command: u64,
        multi: u64,
    },
    /// The replay was to stop at a time after the last command. Both times are Unix seconds.
    AllReplayed {
        point: i64,
        last: i64,
    },
    /// The replay stops in the second in which the base was written.
    BaseOfSameSecond(i64),
    RelativeExpiries,
    /// A server would refuse this many commands too, so they were passed over.
    RefusedCommands {
        count: u64,
        first: String,
    },
    /// This many keys may have expired before a command after a skip wrote to them.
    DoubtedExpiries {
        count: u64,
        first: String,
    },
}

/// A gap or a note, and the file that it is about if the answer is about several.
#[derive(Clone, Debug)]
pub struct About<T> {
    pub(crate) file: Option<Arc<Path>>,
    pub(crate) what: T,
}

#[derive(Clone, Debug, Default)]
#[must_use = "an answer is complete only if it has no gaps"]
pub struct Gaps {
    pub found: Vec<About<Gap>>,
    pub(crate) notes: Vec<About<Note>>,
}

impl Gaps {
    pub(crate) fn add(&mut self, gap: Gap) {
        self.found.push(About { file: None, what: gap });
    }

    pub(crate) fn note(&mut self, note: Note) {
        self.notes.push(About { file: None, what: note });
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.found.extend(other.found);
        self.notes.extend(other.notes);
    }

    /// Says which file they are about, unless they name one already.
    pub(crate) fn about(mut self, file: Option<&Arc<Path>>) -> Self {
        let of_gaps = self.found.iter_mut().map(|gap| &mut gap.file);
        for named in of_gaps.chain(self.notes.iter_mut().map(|note| &mut note.file)) {
            if named.is_none() {
                *named = file.cloned();
            }
        }
        self
    }

    /// Removes and returns the gaps that `is_taken` accepts.
    pub(crate) fn take(&mut self, is_taken: impl Fn(&Gap) -> bool) -> Vec<About<Gap>> {
        self.found.extract_if(.., |gap| is_taken(&gap.what)).collect()
    }

    /// Turns the gaps that `is_excused` accepts into notes.
    pub(crate) fn excuse(&mut self, is_excused: impl Fn(&Gap) -> bool) {
        for About { file, what } in self.take(is_excused) {
            self.notes.push(About { file, what: Note::Excused(what) });
        }
    }

    pub(crate) fn with<T>(self, value: T) -> WithGaps<T> {
        WithGaps { value, gaps: self }
    }
}

/// The result of a command, which cannot be had without what it lacks.
#[must_use]
pub struct WithGaps<T> {
    value: T,
    gaps: Gaps,
}

impl<T> WithGaps<T> {
    pub fn into_value_and_gaps(self) -> (T, Gaps) {
        (self.value, self.gaps)
    }
}
