//! The filesystem, testable without a mount. It knows nothing of fuser.
//!
//! | Part | Owns |
//! |---|---|
//! | [`namespace`] | inodes, times, and the entries that the store does not have |
//! | [`drafts`] | open files, and names that a process has just removed |
//! | [`views`] | what each kind of file reads as, and what writing it does |
//! | [`calls`] | a method of [`Tree`] for each filesystem call, which joins the three |
//!
//! Two rules hold for every call. **A call that fails changes nothing.** It works on a [`plan::Plan`], which has only a
//! shared reference to the tree, and only [`Tree::transact`] commits a plan. **No call blocks.** If it needs the scan,
//! an index or slow work, it fails with [`Error::NotYet`], and is made again once that is done.

mod budget;
mod call;
mod calls;
mod drafts;
mod error;
mod inherited;
mod inner_names;
pub(crate) mod long_names;
mod namespace;
mod neighbours;
mod node;
pub(crate) mod notices;
mod options;
mod plan;
mod scene;
mod shards;
mod views;

use std::sync::Arc;
use std::time::Instant;

use crate::index::Wait;
use crate::rdb::deferred::without_waiting;
use crate::store::{Frozen, State, Store};
use budget::{Allowance, MemoryBudget};
pub(crate) use call::is_same_process;
pub use call::{Call, Caller};
pub use calls::{Attr, AttrChange, Close, Existence, OpenMode};
pub(crate) use calls::{BatchEnd, EditRequest, Editable, OpenReply, OverwriteInProgress};
pub use error::{Cause, Result};
pub(crate) use error::{Error, Refusal};
pub use namespace::{Ino, ROOT};
pub use node::FileKind;
use node::Node;
pub use options::{Newline, TreeOptions};
use plan::Plan;
use scene::Scene;

pub struct Tree {
    store: Store,
    namespace: namespace::Namespace,
    drafts: drafts::Drafts,
    views: views::Views,
    listings: calls::Listings,
    budget: MemoryBudget,
    pub(crate) notices: notices::Notices,
    /// The reason why edits are refused. Damage to the dump is checked separately.
    read_only: Option<String>,
    effects: Effects,
}

/// The work that calls have left for the mount to do after it unlocks the tree.
#[derive(Default)]
pub struct Effects {
    /// The inodes whose attributes the kernel must fetch again. An inode that is gone then answers `ESTALE`.
    pub(crate) stale_inodes: Vec<Ino>,
    /// The files whose cached pages the kernel must drop. It does not check them before it maps or splices them.
    pub(crate) stale_contents: Vec<Ino>,
    /// The names that the kernel must look up again. It would not notice by itself that a file has become a directory.
    pub(crate) stale_names: Vec<(Ino, Vec<u8>)>,
    pub(crate) preparations: Vec<Wait>,
    pub has_edited: bool,
}

impl Tree {
    pub fn new(store: Store, options: TreeOptions) -> Self {
        Self {
            store,
            namespace: Default::default(),
            drafts: Default::default(),
            budget: MemoryBudget::new(options.max_overlay),
            views: views::Views::new(options),
            listings: Default::default(),
            notices: Default::default(),
            read_only: None,
            effects: Effects::default(),
        }
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn data(&self) -> &State {
        self.store.data()
    }

    pub(crate) fn options(&self) -> &TreeOptions {
        &self.views.options
    }

    pub(crate) fn long_names(&self) -> Arc<long_names::LongNames> {
        self.views.long_names.clone()
    }

    /// Sets the function that renders `.rdbfs/status`, because the tree knows only part of the status.
    pub(crate) fn show_status(&mut self, status: impl Fn(&Self) -> String + Send + 'static) {
        self.views.status = Some(Box::new(status));
    }

    /// Records that `frozen` is now the file on disk. Call this only once the save is durable.
    pub fn mark_saved(&mut self, frozen: Frozen) {
        self.store.mark_saved(frozen);
    }

    pub fn take_effects(&mut self) -> Effects {
        std::mem::take(&mut self.effects)
    }

    /// Why edits are refused, if they are.
    pub(crate) fn read_only(&self) -> Option<String> {
        if self.read_only.is_some() {
            return self.read_only.clone();
        }
        self.data().base.damage().map(|damage| format!("the dump cannot be read to its end ({damage})"))
    }

    /// Sets or clears the reason why edits are refused, and returns the previous one.
    pub(crate) fn set_read_only(&mut self, why: Option<String>) -> Option<String> {
        std::mem::replace(&mut self.read_only, why)
    }

    /// Until when a save should wait, because a process other than `asker` has just removed a name and may be about
    /// to create it again.
    pub(crate) fn replacement_gap(&self, asker: u32) -> Option<Instant> {
        self.drafts.recent.open_until(asker)
    }

    /// Frees the removed values that their processes can no longer replace.
    pub fn tidy(&mut self) {
        self.drafts.recent.expire(0);
    }

    /// The memory that is held for edits.
    pub fn bytes_used(&self) -> u64 {
        self.store.bytes() + self.namespace.bytes() + self.drafts.bytes()
    }

    pub(crate) fn key_count(&self) -> u64 {
        self.data().dbs().into_iter().map(|db| self.data().key_count(db)).sum()
    }

    fn node(&self, ino: Ino) -> Result<Node> {
        self.namespace.node(ino).ok_or(Cause::Gone.into())
    }

    fn scene<'a>(&'a self, call: &'a Call) -> Scene<'a> {
        Scene { tree: self, data: self.store.data(), entries: &self.namespace.entries, call }
    }

    fn check_writable(&self) -> Result<()> {
        match self.read_only() {
            Some(why) => Err(Cause::ReadOnlyMount(why).into()),
            None => Ok(()),
        }
    }

    /// Lets `make` plan a change on a copy, and commits all of it unless something refuses it.
    fn transact<T>(
        &mut self,
        call: &Call,
        allowance: Allowance,
        make: impl FnOnce(&mut Plan<'_>) -> Result<T>,
    ) -> Result<T> {
        if allowance != Allowance::Always {
            self.check_writable()?;
        }
        let mut plan = Plan::new(self, call);
        let result = make(&mut plan)?;
        let growth = plan.growth();
        let Plan { transaction, entries, moves, .. } = plan;
        self.make_room(call, allowance, growth)?;

        // Nothing below can fail.
        let committed = self.store.commit(transaction);
        let stale = self.namespace.reconcile(entries, moves, &committed);
        self.drafts.follow(&committed.changes, &stale.rewritten);
        self.views.follow(&committed.changes);
        for warning in committed.warnings {
            self.notices.warn(warning);
        }
        self.effects.stale_inodes.extend(stale.inodes);
        self.effects.stale_contents.extend(stale.contents);
        self.effects.stale_names.extend(stale.names);
        self.effects.preparations.extend(committed.preparations);
        self.effects.has_edited |= committed.changed_functions || !committed.changes.is_empty();
        Ok(result)
    }

    /// Makes one attempt at a call. A read of the dump that would be slow ends it with [`Error::NotYet`] too.
    pub fn attempt<T>(&mut self, operation: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        without_waiting(|| operation(self).map_err(|error| self.naming_shard(error)))
    }
}

/// Makes a call until there is an answer, for a thread that may wait.
pub fn blocking<T>(mut attempt: impl FnMut() -> Result<T>) -> std::result::Result<T, Refusal> {
    loop {
        match attempt() {
            Ok(answer) => return Ok(answer),
            Err(Error::NotYet(wait)) => wait.run(),
            Err(Error::Refused(refusal)) => return Err(refusal),
        }
    }
}
