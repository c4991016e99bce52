//! Every difference between the file at mount and the data now.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use imbl::{OrdMap, OrdSet};

use super::key::{DETACHED, Key, KeyId, Library, Slot};
use crate::text::names::Ident;

#[derive(Clone, Default)]
pub struct Overlay {
    pub slots: OrdMap<KeyId, Slot<Key>>,
    /// Where each key of `slots` is now.
    pub names: OrdMap<(u32, Ident), KeyId>,
    /// Keys that are in a db in which the file does not have them.
    pub arrivals: OrdSet<(u32, KeyId)>,
    /// How many keys each db has gained.
    pub growth: OrdMap<u32, i64>,
    pub functions: Option<Arc<Vec<Library>>>,
    pub bytes: u64,
    /// 0 while the names are those of the file; otherwise unique to this set of names.
    pub names_version: u64,
}

impl Overlay {
    /// Records a key's new state. `stored` is what the file has under this id.
    pub fn set(&mut self, id: KeyId, stored: Option<Arc<Key>>, now: Option<Arc<Key>>) {
        static VERSIONS: AtomicU64 = AtomicU64::new(1);
        let before = self.slots.get(&id).map_or(&stored, |slot| &slot.now);
        if !before.as_ref().zip(now.as_ref()).is_some_and(|(before, now)| before.has_place_of(now)) {
            self.names_version = VERSIONS.fetch_add(1, Ordering::Relaxed);
        }
        if let Some(old) = self.slots.remove(&id) {
            self.count(id, &old, false);
        }
        let is_pristine = match (&stored, &now) {
            (Some(stored), Some(now)) => {
                now.has_place_of(stored) && now.meta == stored.meta && now.body.is(&stored.body) && now.edits.is_empty()
            }
            (stored, now) => stored.is_none() && now.is_none(),
        };
        if !is_pristine {
            let slot = Slot { original: stored, now };
            self.count(id, &slot, true);
            self.slots.insert(id, slot);
        }
    }

    /// Enters a slot in the derived tables, or takes it out of them.
    fn count(&mut self, id: KeyId, slot: &Slot<Key>, enter: bool) {
        let sign = if enter { 1 } else { -1 };
        for (key, growth) in slot.original.iter().map(|key| (key, -sign)).chain(slot.now.iter().map(|key| (key, sign)))
        {
            *self.growth.entry(key.db).or_default() += growth;
            self.bytes = self.bytes.saturating_add_signed(sign * key.weight() as i64);
        }
        let Some(key) = slot.now.as_ref().filter(|key| key.db != DETACHED) else { return };
        let name = (key.db, Ident::of_bytes(&key.name));
        if !enter {
            self.names.remove(&name);
            self.arrivals.remove(&(key.db, id));
            return;
        }
        self.names.insert(name, id);
        if slot.original.as_ref().is_none_or(|original| original.db != key.db) {
            self.arrivals.insert((key.db, id));
        }
    }
}
