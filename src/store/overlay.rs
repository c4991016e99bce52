//! Every difference between the file at mount and the data now.

use std::sync::Arc;

use imbl::{OrdMap, OrdSet};

use super::key::{DETACHED, Library, OverlayKey};
use super::slot::{EditSlot, KeyId};
use crate::text::names::Ident;

#[derive(Clone, Default)]
pub(crate) struct Overlay {
    pub(crate) slots: OrdMap<KeyId, EditSlot<OverlayKey>>,
    /// The id of each key in `slots`, by its current db and name.
    pub(crate) names: OrdMap<(u32, Ident), KeyId>,
    /// The keys that are new in their db, because they were created there or moved there.
    pub(crate) arrivals: OrdSet<(u32, KeyId)>,
    /// How many keys each db has gained.
    pub(crate) growth: OrdMap<u32, i64>,
    pub(crate) functions: Option<Arc<Vec<Library>>>,
    /// The memory that the fields above take, not counting pages.
    pub(crate) bytes: u64,
}

impl Overlay {
    /// Records a key's new state. `stored` is the key that the dump has under this id.
    pub(crate) fn set(&mut self, id: KeyId, stored: Option<Arc<OverlayKey>>, now: Option<Arc<OverlayKey>>) {
        if let Some(old) = self.slots.remove(&id) {
            self.count(&old, -1);
            if let Some(key) = old.now {
                self.names.remove(&(key.db, Ident::of_bytes(&key.name)));
                self.arrivals.remove(&(key.db, id));
            }
        }
        let is_pristine = match (&stored, &now) {
            (Some(stored), Some(now)) => {
                now.has_place_of(stored) && now.meta == stored.meta && now.body.is(&stored.body) && now.edits.is_empty()
            }
            (stored, now) => stored.is_none() && now.is_none(),
        };
        if is_pristine {
            return;
        }
        if let Some(key) = now.as_ref().filter(|key| key.db != DETACHED) {
            self.names.insert((key.db, Ident::of_bytes(&key.name)), id);
            if stored.as_ref().is_none_or(|stored| stored.db != key.db) {
                self.arrivals.insert((key.db, id));
            }
        }
        let slot = EditSlot { original: stored, now };
        self.count(&slot, 1);
        self.slots.insert(id, slot);
    }

    /// Adds a slot to the totals, or with a sign of -1 takes it out of them.
    fn count(&mut self, slot: &EditSlot<OverlayKey>, sign: i64) {
        for (key, growth) in [(&slot.original, -sign), (&slot.now, sign)] {
            if let Some(key) = key {
                *self.growth.entry(key.db).or_default() += growth;
                self.bytes = self.bytes.saturating_add_signed(sign * key.weight() as i64);
            }
        }
    }

    pub(crate) fn set_functions(&mut self, functions: Option<Arc<Vec<Library>>>) {
        let weight = |functions: &Option<Arc<Vec<Library>>>| -> u64 {
            functions.iter().flat_map(|libraries| libraries.iter()).map(|library| library.code.len() as u64).sum()
        };
        self.bytes = self.bytes - weight(&self.functions) + weight(&functions);
        self.functions = functions;
    }
}
