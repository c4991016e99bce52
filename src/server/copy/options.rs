//! What a copy is asked to do, and what it has to tell the user.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::server::rate_limiter::Rate;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Via {
    Sync,
    Scan,
}

/// The part of a server that a command needs. A copy may hold more than this, but never less.
#[derive(Clone, Default)]
pub(crate) struct Wanted {
    /// If this is empty, all dbs are wanted.
    pub(crate) dbs: Vec<u32>,
    /// The only keys that are wanted.
    pub(crate) names: Option<Names>,
    /// Whether these keys have been read before. They are then fetched by name even with `--via sync`.
    pub(crate) is_second_look: bool,
}

/// The names of keys, each with its db if only one is meant.
pub(super) type Names = Vec<(Option<u32>, Vec<u8>)>;

impl Wanted {
    /// Returns the only dbs that are wanted, in order, or nothing if all are.
    pub(super) fn named_dbs(&self) -> BTreeSet<u32> {
        let of_names = self.names.as_ref().and_then(|names| names.iter().map(|(db, _)| *db).collect());
        of_names.unwrap_or_else(|| self.dbs.iter().copied().collect())
    }
}

#[derive(Clone)]
pub(crate) struct CopyOptions {
    /// Without this, each node is copied in the best way that cannot harm it.
    pub(crate) via: Option<Via>,
    pub(crate) rate: Option<Rate>,
    pub(crate) patience: Duration,
    pub(crate) wanted: Wanted,
}

/// Why a node is not asked for a snapshot.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum WhyScan {
    Requested,
    RateIsLimited,
    UsesDisk,
    MayUseDisk,
    NoRoomToFork,
    MayLackRoom,
    HasSentinel,
    MayHaveSentinel,
    Refused(String),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum CopyWarning {
    NotOneInstant(WhyScan),
    /// The server evicts by use, and cannot be read without counting that as a use.
    TouchedKeys,
    ChangedInPieces,
    ChangedSoTakenWhole,
    /// The server has these modules, whose records outside the keys only a snapshot has.
    NoModuleRecords(String),
    /// The server neither gives its function libraries nor says whether it has any.
    MayLackLibraries,
    ReplicaWithoutPrimary,
    /// The user has asked for a snapshot in spite of this.
    ForcedSnapshot(WhyScan),
    /// The user has named a primary, and the server is no Sentinel.
    NoSentinel,
    EvictedMeanwhile,
}
