//! The snapshot plus an overlay of edits, in Redis terms, and saving both. It knows nothing of inodes.

pub mod changes;
pub mod contents;
pub mod dataset;
mod edit;
pub mod key;
mod overlay;
pub mod rescue;
mod revert;
pub mod save;

use std::sync::Arc;

use crate::snapshot::values::Values;
use crate::snapshot::{Answer, Snapshot};
pub use changes::Change;
pub use contents::Contents;
pub use dataset::Dataset;
pub use edit::{Edit, Outcome};
pub use key::{Body, DETACHED, ElementId, Key, KeyId, Library};
pub use revert::Scope;

pub struct Store {
    /// The data with every edit.
    now: Dataset,
    /// The data as the file on disk has it.
    saved: Dataset,
    edit_count: u64,
    saved_edit_count: u64,
    next_key: u64,
}

/// The data at one moment. Later edits do not change it.
#[derive(Clone)]
pub struct Frozen {
    pub data: Dataset,
    pub saved: Dataset,
    edit_count: u64,
    is_dirty: bool,
}

impl Frozen {
    pub fn changes(&self) -> Vec<Change> {
        changes::between(&self.saved, &self.data)
    }

    pub fn has_changes(&self) -> bool {
        self.is_dirty && (!self.data.has_functions_of(&self.saved) || !self.changes().is_empty())
    }

    /// The same data, as if nothing had been saved since the mount.
    pub fn since_mount(self) -> Self {
        Self { saved: Dataset { overlay: Default::default(), ..self.saved }, is_dirty: true, ..self }
    }
}

impl Store {
    pub fn new(snapshot: Arc<Snapshot>, cache_limit: u64) -> Self {
        let now = Dataset::new(snapshot, Values::new(cache_limit));
        Self { saved: now.clone(), now, edit_count: 0, saved_edit_count: 0, next_key: 0 }
    }

    pub fn data(&self) -> &Dataset {
        &self.now
    }

    /// The number of edits since the last save.
    pub fn dirty(&self) -> u64 {
        self.edit_count.abs_diff(self.saved_edit_count)
    }

    pub fn freeze(&self) -> Frozen {
        Frozen {
            data: self.now.clone(),
            saved: self.saved.clone(),
            edit_count: self.edit_count,
            is_dirty: self.dirty() > 0,
        }
    }

    /// Call this only once `frozen` is durable.
    pub fn mark_saved(&mut self, frozen: Frozen) {
        (self.saved, self.saved_edit_count) = (frozen.data, frozen.edit_count);
    }

    pub fn discard_unsaved(&mut self) {
        (self.now, self.edit_count) = (self.saved.clone(), self.saved_edit_count);
    }

    /// Takes back every edit since `frozen` was made.
    pub fn roll_back(&mut self, frozen: Frozen) {
        (self.now, self.edit_count) = (frozen.data, frozen.edit_count);
    }

    /// Runs edits that take effect together or not at all.
    pub fn transaction<T>(&mut self, edits: impl FnOnce(&mut Self) -> Answer<T>) -> Answer<T> {
        let before = self.freeze();
        edits(self).inspect_err(|_| self.roll_back(before))
    }
}
