//! Returning names to their state at mount.

use std::sync::Arc;

use super::Store;
use super::edit::Outcome;
use super::key::{DETACHED, KeyId};
use super::overlay::Overlay;
use crate::rdb::{Error, Kind};
use crate::snapshot::Answer;
use crate::text::names::Ident;

#[derive(Clone, Debug)]
pub enum Scope {
    All,
    Functions,
    Db(u32),
    Key(u32, Ident),
    Element(KeyId, Ident),
}

impl Store {
    pub(super) fn revert(&mut self, scope: &Scope, outcome: &mut Outcome) -> Answer<()> {
        let overlay = &mut self.now.overlay;
        match scope {
            Scope::All => {
                outcome.changed = !overlay.slots.is_empty() || overlay.functions.is_some();
                *overlay = Overlay { growth: overlay.growth.keys().map(|db| (*db, 0)).collect(), ..Overlay::default() };
            }
            Scope::Functions => outcome.changed = overlay.functions.take().is_some(),
            Scope::Db(db) => {
                let keys = overlay.slots.values().flat_map(|slot| slot.original.iter().chain(&slot.now));
                let names: Vec<Ident> =
                    keys.filter(|key| key.db == *db).map(|key| Ident::of_bytes(&key.name)).collect();
                names.iter().try_for_each(|name| self.revert_key(*db, name, outcome))?;
            }
            Scope::Key(db, name) => self.revert_key(*db, name, outcome)?,
            Scope::Element(id, name) => self.revert_element(*id, name, outcome)?,
        }
        outcome.warnings.clear();
        Ok(())
    }

    /// Changes no other name: a key that was renamed from this one stays where it is, as a copy.
    fn revert_key(&mut self, db: u32, name: &Ident, outcome: &mut Outcome) -> Answer<()> {
        let original = self.now.snapshot.find(db, name)?.map(|(ordinal, _)| KeyId(ordinal));
        if let Some((id, _)) = self.now.find(db, name)?.filter(|found| self.now.is_edited(found.0)) {
            self.set(id, None, outcome)?;
        }
        let Some(id) = original.filter(|id| self.now.is_edited(*id)) else { return Ok(()) };
        let renamed = self.now.key(id)?.filter(|key| key.db != DETACHED);
        self.set(id, self.now.original(id)?.map(Arc::unwrap_or_clone), outcome)?;
        let Some(renamed) = renamed else { return Ok(()) };
        let copy = self.new_key_id();
        self.set(copy, Some(Arc::unwrap_or_clone(renamed)), outcome)
    }

    fn revert_element(&mut self, id: KeyId, name: &Ident, outcome: &mut Outcome) -> Answer<()> {
        let (original, now) = (self.now.original(id)?, self.now.key(id)?);
        if !original.zip(now).is_some_and(|(original, now)| original.body.is(&now.body)) {
            return Err(Error::invalid("the whole key is new or was replaced; revert the key instead").into());
        }
        self.edit_contents(id, outcome, |contents, _| {
            if contents.kind == Kind::Stream {
                return Err(
                    Error::invalid("a stream's counters depend on all of its edits; revert the key instead").into()
                );
            }
            let Some(element) = contents.id_of(name)?.filter(|id| contents.edits.slots.contains_key(id)) else {
                return Ok(false);
            };
            let stored = contents.original(element)?;
            contents.edits.set(element, stored.clone(), stored);
            Ok(true)
        })
    }
}
