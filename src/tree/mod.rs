//! Inodes, drafts, scratch and views: the filesystem, testable without a mount. It knows nothing of fuser.
//!
//! No method waits. One that needs the scan, an index or a long rendering fails with [`Error::NotYet`]
//! and no effect; the caller runs the wait with no lock held, and calls again.

mod attr;
mod branches;
mod content;
mod create;
mod error;
mod files;
mod heritage;
mod inodes;
mod listing;
pub mod long_names;
mod lookup;
mod loose;
mod neighbours;
mod node;
pub mod notices;
mod remove;
mod rename;
mod revert;
pub mod status;
mod target;
mod write;
mod xattr;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::SystemTime;

use crate::store::{Dataset, Edit, KeyId, Outcome, Store};
pub use attr::{Attr, AttrChange, FileKind};
pub use error::{Error, Result};
pub use files::Opened;
pub use inodes::{Ino, ROOT};
pub use listing::Entry;
use node::Node;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Newline {
    /// Exact, except that an integer and a newline over an integer is stored as the integer.
    #[default]
    Auto,
    Raw,
    /// Text gains a newline when read and loses one when written.
    Text,
}

#[derive(Clone, Debug)]
pub struct Options {
    pub newline: Newline,
    pub pad: usize,
    pub hide_expired: bool,
    pub separator: Vec<u8>,
    pub max_overlay: u64,
    /// What files have until they are changed.
    pub owner: (u32, u32),
    pub mode: u32,
    pub modified: SystemTime,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            newline: Newline::Auto,
            pad: 0,
            hide_expired: false,
            separator: b":".to_vec(),
            max_overlay: u64::MAX,
            owner: (0, 0),
            mode: 0o644,
            modified: SystemTime::UNIX_EPOCH,
        }
    }
}

/// Who asks. `pid` is a thread id, or 0 if unknown.
#[derive(Clone, Copy, Debug, Default)]
pub struct Caller {
    pub pid: u32,
    pub uid: u32,
    pub gid: u32,
}

pub struct Tree {
    pub store: Store,
    pub options: Options,
    pub notices: notices::Notices,
    pub status: status::Facts,
    pub long_names: Arc<long_names::LongNames>,
    inodes: inodes::Inodes,
    loose: loose::LooseTable,
    files: files::Files,
    listings: HashMap<u64, listing::Listing>,
    departures: heritage::Departures,
    renderings: content::Renderings,
    branches: branches::Branches,
    /// Dbs that are listed although they never had a key, and dbs that are not although they had.
    made_dbs: BTreeSet<u32>,
    removed_dbs: HashSet<u32>,
    /// `.type` and `.stream` files that were removed, or not yet written.
    hidden: BTreeSet<Node>,
    edited_at: HashMap<KeyId, SystemTime>,
    /// Inodes whose attributes the kernel must ask for again.
    stale: Vec<Ino>,
}

impl Tree {
    pub fn new(store: Store, options: Options) -> Self {
        Self {
            store,
            options,
            notices: Default::default(),
            status: Default::default(),
            long_names: Default::default(),
            inodes: Default::default(),
            loose: Default::default(),
            files: Default::default(),
            listings: Default::default(),
            departures: Default::default(),
            renderings: Default::default(),
            branches: Default::default(),
            made_dbs: Default::default(),
            removed_dbs: Default::default(),
            hidden: Default::default(),
            edited_at: Default::default(),
            stale: Default::default(),
        }
    }

    fn data(&self) -> &Dataset {
        self.store.data()
    }

    fn node(&self, ino: Ino) -> Result<Node> {
        self.inodes.node(ino).ok_or_else(Error::stale)
    }

    /// The inodes that changed behind the kernel's back since the last call.
    /// One that is gone answers `ESTALE`, on which the kernel looks its path up again.
    pub fn take_stale(&mut self) -> Vec<Ino> {
        std::mem::take(&mut self.stale)
    }

    /// Why edits are refused, if they are.
    pub fn read_only(&self) -> Option<String> {
        let damaged =
            || self.data().snapshot.damage().map(|damage| format!("the dump cannot be read to its end ({damage})"));
        self.status.read_only.clone().or_else(damaged)
    }

    fn check_writable(&self) -> Result<()> {
        self.read_only()
            .map_or(Ok(()), |why| Err(Error::refused(libc::EROFS, format!("the mount is read-only: {why}"))))
    }

    fn check_room(&self, more: u64) -> Result<()> {
        if self.bytes_used().saturating_add(more) <= self.options.max_overlay {
            return Ok(());
        }
        let limit = crate::text::scalar::size_text(self.options.max_overlay);
        let why = format!(
            "the edits fill the overlay's {limit}; unmount to save them and mount again, or raise -o max-overlay"
        );
        Err(Error::refused(libc::ENOSPC, why))
    }

    /// The memory in edits, drafts and scratch files.
    pub fn bytes_used(&self) -> u64 {
        self.store.bytes() + self.files.bytes() + self.loose.bytes()
    }

    /// Runs store edits that take effect together or not at all. They must leave the tree's own tables alone.
    fn atomically<T>(&mut self, edits: impl FnOnce(&mut Self, &mut Vec<Outcome>) -> Result<T>) -> Result<T> {
        let (before, mut outcomes) = (self.store.freeze(), Vec::new());
        let result = edits(self, &mut outcomes).inspect_err(|_| self.store.roll_back(before))?;
        for outcome in outcomes {
            outcome.warnings.into_iter().for_each(|warning| self.notices.warn(warning));
            self.edited_at.extend(outcome.key.filter(|_| outcome.changed).map(|id| (id, SystemTime::now())));
        }
        Ok(result)
    }

    /// Makes one edit and returns its key.
    fn apply(&mut self, edit: Edit) -> Result<Option<KeyId>> {
        self.atomically(|tree, outcomes| tree.stage(edit, outcomes).map(|outcome| outcome.key))
    }

    /// Makes an edit inside [`Tree::atomically`].
    fn stage<'o>(&mut self, edit: Edit, outcomes: &'o mut Vec<Outcome>) -> Result<&'o mut Outcome> {
        let at = outcomes.len();
        outcomes.push(self.store.apply(edit)?);
        Ok(&mut outcomes[at])
    }
}

/// Asks until there is an answer, for callers that share the tree with nobody.
pub fn blocking<T>(mut ask: impl FnMut() -> Result<T>) -> Result<T> {
    loop {
        match ask() {
            Err(Error::NotYet(wait)) => wait.run(),
            answer => return answer,
        }
    }
}
