//! Edits on a private copy of the state. [`super::Store::commit`] makes all of them visible at once.

use std::sync::Arc;

use super::edits::Edits;
use super::key::{DETACHED, KeyBody, Library, OverlayKey};
use super::slot::{ElementId, KeyId};
use super::state::{FoundKey, State};
use super::{EditedCollection, elements};
use crate::index::keys::MarkerRole;
use crate::index::{Answer, Blocked, Wait, blocking};
use crate::rdb::stream::{StreamCounters, StreamMeta};
use crate::rdb::write::check_expiry;
use crate::rdb::{Element, Error, Extra, Kind, Layout, Result, encode};
use crate::text::names::{Ident, key_path};
use crate::text::{entry, time};

#[derive(Clone)]
pub enum Edit {
    /// Creates a key, or replaces the one of that name and keeps its id.
    Put(Box<OverlayKey>),
    /// Restores a key exactly as it was. It replaces the key of that name, or else takes its old id if that is free.
    Restore(KeyId, Arc<OverlayKey>),
    Remove(KeyId),
    /// Renames a key or moves it between dbs, replacing any key of the new name.
    Move {
        id: KeyId,
        db: u32,
        name: Vec<u8>,
    },
    Expire(KeyId, Option<i64>),
    /// Creates an element, or replaces the one of that name.
    PutElement(KeyId, Element<'static>),
    RemoveElement(KeyId, ElementId),
    /// Changes the type of a collection that was created since the mount. Its elements keep their ids.
    Convert(KeyId, Kind, Vec<(ElementId, Element<'static>)>),
    SetStream(KeyId, Box<StreamMeta>),
    /// Sets the insert cursor of a new array, or of a new directory that may yet become one.
    SetCursor(KeyId, u64),
    /// Adds a library, or replaces the one of that name.
    PutLibrary(Library),
    RemoveLibrary(Vec<u8>),
    SetFunctions(Vec<Library>),
    Revert(RevertScope),
    /// Returns the data to its state at the last save.
    DiscardUnsaved,
}

#[derive(Clone, Debug)]
pub enum RevertScope {
    All,
    Functions,
    Db(u32),
    Key(u32, Ident),
    Element(KeyId, Ident),
}

/// The key and element that an edit affected.
#[derive(Debug, Default)]
pub struct AppliedEdit {
    pub(crate) key: Option<KeyId>,
    pub(crate) element: Option<ElementId>,
    /// Whether the edit changed anything.
    pub(crate) changed: bool,
}

pub(crate) struct Transaction {
    pub(super) data: State,
    saved: State,
    pub(super) next_key: u64,
    pub(super) edit_count: u64,
    now_ms: i64,
    /// Warnings that the user sees only if the transaction is committed.
    pub(crate) warnings: Vec<String>,
    pub(super) preparations: Vec<Wait>,
}

impl Transaction {
    pub(super) fn new(data: State, saved: State, next_key: u64, now_ms: i64) -> Self {
        Self { data, saved, next_key, edit_count: 0, now_ms, warnings: Vec::new(), preparations: Vec::new() }
    }

    /// The data with the edits so far.
    pub(crate) fn data(&self) -> &State {
        &self.data
    }

    /// Makes an edit. After an error the edit may be half made, so the transaction must be dropped.
    pub(crate) fn apply(&mut self, edit: Edit) -> Answer<AppliedEdit> {
        let before = self.data.clone();
        let mut outcome = self.carry_out(edit)?;
        outcome.changed =
            !self.data.has_functions_of(&before) || super::changes::between(&before, &self.data).next().is_some();
        self.edit_count += u64::from(outcome.changed);
        Ok(outcome)
    }

    fn carry_out(&mut self, edit: Edit) -> Answer<AppliedEdit> {
        let mut outcome = AppliedEdit::default();
        match edit {
            Edit::Put(key) => outcome.key = Some(self.put(*key)?),
            Edit::Restore(id, key) => outcome.key = Some(self.restore(id, key)?),
            Edit::Remove(id) => self.set(id, None)?,
            Edit::Move { id, db, name } => {
                self.move_key(id, db, name)?;
                outcome.key = Some(id);
            }
            Edit::Expire(id, expires) => self.expire(id, expires)?,
            Edit::PutElement(id, element) => {
                let mut contents = self.contents_of(id)?;
                encode::check_element(contents.kind, &element, self.data.format_of(&*self.existing(id)?))?;
                let warning = self.expired_field_warning(&element).or(self.keydb_warning(&contents, &element)?);
                outcome.element = Some(elements::put(&mut contents, element)?);
                if self.set_contents(id, contents)? {
                    self.warnings.extend(warning);
                }
            }
            Edit::RemoveElement(id, element) => {
                let mut contents = self.contents_of(id)?;
                elements::remove(&mut contents, element)?;
                self.set_contents(id, contents)?;
            }
            Edit::Convert(id, kind, elements) => self.convert(id, kind, elements)?,
            Edit::SetStream(id, meta) => {
                let mut contents = self.contents_of(id)?;
                elements::set_stream(&mut contents, *meta, self.data.format())?;
                self.set_contents(id, contents)?;
            }
            Edit::SetCursor(id, cursor) => {
                let mut contents = self.contents_of(id)?;
                elements::set_cursor(&mut contents, cursor)?;
                self.set_contents(id, contents)?;
            }
            Edit::PutLibrary(library) => self.put_library(library)?,
            Edit::RemoveLibrary(name) => {
                let mut libraries = self.data.functions()?.to_vec();
                libraries.retain(|library| library.name() != name);
                self.set_functions(libraries)?;
            }
            Edit::SetFunctions(libraries) => self.set_functions(libraries)?,
            Edit::Revert(scope) => self.revert(&scope)?,
            Edit::DiscardUnsaved => self.data = self.saved.clone(),
        }
        Ok(outcome)
    }

    pub(super) fn existing(&self, id: KeyId) -> Result<Arc<OverlayKey>> {
        self.data.key(id)?.ok_or_else(|| Error::invalid("the key no longer exists"))
    }

    pub(super) fn new_key_id(&mut self) -> KeyId {
        self.next_key += 1;
        KeyId::new_one(self.next_key)
    }

    pub(super) fn set(&mut self, id: KeyId, now: Option<Arc<OverlayKey>>) -> Answer<()> {
        let stored = self.data.original(id)?;
        self.data.overlay.set(id, stored, now);
        Ok(())
    }

    /// Stores an edited key, and warns if it has expired, because a server would then drop it with the edit.
    fn set_edited(&mut self, id: KeyId, key: OverlayKey) -> Answer<()> {
        if let Some(ms) = key.meta.expires
            && ms <= self.now_ms
            && key.db != DETACHED
        {
            let (path, when) = (key_path(key.db, &key.name), time::format(ms));
            self.warnings.push(format!(
                "{path} expired at {when}, so a server will drop it; remove its .expires entry to keep it"
            ));
        }
        self.set(id, Some(Arc::new(key)))
    }

    fn expired_field_warning(&self, element: &Element<'_>) -> Option<String> {
        let ms = element.expires.filter(|ms| *ms <= self.now_ms)?;
        let field = crate::rdb::quoted(element.name.bytes());
        Some(format!("the field {field} expired at {}, so a server will drop it", time::format(ms)))
    }

    /// Warns when a removed member is added again. A save copies KeyDB's member expiries by name, so its expiry
    /// returns.
    fn keydb_warning(&self, contents: &EditedCollection, element: &Element<'_>) -> Answer<Option<String>> {
        if !self.data.snapshot.ending().is_ok_and(|ending| ending.has_member_expiries) {
            return Ok(None);
        }
        let Some(id) = contents.id_of(&Ident::of(&element.name))? else { return Ok(None) };
        Ok(contents.get(id)?.is_none().then(|| {
            format!(
                "{} was removed and is back, with any KeyDB expiry that it had; to avoid that, unmount before adding it",
                crate::rdb::quoted(element.name.bytes())
            )
        }))
    }

    fn warn_of_slots(&mut self, db: u32) {
        // Slot records come before the first key, so it is enough to look at the first few markers.
        let is_cluster =
            self.data.snapshot.index().catalog.markers.iter().take(64).any(|marker| marker.role == MarkerRole::Slot);
        if is_cluster && db != DETACHED {
            self.warnings.push(
                "this dump is from a cluster node, and a new key name may hash to a slot that the node does not own"
                    .into(),
            );
        }
    }

    fn move_key(&mut self, id: KeyId, db: u32, name: Vec<u8>) -> Answer<()> {
        if db != DETACHED
            && let Some((replaced, _)) = self.data.find(db, &Ident::of_bytes(&name))?
            && replaced != id
        {
            self.set(replaced, None)?;
        }
        self.warn_of_slots(db);
        let key = OverlayKey { db, name, ..Arc::unwrap_or_clone(self.existing(id)?) };
        self.set_edited(id, key)
    }

    fn expire(&mut self, id: KeyId, expires: Option<i64>) -> Answer<()> {
        if let Some(ms) = expires {
            check_expiry(ms, self.data.format())?;
        }
        let mut key = Arc::unwrap_or_clone(self.existing(id)?);
        if key.meta.expires == expires {
            return Ok(());
        }
        key.meta.expires = expires;
        self.set_edited(id, key)
    }

    fn put(&mut self, mut key: OverlayKey) -> Answer<KeyId> {
        if let Some(ms) = key.meta.expires {
            check_expiry(ms, self.data.format())?;
        }
        let name = Ident::of_bytes(&key.name);
        let current = self.data.find(key.db, &name)?;
        let mut earlier = current.clone();
        if let KeyBody::Empty(kind) = key.body {
            if key.edits.is_empty() {
                key.edits = self.new_edits(kind)?;
                // Continue the old key's numbering, so that no id of an old element is reused for a new one.
                key.edits.next_element = current.as_ref().map_or(0, |(_, old)| old.edits.next_element);
            }
        } else if earlier.is_none() {
            // A removed key that is created again gets its old id, so that writing its old value leaves no edit.
            earlier = self.removed_original(key.db, &name)?;
        }
        let Some((id, old)) = earlier else {
            self.warn_of_slots(key.db);
            let id = self.new_key_id();
            self.set_edited(id, key)?;
            return Ok(id);
        };
        if self.has_same_file(id, &old, &key)? {
            if current.is_some() && old.meta == key.meta {
                return Ok(id);
            }
            key = OverlayKey { meta: key.meta, ..(*old).clone() };
        }
        self.set_edited(id, key)?;
        Ok(id)
    }

    fn restore(&mut self, old_id: KeyId, key: Arc<OverlayKey>) -> Answer<KeyId> {
        let id = match self.data.find(key.db, &Ident::of_bytes(&key.name))? {
            Some((id, _)) => id,
            None if self.data.key(old_id)?.is_none() => old_id,
            None => self.new_key_id(),
        };
        self.set(id, Some(key))?;
        Ok(id)
    }

    fn removed_original(&self, db: u32, name: &Ident) -> Answer<Option<FoundKey>> {
        let Some((ordinal, _)) = self.data.snapshot.find(db, name)? else { return Ok(None) };
        match self.data.overlay.slots.get(&KeyId(ordinal)) {
            Some(slot) if slot.now.is_none() => Ok(slot.original.clone().map(|key| (KeyId(ordinal), key))),
            _ => Ok(None),
        }
    }

    /// Whether two keys would read as the same file. Long values count as different, unless they share their bytes.
    fn has_same_file(&self, id: KeyId, old: &OverlayKey, new: &OverlayKey) -> Answer<bool> {
        let is_slow = old.kind() != Kind::String && (self.data.is_long(id, old) || new.is_long());
        if old.kind() != new.kind() || old.kind().is_collection() || is_slow {
            return Ok(false);
        }
        let content = |key: &OverlayKey| self.data.with_data(key, |data| entry::render_key(data));
        match content(old).map_err(Blocked::from) {
            Ok(old) => Ok(old.zip(content(new)?).is_some_and(|(old, new)| old.is_plainly_same(&new))),
            // A value that does not decode differs from any that does; replacing it is how it is repaired.
            Err(Blocked::Failed(_)) => Ok(false),
            Err(wait) => Err(wait),
        }
    }

    fn new_edits(&self, kind: Kind) -> Result<Edits> {
        let layout = encode::plain_layout(kind, self.data.format())?;
        let mut edits = Edits::default();
        if let Layout::Stream(level) = layout {
            let meta = StreamMeta { history: (level >= 2).then(StreamCounters::default), ..StreamMeta::default() };
            edits.extra = Some(Extra::Stream(meta.into()).into());
        }
        Ok(edits)
    }

    fn convert(&mut self, id: KeyId, kind: Kind, converted: Vec<(ElementId, Element<'static>)>) -> Answer<()> {
        let old = Arc::unwrap_or_clone(self.existing(id)?);
        let mut edits = self.new_edits(kind)?;
        edits.next_element = old.edits.next_element;
        if kind == Kind::Array {
            edits.extra = old.edits.extra.clone().filter(|extra| matches!(**extra, Extra::Cursor(_)));
        }
        let mut contents = EditedCollection { kind, stored: None, edits };
        for (element_id, element) in converted {
            encode::check_element(kind, &element, self.data.format())?;
            elements::adopt(&mut contents, element_id, element)?;
        }
        self.set_edited(id, OverlayKey { body: KeyBody::Empty(kind), edits: contents.edits, ..old })
    }

    pub(super) fn contents_of(&self, id: KeyId) -> Result<EditedCollection> {
        self.data.contents(&*self.existing(id)?)
    }

    /// Stores the edits of a [`EditedCollection`] in the key that it came from, and returns whether anything changed.
    pub(super) fn set_contents(&mut self, id: KeyId, contents: EditedCollection) -> Answer<bool> {
        let mut key = Arc::unwrap_or_clone(self.existing(id)?);
        let changed = key.edits.extra != contents.edits.extra
            || super::changes::elements_between(&key.edits, &contents.edits).next().is_some();
        if changed {
            key.edits = contents.edits;
            if let Some(index) = contents.stored
                && index.value.is_long
                && key.edits.pinned.is_none()
            {
                key.edits.pinned = Some(index.clone());
                // The save will need the whole index, so build it now. The index keeps any error for the save to
                // report.
                self.preparations.push(Wait::new(move || drop(blocking(|| index.whole()))));
            }
            self.set_edited(id, key)?;
        }
        Ok(changed)
    }

    fn put_library(&mut self, library: Library) -> Answer<()> {
        let mut libraries = self.data.functions()?.to_vec();
        match libraries.iter_mut().find(|old| old.name() == library.name()) {
            Some(old) if old.code == library.code => return Ok(()),
            Some(old) => *old = library,
            None => libraries.push(library),
        }
        self.set_functions(libraries)
    }

    fn set_functions(&mut self, libraries: Vec<Library>) -> Answer<()> {
        let format = self.data.format();
        if !format.has_functions() && !libraries.is_empty() {
            return Err(Error::unfit(format!("{format} cannot hold functions")).into());
        }
        let stored = self.data.stored_functions()?;
        let is_stored = |library: &Library| stored.iter().any(|other| other.code == library.code);
        let is_pristine = libraries.len() == stored.len() && libraries.iter().all(is_stored);
        self.data.overlay.set_functions(if is_pristine { None } else { Some(libraries.into()) });
        Ok(())
    }
}
