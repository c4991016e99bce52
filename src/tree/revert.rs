//! `rdbfs revert`: from a path to what it names, and from the undone edits to the inodes that they touch.

use super::node::{Facet, Node};
use super::{Error, Result, Tree};
use crate::store::changes::{self, Change};
use crate::store::{Edit, Scope};
use crate::text::names;

impl Tree {
    /// `parts` is a path below the mount point, which need not exist any more. Returns how many keys changed.
    pub fn revert(&mut self, parts: &[Vec<u8>]) -> Result<u64> {
        self.check_writable()?;
        self.data().snapshot.ending()?;
        let (scope, before) = (self.scope_of(parts)?, self.data().clone());
        self.apply(Edit::Revert(scope.clone()))?;
        let changes = changes::between(&before, self.data()).collect::<Vec<_>>();
        changes.iter().for_each(|change| self.follow(change));
        // A rename to a scratch name, and the removal of `.type`, changed nothing in the store.
        let shadowed = self.loose.shadowed(..).into_iter().map(|entry| entry.0);
        for node in shadowed.chain(self.hidden.clone()).filter(|node| self.is_within(*node, &scope)).collect::<Vec<_>>()
        {
            self.unshadow(node..=node);
            self.hidden.remove(&node);
        }
        let data = self.data().clone();
        self.removed_dbs.retain(|db| data.key_count(*db) == 0);
        Ok(changes.len() as u64 + u64::from(!before.has_functions_of(&data)))
    }

    /// Returns the data to its state at the last save.
    pub fn discard_unsaved(&mut self) {
        let before = self.data().clone();
        let _ = self.store.apply(Edit::DiscardUnsaved);
        for change in changes::between(&before, self.data()).collect::<Vec<_>>() {
            self.retire_key(change.id, change.after.is_none());
        }
    }

    fn scope_of(&self, parts: &[Vec<u8>]) -> Result<Scope> {
        let unknown = || Error::refused(libc::ENOENT, "the dump had no such path at mount, and has none now");
        let (db, rest) = match parts {
            [] => return Ok(Scope::All),
            [meta, functions] if meta == b".rdbfs" && functions == b"functions" => return Ok(Scope::Functions),
            [meta, ..] if meta == b".rdbfs" => {
                return Err(Error::invalid("under .rdbfs, only the whole of functions can be reverted"));
            }
            [db, rest @ ..] => (
                names::parse_db(db).filter(|db| self.has_db(*db) || self.data().had_keys(*db)).ok_or_else(unknown)?,
                rest,
            ),
        };
        let (name, element) = match rest {
            [] => return Ok(Scope::Db(db)),
            [view, name] if Facet::VIEWS.iter().any(|known| known.0.as_bytes() == view) => (name, None),
            [name] => (name, None),
            [name, element] => (name, Some(element)),
            _ => return Err(unknown()),
        };
        let ident = names::parse(name).ok_or_else(unknown)?;
        let current = self.data().find(db, &ident)?;
        if current.is_none() && self.data().snapshot.find(db, &ident)?.is_none() {
            return Err(unknown());
        }
        let Some(element) = element else { return Ok(Scope::Key(db, ident)) };
        let (id, key) = current
            .filter(|found| found.1.kind().is_collection())
            .ok_or_else(|| Error::invalid("the whole key is gone; revert the key instead"))?;
        let element = names::parse_element(key.kind(), element, self.options.pad).ok_or_else(unknown)?;
        self.data().contents(&key)?.id_of(&element)?.map(|_| Scope::Element(id, element)).ok_or_else(unknown)
    }

    fn is_within(&self, node: Node, scope: &Scope) -> bool {
        let Node::Key(id, facet) = node else { return false };
        let Ok(key) = self.key(id) else { return false };
        match (scope, facet) {
            (Scope::All, _) => true,
            (Scope::Db(db), _) => key.db == *db,
            (Scope::Key(db, name), _) => key.db == *db && names::Ident::of_bytes(&key.name) == *name,
            (Scope::Element(key, name), Facet::Element(element)) => {
                *key == id && self.element(id, element).is_ok_and(|element| name.matches(&element.name))
            }
            _ => false,
        }
    }

    fn follow(&mut self, change: &Change) {
        let id = change.id;
        let (Some(before), Some(after)) = (&change.before, &change.after) else {
            return self.retire_key(id, change.after.is_none());
        };
        let is_file = !before.kind().is_collection() && !after.kind().is_collection();
        if !before.has_place_of(after) || !(is_file || before.body.is(&after.body)) {
            return self.retire_key(id, false);
        }
        self.edited_at.insert(id, std::time::SystemTime::now());
        self.refresh(Node::value(id));
        // The directory keeps its inode, so that a shell inside it goes on working.
        for (element, slot) in &before.edits.slots {
            let node = Node::Key(id, Facet::Element(*element));
            if slot.original.is_some() || after.edits.slots.contains_key(element) {
                self.refresh(node);
            } else {
                self.unshadow(node..=node);
                self.stale.extend(self.inodes.release(node));
            }
        }
    }
}
