//! Returning names to their state at mount.

use super::key::DETACHED;
use super::overlay::Overlay;
use super::slot::KeyId;
use super::transaction::{RevertScope, Transaction};
use crate::index::Answer;
use crate::rdb::{Error, Kind};
use crate::text::names::Ident;

impl Transaction {
    pub(super) fn revert(&mut self, scope: &RevertScope) -> Answer<()> {
        let overlay = &mut self.data.overlay;
        match scope {
            RevertScope::All => {
                let growth = overlay.growth.keys().map(|db| (*db, 0)).collect();
                *overlay = Overlay { growth, ..Overlay::default() };
            }
            RevertScope::Functions => overlay.set_functions(None),
            RevertScope::Db(db) => {
                let keys = overlay.slots.values().flat_map(|slot| slot.original.iter().chain(&slot.now));
                let names: Vec<Ident> =
                    keys.filter(|key| key.db == *db).map(|key| Ident::of_bytes(&key.name)).collect();
                for name in names {
                    self.revert_key(*db, &name)?;
                }
            }
            RevertScope::Key(db, name) => self.revert_key(*db, name)?,
            RevertScope::Element(id, name) => self.revert_element(*id, name)?,
        }
        self.warnings.clear();
        Ok(())
    }

    /// Reverts one name and no other. If the original key was renamed, it also stays under its new name, as a copy.
    fn revert_key(&mut self, db: u32, name: &Ident) -> Answer<()> {
        if let Some((id, _)) = self.data.find(db, name)?
            && self.data.is_edited(id)
        {
            self.set(id, None)?;
        }
        let Some((ordinal, _)) = self.data.snapshot.find(db, name)? else { return Ok(()) };
        let id = KeyId(ordinal);
        if !self.data.is_edited(id) {
            return Ok(());
        }
        let renamed = self.data.key(id)?;
        self.set(id, self.data.original(id)?)?;
        if let Some(renamed) = renamed
            && renamed.db != DETACHED
        {
            let copy = self.new_key_id();
            self.set(copy, Some(renamed))?;
        }
        Ok(())
    }

    fn revert_element(&mut self, id: KeyId, name: &Ident) -> Answer<()> {
        let key = self.existing(id)?;
        // If another key had this name at mount, the path referred to an element of that other key.
        let at_mount = self.data.snapshot.find(key.db, &Ident::of_bytes(&key.name))?;
        let has_replaced = at_mount.is_some_and(|(ordinal, _)| KeyId(ordinal) != id);
        if has_replaced || !self.data.original(id)?.is_some_and(|original| original.body.is(&key.body)) {
            return Err(Error::invalid("the whole key is new or was replaced; revert the key instead").into());
        }
        if key.kind() == Kind::Stream {
            let why = "a stream's counters depend on all of its edits; revert the key instead";
            return Err(Error::invalid(why).into());
        }
        let mut contents = self.contents_of(id)?;
        if let Some(element) = contents.id_of(name)? {
            let stored = contents.original(element)?;
            contents.edits.set(contents.kind, element, stored.clone(), stored);
            self.set_contents(id, contents)?;
        }
        Ok(())
    }
}
