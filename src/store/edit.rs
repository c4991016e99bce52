//! [`Store::apply`], the only way to change the data.

use std::sync::Arc;

use super::dataset::Found;
use super::key::{Body, DETACHED, Edits, ElementId, Key, KeyId, Library, SharedElement};
use super::revert::Scope;
use super::{Contents, Store};
use crate::rdb::stream::{History, Span, StreamMeta};
use crate::rdb::writer::check_expiry;
use crate::rdb::{Element, Error, Extra, Kind, Layout, Name, Result, encode};
use crate::snapshot::index::Role;
use crate::snapshot::{Answer, blocking};
use crate::text::names::{Ident, key_path};
use crate::text::time;

#[derive(Clone)]
pub enum Edit {
    /// Creates a key, or replaces the one of that name and keeps its id.
    Put(Box<Key>),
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
    /// Makes a new collection one of another kind, whose elements keep their ids.
    Convert(KeyId, Kind, Vec<(ElementId, Element<'static>)>),
    SetStream(KeyId, Box<StreamMeta>),
    /// Sets the insert cursor of a new array, or of a new directory that may yet become one.
    SetCursor(KeyId, u64),
    SetFunctions(Vec<Library>),
    Revert(Scope),
}

#[derive(Debug, Default)]
pub struct Outcome {
    pub key: Option<KeyId>,
    pub element: Option<ElementId>,
    /// False if the data was already so.
    pub changed: bool,
    pub warnings: Vec<String>,
}

impl Store {
    pub fn apply(&mut self, edit: Edit) -> Answer<Outcome> {
        self.transaction(|store| {
            let mut outcome = Outcome::default();
            store.carry_out(edit, &mut outcome)?;
            store.edit_count += u64::from(outcome.changed);
            Ok(outcome)
        })
    }

    fn carry_out(&mut self, edit: Edit, outcome: &mut Outcome) -> Answer<()> {
        let format = self.now.format();
        match edit {
            Edit::Put(key) => self.put(*key, outcome),
            Edit::Remove(id) => self.set(id, None, outcome),
            Edit::Move { id, db, name } => {
                if let Some((replaced, _)) = self.now.find(db, &Ident::of_bytes(&name))?.filter(|found| found.0 != id) {
                    self.set(replaced, None, outcome)?;
                }
                let key = Key { db, name, ..self.existing(id)? };
                self.warn_of_slots(&key, outcome);
                self.set(id, Some(key), outcome)
            }
            Edit::Expire(id, expires) => {
                expires.map_or(Ok(()), |ms| check_expiry(ms, format))?;
                let mut key = self.existing(id)?;
                let is_same = std::mem::replace(&mut key.meta.expires, expires) == expires;
                if is_same { Ok(()) } else { self.set(id, Some(key), outcome) }
            }
            Edit::PutElement(id, element) => self.edit_contents(id, outcome, |contents, outcome| {
                encode::check_element(contents.kind, &element, format)?;
                put_element(contents, element, outcome)
            }),
            Edit::RemoveElement(id, element) => {
                self.edit_contents(id, outcome, |contents, _| remove_element(contents, element))
            }
            Edit::Convert(id, kind, elements) => self.convert(id, kind, elements, outcome),
            Edit::SetStream(id, meta) => {
                let level = match self.existing(id)?.stored().map(|value| value.layout) {
                    Some(Layout::Stream(stored)) => stored.max(format.stream_level().unwrap_or(1)),
                    _ => format.stream_level().unwrap_or(1),
                };
                self.edit_contents(id, outcome, |contents, _| set_stream(contents, *meta, level, format))
            }
            Edit::SetCursor(id, cursor) => self.edit_contents(id, outcome, |contents, _| {
                if contents.stored.is_some() || contents.kind == Kind::Stream {
                    return Err(Error::invalid("only a new array takes a cursor; edit its .json instead").into());
                }
                contents.edits.extra = Some(Extra::Cursor(cursor).into());
                Ok(true)
            }),
            Edit::SetFunctions(libraries) => {
                if !format.has_functions() && !libraries.is_empty() {
                    return Err(Error::unfit(format!("{format} cannot hold functions")).into());
                }
                outcome.changed = libraries != *self.now.functions()?;
                if outcome.changed {
                    self.now.overlay.functions = Some(libraries.into());
                }
                Ok(())
            }
            Edit::Revert(scope) => self.revert(&scope, outcome),
        }
    }

    fn existing(&self, id: KeyId) -> Result<Key> {
        self.now.key(id)?.map(Arc::unwrap_or_clone).ok_or_else(|| Error::invalid("the key no longer exists"))
    }

    pub(super) fn new_key_id(&mut self) -> KeyId {
        self.next_key += 1;
        KeyId::new_one(self.next_key)
    }

    pub(super) fn set(&mut self, id: KeyId, now: Option<Key>, outcome: &mut Outcome) -> Answer<()> {
        if let Some(key) = now.as_ref().filter(|key| key.db != DETACHED)
            && let Some(ms) = key.meta.expires.filter(|ms| *ms <= time::now_ms())
        {
            let (path, when) = (key_path(key.db, &key.name), time::format(ms));
            outcome.warnings.push(format!(
                "{path} expired at {when}, so a server will drop it; remove its .expires entry to keep it"
            ));
        }
        let stored = self.now.original(id)?;
        self.now.overlay.set(id, stored, now.map(Arc::new));
        (outcome.key, outcome.changed) = (Some(id), true);
        Ok(())
    }

    fn warn_of_slots(&self, key: &Key, outcome: &mut Outcome) {
        // Slot records come before the first key, so the first few markers tell.
        let is_cluster = || self.now.snapshot.index().markers.iter().take(64).any(|marker| marker.role == Role::Slot);
        if key.db != DETACHED && is_cluster() {
            outcome.warnings.push(
                "this dump is from a cluster node, and a new key name may hash to a slot that the node does not own"
                    .into(),
            );
        }
    }

    fn put(&mut self, mut key: Key, outcome: &mut Outcome) -> Answer<()> {
        let format = self.now.format();
        key.meta.expires.map_or(Ok(()), |ms| check_expiry(ms, format))?;
        if let (Body::Empty(kind), true) = (&key.body, key.edits.is_empty()) {
            key.edits = self.new_edits(*kind)?;
        }
        let name = Ident::of_bytes(&key.name);
        let current = self.now.find(key.db, &name)?;
        // A name that comes back takes up its old record, so that restoring its value leaves no edit.
        let removed = if current.is_none() && !matches!(key.body, Body::Empty(_)) {
            self.removed_original(key.db, &name)?
        } else {
            None
        };
        let Some((id, old)) = current.clone().or(removed) else {
            self.warn_of_slots(&key, outcome);
            let id = self.new_key_id();
            return self.set(id, Some(key), outcome);
        };
        outcome.key = Some(id);
        if old.kind() == key.kind() && self.has_same_file(&old, &key)? {
            if current.is_some() && old.meta == key.meta {
                return Ok(());
            }
            key = Key { meta: key.meta, ..(*old).clone() };
        }
        self.set(id, Some(key), outcome)
    }

    fn removed_original(&self, db: u32, name: &Ident) -> Answer<Option<Found>> {
        let id = self.now.snapshot.find(db, name)?.map(|found| KeyId(found.0));
        let slot = id.and_then(|id| self.now.overlay.slots.get(&id)).filter(|slot| slot.now.is_none());
        Ok(id.zip(slot.and_then(|slot| slot.original.clone())))
    }

    /// Whether two keys that are no collections read the same.
    fn has_same_file(&self, old: &Key, new: &Key) -> Result<bool> {
        if old.kind().is_collection() {
            return Ok(false);
        }
        let content = |key: &Key| self.now.with_data(key, |data| crate::text::entry::render_key(data));
        // A value that does not decode differs from any that does; replacing it is how it is repaired.
        let Ok(Some(old)) = content(old) else { return Ok(false) };
        Ok(content(new)?.is_some_and(|new| old.same(&new).unwrap_or(false)))
    }

    fn new_edits(&self, kind: Kind) -> Result<Edits> {
        let has_history = matches!(encode::plain_layout(kind, self.now.format())?, Layout::Stream(2..));
        let meta = StreamMeta { history: has_history.then(History::default), ..StreamMeta::default() };
        Ok(Edits { extra: (kind == Kind::Stream).then(|| Extra::Stream(meta.into()).into()), ..Edits::default() })
    }

    fn convert(
        &mut self,
        id: KeyId,
        kind: Kind,
        elements: Vec<(ElementId, Element<'static>)>,
        outcome: &mut Outcome,
    ) -> Answer<()> {
        let old = self.existing(id)?;
        let mut edits = Edits { next_element: old.edits.next_element, ..self.new_edits(kind)? };
        if kind == Kind::Array {
            edits.extra = old.edits.extra.clone().filter(|extra| matches!(**extra, Extra::Cursor(_)));
        }
        let mut contents = Contents { kind, stored: None, edits };
        for (element_id, element) in elements {
            encode::check_element(kind, &element, self.now.format())?;
            note_added(&mut contents, &element.name, true)?;
            contents.edits.set(element_id, None, Some(element.into()));
        }
        self.set(id, Some(Key { body: Body::Empty(kind), edits: contents.edits, ..old }), outcome)
    }

    /// `change` returns whether it changed anything.
    pub(super) fn edit_contents(
        &mut self,
        id: KeyId,
        outcome: &mut Outcome,
        change: impl FnOnce(&mut Contents, &mut Outcome) -> Answer<bool>,
    ) -> Answer<()> {
        let mut key = self.existing(id)?;
        let mut contents = self.now.contents(&key)?;
        outcome.key = Some(id);
        if !change(&mut contents, outcome)? {
            return Ok(());
        }
        key.edits = contents.edits;
        if let Some(index) = contents.stored.filter(|index| index.value.is_long && key.edits.pinned.is_none()) {
            key.edits.pinned = Some(index.clone());
            // The save will need the whole index; a failure is kept for it to report.
            std::thread::spawn(move || drop(blocking(|| index.whole())));
        }
        self.set(id, Some(key), outcome)
    }
}

fn is_same(a: &Element<'_>, b: &Element<'_>) -> Result<bool> {
    Ok(a.expires == b.expires && a.value.same(&b.value)?)
}

fn put_element(contents: &mut Contents, element: Element<'static>, outcome: &mut Outcome) -> Answer<bool> {
    let id = contents.id_of(&Ident::of(&element.name))?.unwrap_or_else(|| {
        contents.edits.next_element += 1;
        ElementId::new_one(contents.edits.next_element)
    });
    outcome.element = Some(id);
    let (stored, old) = (contents.original(id)?, contents.get(id)?);
    match old {
        Some(old) if is_same(&old, &element)? => return Ok(false),
        Some(_) => {}
        None => note_added(contents, &element.name, false)?,
    }
    if let Some(ms) = element.expires.filter(|ms| *ms <= time::now_ms()) {
        let field = crate::rdb::quoted(element.name.bytes());
        outcome.warnings.push(format!("the field {field} expired at {}, so a server will drop it", time::format(ms)));
    }
    let now: SharedElement = match &stored {
        Some(stored) if is_same(stored, &element)? => stored.clone(),
        _ => element.into(),
    };
    contents.edits.set(id, stored, Some(now));
    Ok(true)
}

/// Keeps a stream's counters as `XADD` would.
fn note_added(contents: &mut Contents, name: &Name<'_>, always_counts: bool) -> Answer<()> {
    if contents.kind == Kind::List {
        contents.edits.stored_count = contents.whole()?.map(|whole| whole.count);
    }
    let Name::Id(id) = *name else { return Ok(()) };
    let mut meta = contents.stream_meta()?;
    if let Some(history) = &mut meta.history {
        history.entries_added = history.entries_added.saturating_add(u64::from(always_counts || id > meta.last_id));
        if history.max_deleted_id == id {
            history.max_deleted_id = contents.edits.earlier_max_deleted.take().unwrap_or(id);
        }
    }
    meta.last_id = meta.last_id.max(id);
    contents.edits.extra = Some(Extra::Stream(meta.into()).into());
    Ok(())
}

fn remove_element(contents: &mut Contents, id: ElementId) -> Answer<bool> {
    let Some(old) = contents.get(id)? else { return Ok(false) };
    if let Name::Id(entry) = old.name {
        let mut meta = contents.stream_meta()?;
        if let Some(history) = meta.history.as_mut().filter(|history| history.max_deleted_id < entry) {
            contents.edits.earlier_max_deleted = Some(std::mem::replace(&mut history.max_deleted_id, entry));
            contents.edits.extra = Some(Extra::Stream(meta.into()).into());
        }
    }
    let stored = contents.original(id)?;
    contents.edits.set(id, stored, None);
    Ok(true)
}

fn set_stream(contents: &mut Contents, mut meta: StreamMeta, level: u8, format: crate::rdb::Format) -> Answer<bool> {
    let old = contents.stream_meta()?;
    meta.stated = old.stated;
    if meta == old {
        return Ok(false);
    }
    let top = contents.top()?.and_then(|name| if let Name::Id(id) = name { Some(id) } else { None });
    meta.check(top).map_err(Error::as_invalid)?;
    // The entries may not have been copied in yet, so their number says nothing here.
    let span = Span { length: meta.history.map_or(0, |history| history.entries_added), ..Span::default() };
    if let Some(loss) = meta.losses(level, span).first() {
        return Err(Error::unfit(format!("{format} cannot hold {loss}")).into());
    }
    contents.edits.extra = Some(Extra::Stream(meta.into()).into());
    Ok(true)
}
