//! The snapshot plus an overlay of edits, in Redis terms, and saving both. It knows nothing of inodes.
//!
//! The data changes only in [`Store::commit`]. Until then a [`Transaction`] is a private copy, which is cheap because
//! the overlay is made of persistent maps; dropping it is the whole of a rollback.

pub(crate) mod changes;
pub(crate) mod contents;
mod edits;
mod elements;
pub mod journal;
pub(crate) mod key;
pub(crate) mod order;
mod overlay;
mod revert;
pub mod save;
pub(crate) mod slot;
pub(crate) mod state;
mod transaction;

use std::sync::Arc;

use crate::dataset::union::Union;
use crate::index::{Answer, Snapshot, Wait};
pub use changes::Frozen;
pub(crate) use changes::KeyChange;
pub(crate) use contents::EditedCollection;
use journal::Journal;
pub(crate) use key::DETACHED;
pub(crate) use key::Library;
pub use key::{KeyBody, OverlayKey};
pub(crate) use slot::{ElementId, KeyId};
pub use state::State;
pub(crate) use transaction::AppliedEdit;
pub(crate) use transaction::Transaction;
pub use transaction::{Edit, RevertScope};

pub struct Store {
    /// The current state, with every edit.
    now: State,
    /// The state that the file on disk has.
    saved: State,
    edit_count: u64,
    saved_edit_count: u64,
    next_key: u64,
    /// The memory of values that were replaced or removed since the last save, which `saved` keeps alive.
    superseded_bytes: u64,
    journal: Option<Arc<Journal>>,
}

/// What a transaction did.
pub(crate) struct Committed {
    pub(crate) changes: Vec<KeyChange>,
    pub(crate) changed_functions: bool,
    pub(crate) warnings: Vec<String>,
    /// Optional background work that makes the next save quicker.
    pub(crate) preparations: Vec<Wait>,
}

impl Store {
    pub fn new(snapshot: Arc<Snapshot>, cache_limit: u64) -> Self {
        Self::over(Arc::new(snapshot.into()), cache_limit)
    }

    /// Creates a store over the snapshots of a dataset. It can be edited and saved only if there is just one snapshot.
    pub(crate) fn over(base: Arc<Union>, cache_limit: u64) -> Self {
        let now = State::new(base, cache_limit);
        Self {
            saved: now.clone(),
            now,
            edit_count: 0,
            saved_edit_count: 0,
            next_key: 0,
            superseded_bytes: 0,
            journal: None,
        }
    }

    /// Makes every commit go to a journal. Call this before the first edit.
    pub fn set_journal(&mut self, journal: Arc<Journal>) {
        self.journal = Some(journal);
    }

    pub fn data(&self) -> &State {
        &self.now
    }

    /// The number of edits since the last save.
    pub(crate) fn dirty(&self) -> u64 {
        self.edit_count - self.saved_edit_count
    }

    /// The memory that edits take: the overlay, and all pages of written data, committed or not.
    pub(crate) fn bytes(&self) -> u64 {
        self.now.overlay.bytes + self.superseded_bytes + self.now.meter.bytes()
    }

    /// Starts a transaction. It warns about edited keys whose expiry is not after `now_ms`.
    pub(crate) fn begin(&self, now_ms: i64) -> Transaction {
        Transaction::new(self.now.clone(), self.saved.clone(), self.next_key, now_ms)
    }

    /// How much more memory the overlay takes once the transaction is committed.
    pub(crate) fn growth(&self, transaction: &Transaction) -> u64 {
        let superseded: u64 = changes::between(&self.now, transaction.data()).map(|it| self.superseded_by(&it)).sum();
        (transaction.data().overlay.bytes + superseded).saturating_sub(self.now.overlay.bytes)
    }

    /// The memory that a change takes out of the overlay without freeing it, because the saved state has it too.
    fn superseded_by(&self, change: &KeyChange) -> u64 {
        let saved = self.saved.overlay.slots.get(&change.id).and_then(|slot| slot.now.as_ref());
        let Some((saved, before)) = saved.zip(change.before.as_ref()) else { return 0 };
        if !saved.body.is(&before.body) {
            return 0;
        }
        let Some((_, after)) = change.of_one_body() else { return saved.weight() };
        let mut bytes = 0;
        for element in changes::elements_between(&before.edits, &after.edits) {
            let saved = saved.edits.slots.get(&element.id).and_then(|slot| slot.now.as_ref());
            if let Some((saved, before)) = saved.zip(element.before)
                && Arc::ptr_eq(saved, &before)
            {
                bytes += saved.weight();
            }
        }
        bytes
    }

    /// Makes a transaction's state the current one. No other transaction may have been committed since it began.
    pub(crate) fn commit(&mut self, transaction: Transaction) -> Committed {
        let Transaction { data, next_key, edit_count, warnings, preparations, .. } = transaction;
        let changes: Vec<KeyChange> = changes::between(&self.now, &data).collect();
        let changed_functions = !data.has_functions_of(&self.now);
        self.superseded_bytes += changes.iter().map(|change| self.superseded_by(change)).sum::<u64>();
        self.now = data;
        self.next_key = next_key;
        if changes.is_empty() && !changed_functions {
            return Committed { changes, changed_functions, warnings, preparations };
        }
        self.edit_count += edit_count;
        if let Some(journal) = &self.journal {
            journal.note_edit(&self.now);
        }
        // Edits that undo one another leave nothing to save.
        if self.now.has_functions_of(&self.saved) && changes::between(&self.saved, &self.now).next().is_none() {
            self.mark_saved(self.freeze());
        }
        Committed { changes, changed_functions, warnings, preparations }
    }

    /// Makes one edit in a transaction of its own.
    pub fn apply(&mut self, edit: Edit) -> Answer<AppliedEdit> {
        let mut transaction = self.begin(crate::text::time::now_ms());
        let outcome = transaction.apply(edit)?;
        self.commit(transaction);
        Ok(outcome)
    }

    pub fn freeze(&self) -> Frozen {
        Frozen { data: self.now.clone(), saved: self.saved.clone(), edit_count: self.edit_count }
    }

    /// Freezes the data, and tells the journal which edits the save includes.
    pub fn begin_save(&self) -> Frozen {
        if let Some(journal) = &self.journal {
            journal.note_save_begun();
        }
        self.freeze()
    }

    /// Records that `frozen` is now the file on disk. Call this only once the save is durable.
    pub(crate) fn mark_saved(&mut self, frozen: Frozen) {
        self.saved = frozen.data;
        self.saved_edit_count = frozen.edit_count;
        let since = changes::between(&self.saved, &self.now);
        self.superseded_bytes = since.map(|change| self.superseded_by(&change)).sum();
    }
}
