//! Applies edits to a dump. They address keys and elements by name, so they also work on a dump with other offsets.

use super::format::{DbAndName, item_digest};
use crate::index::blocking;
use crate::rdb::stream::StreamMeta;
use crate::rdb::{Element, Extra, Fault, Format, Kind, Meta, Name, Position, Result, transcode};
use crate::store::{DETACHED, Edit, EditedCollection, KeyBody, KeyId, Library, OverlayKey, Store};
use crate::text::names::{Ident, element_name, key_path};

/// Whether the dump is the file that the edits were made on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fit {
    Exact,
    /// The dump is another file. It may lack keys, have some of the edits already, or hold other items at an index.
    Forced,
}

pub(crate) struct ElementEdit {
    pub(crate) name: Name<'static>,
    /// Whether the dump should have an element of this name before the edit.
    pub(crate) was_there: bool,
    /// The digest of that earlier element, if it is known.
    pub(crate) digest: Option<u64>,
    pub(crate) now: Option<Element<'static>>,
}

pub(crate) enum NewValue {
    /// The key keeps the value that the dump has under the name `from`.
    Kept {
        from: DbAndName,
        /// For a list, the positions at which the saved file has one item more or less than the original.
        shifts: Vec<(Position, i64)>,
    },
    Given(KeyBody),
}

pub(crate) struct KeyEdit {
    pub(crate) value: NewValue,
    pub(crate) to: DbAndName,
    pub(crate) meta: Meta,
    pub(crate) sets_meta: bool,
    pub(crate) kind: Kind,
    /// The edits of elements, sorted by name.
    pub(crate) elements: Vec<ElementEdit>,
    pub(crate) extra: Option<Extra>,
}

#[derive(Default)]
pub(crate) struct NamedEdits {
    pub(crate) removals: Vec<DbAndName>,
    pub(crate) keys: Vec<KeyEdit>,
    pub(crate) functions: Option<Vec<Vec<u8>>>,
    pub(crate) lost: Vec<DbAndName>,
}

pub(crate) fn path_of((db, name): &DbAndName) -> String {
    key_path(*db, name)
}

struct Applier<'s> {
    store: &'s mut Store,
    /// The format of the dump that the edits were made on.
    format: Format,
    fit: Fit,
    problems: Vec<String>,
}

impl NamedEdits {
    /// Applies the edits, and returns a sentence for each one that could not be applied in full.
    pub(crate) fn apply(&self, store: &mut Store, format: Format, fit: Fit) -> Result<Vec<String>> {
        let lost = |place: &DbAndName| {
            format!("the edit of {} was not rescued: it needed the overwritten dump", path_of(place))
        };
        let mut applier = Applier { store, format, fit, problems: self.lost.iter().map(lost).collect() };
        // Free every old name before taking any new one, because renames can form a cycle.
        let mut detached = Vec::new();
        for key in &self.keys {
            detached.push(applier.detach(key)?);
        }
        for place in &self.removals {
            if let Some(id) = applier.find(place, None)? {
                applier.edit(Edit::Remove(id))?;
            }
        }
        for (key, id) in self.keys.iter().zip(detached) {
            let result = applier.key(key, id);
            applier.unless_unfit(&path_of(&key.to), result)?;
        }
        if let Some(codes) = &self.functions {
            let result = applier.functions(codes);
            applier.unless_unfit(".rdbfs/functions", result)?;
        }
        Ok(applier.problems)
    }
}

impl Applier<'_> {
    fn edit(&mut self, edit: Edit) -> Result<Option<KeyId>> {
        Ok(blocking(|| self.store.apply(edit.clone()))?.key)
    }

    /// Records an edit that this dump cannot take as a problem, so that the other edits can still be applied.
    fn unless_unfit(&mut self, path: &str, result: Result<()>) -> Result<()> {
        match result {
            Err(error) if matches!(error.fault(), Fault::Invalid(_) | Fault::Unfit(_)) => {
                self.problems.push(format!("the edit of {path} was not made in full: {error}"));
                Ok(())
            }
            result => result,
        }
    }

    /// Applies the function libraries. The journal has the whole set, but only those that differ from the dump's are
    /// treated as edits. That keeps what an earlier journal has done to the other libraries.
    fn functions(&mut self, codes: &[Vec<u8>]) -> Result<()> {
        let given: Vec<Library> = codes.iter().map(|code| Library::new(code.clone(), None)).collect();
        let at_mount = self.store.data().at_mount();
        let original = blocking(|| at_mount.functions())?;
        let mut libraries = blocking(|| self.store.data().functions())?.to_vec();
        for library in original.iter() {
            let name = String::from_utf8_lossy(library.name());
            match (given.iter().find(|other| other.name() == library.name()), self.fit) {
                (None, Fit::Exact) => libraries.retain(|other| other.name() != library.name()),
                (None, Fit::Forced) => {
                    self.problems
                        .push(format!("the mount did not have this dump's function library {name}, which was kept"));
                }
                (Some(ours), Fit::Forced) if ours.code != library.code => {
                    self.problems.push(format!("this dump's function library {name} was replaced by the mount's"));
                }
                (Some(_), _) => {}
            }
        }
        for library in given {
            if original.iter().any(|other| other.code == library.code) {
                continue;
            }
            match libraries.iter_mut().find(|other| other.name() == library.name()) {
                Some(place) => *place = library,
                None => libraries.push(library),
            }
        }
        self.edit(Edit::SetFunctions(libraries))?;
        Ok(())
    }

    /// Adapts a stream's metadata to this dump. The journal has all of it, even if the mount changed only entries.
    /// Another dump's consumers may have moved on since, so that dump keeps its own groups.
    fn fit_stream(&mut self, key: &KeyEdit, id: KeyId, ours: &StreamMeta) -> Result<StreamMeta> {
        let mut fitted = ours.clone();
        if self.fit == Fit::Exact || matches!(key.value, NewValue::Given(_)) {
            return Ok(fitted);
        }
        let contents = self.contents(id)?;
        let theirs = blocking(|| contents.stream_meta())?;
        let path = path_of(&key.to);
        if theirs.last_id > ours.last_id {
            self.problems
                .push(format!("this dump's {path} has a later last ID than the mount's, so its counters were kept"));
            fitted = StreamMeta { groups: fitted.groups, ..theirs.clone() };
        }
        if theirs.groups != ours.groups {
            self.problems.push(format!("this dump's {path} has other groups than the mount's; its own were kept"));
            let added = ours.groups.iter().filter(|group| theirs.groups.iter().all(|other| other.name != group.name));
            fitted.groups = theirs.groups.iter().chain(added).cloned().collect::<Vec<_>>().into();
        }
        Ok(fitted)
    }

    fn find(&self, (db, name): &DbAndName, kind: Option<Kind>) -> Result<Option<KeyId>> {
        let found = blocking(|| self.store.data().find(*db, &Ident::of_bytes(name)))?;
        Ok(found.filter(|(_, key)| kind.is_none_or(|kind| key.kind() == kind)).map(|(id, _)| id))
    }

    /// Takes the key whose value an edit keeps out of its db, so that its name is free.
    fn detach(&mut self, key: &KeyEdit) -> Result<Option<KeyId>> {
        let NewValue::Kept { from, .. } = &key.value else { return Ok(None) };
        let mut found = self.find(from, Some(key.kind))?;
        if found.is_none() && self.fit == Fit::Forced {
            found = self.find(&key.to, Some(key.kind))?;
            if found.is_some() {
                let (from, to) = (path_of(from), path_of(&key.to));
                self.problems
                    .push(format!("this dump has no {from}, so its {to} was taken for that key, already renamed"));
            }
        }
        if let Some(id) = found {
            self.edit(Edit::Move { id, db: DETACHED, name: Vec::new() })?;
        }
        Ok(found)
    }

    fn put(&mut self, key: &KeyEdit, body: KeyBody) -> Result<Option<KeyId>> {
        let (db, name) = key.to.clone();
        let mut meta = key.meta.clone();
        meta.fit(self.store.data().format());
        self.edit(Edit::Put(OverlayKey::new(db, name, meta, body).into()))
    }

    fn key(&mut self, key: &KeyEdit, detached: Option<KeyId>) -> Result<()> {
        let id = match (&key.value, detached) {
            (NewValue::Given(KeyBody::Stored(value)), _) => {
                let format = self.store.data().format();
                // The mount has already converted the value for a dump of its own format.
                let is_as_mounted = Format { release: None, ..format } == self.format;
                let value = if is_as_mounted { value.clone() } else { transcode::adopt(value, format)? };
                self.put(key, KeyBody::Stored(value))?
            }
            (NewValue::Given(body), _) => self.put(key, body.clone())?,
            (NewValue::Kept { .. }, Some(id)) => Some(self.attach(key, id)?),
            (NewValue::Kept { from, .. }, None) => {
                // The key may be missing because the collection was empty at the save, and empty ones are not saved.
                let has_elements = key.elements.iter().any(|element| element.now.is_some());
                if self.fit == Fit::Forced && (has_elements || key.elements.is_empty()) {
                    let kept =
                        if has_elements { "it now holds only the edited elements" } else { "its edit was skipped" };
                    self.problems.push(format!("this dump has no {} at {}, so {kept}", key.kind, path_of(from)));
                }
                if has_elements { self.put(key, KeyBody::Empty(key.kind))? } else { None }
            }
        };
        let Some(id) = id else { return Ok(()) };
        if !key.elements.is_empty() {
            self.elements(key, id)?;
        }
        match &key.extra {
            Some(Extra::Stream(meta)) => {
                let fitted = self.fit_stream(key, id, meta)?;
                self.edit(Edit::SetStream(id, fitted.into()))?
            }
            Some(Extra::Cursor(cursor)) => self.edit(Edit::SetCursor(id, *cursor))?,
            _ => None,
        };
        Ok(())
    }

    fn attach(&mut self, key: &KeyEdit, id: KeyId) -> Result<KeyId> {
        self.edit(Edit::Move { id, db: key.to.0, name: key.to.1.clone() })?;
        if key.sets_meta
            && let Some(current) = self.store.data().key(id)?
        {
            let mut meta = key.meta.clone();
            meta.fit(self.store.data().format());
            self.edit(Edit::Expire(id, meta.expires))?;
            self.edit(Edit::Restore(id, OverlayKey { meta, ..(*current).clone() }.into()))?;
        }
        Ok(id)
    }

    fn contents(&self, id: KeyId) -> Result<EditedCollection> {
        let key = self.store.data().key(id)?.ok_or_else(|| crate::rdb::Error::invalid("the key is gone"))?;
        self.store.data().contents(&key)
    }

    fn elements(&mut self, key: &KeyEdit, id: KeyId) -> Result<()> {
        let before = self.contents(id)?;
        let mut list = match &key.value {
            NewValue::Kept { shifts, .. } if !shifts.is_empty() => {
                Some(SavedList::new(shifts, blocking(|| before.whole())?.map_or(0, |whole| whole.count)))
            }
            _ => None,
        };
        for edit in &key.elements {
            let name = match (&mut list, &edit.name) {
                (Some(list), Name::Position(position)) => Name::Position(list.translate(*position, edit.was_there)),
                _ => edit.name.clone(),
            };
            let old = blocking(|| before.find(&Ident::of(&name)))?;
            if key.kind == Kind::List
                && self.fit == Fit::Forced
                && edit.digest.is_some_and(|digest| old.as_ref().is_none_or(|(_, old)| item_digest(old) != digest))
            {
                let path = format!("{}/{}", path_of(&key.to), element_name(&name, 0));
                self.problems.push(format!("this dump has another item at {path}, so its edit was skipped"));
                continue;
            }
            if let (Name::Position(taken), Some(item)) = (&name, &edit.now)
                && old.is_some()
                && !edit.was_there
            {
                let path = format!("{}/{}", path_of(&key.to), element_name(&name, 0));
                self.problems.push(format!("this dump has another item at {path}, so the new one was put after it"));
                self.edit(Edit::PutElement(
                    id,
                    Element { name: Name::Position(Position(taken.0 + 1)), ..item.clone() },
                ))?;
                continue;
            }
            match (&edit.now, old) {
                (Some(element), _) => self.edit(Edit::PutElement(id, Element { name, ..element.clone() }))?,
                (None, Some((old, _))) => self.edit(Edit::RemoveElement(id, old))?,
                (None, None) => None,
            };
        }
        Ok(())
    }
}

/// Translates the mount's list positions for a saved file. They stay fixed during a mount, but a save renumbers them.
struct SavedList {
    /// The positions at which the saved list has gained or lost an item, each with the total gain up to there.
    gains: Vec<(Position, i64)>,
    /// The length of the list in the original.
    original_len: u64,
    inserted: i128,
}

impl SavedList {
    fn new(shifts: &[(Position, i64)], saved_len: u64) -> Self {
        let (mut gains, mut total) = (Vec::new(), 0);
        for (position, gain) in shifts {
            total += gain;
            gains.push((*position, total));
        }
        Self { gains, original_len: saved_len.saturating_add_signed(-total), inserted: 0 }
    }

    /// The position in the saved list. Call this with ascending positions.
    fn translate(&mut self, position: Position, is_saved: bool) -> Position {
        let earlier = self.gains.partition_point(|gain| gain.0 < position);
        let gain = earlier.checked_sub(1).map_or(0, |last| self.gains[last].1);
        let index = Position::of_index(position.indexes_before(self.original_len).saturating_add_signed(gain));
        if is_saved {
            return index;
        }
        // A new item goes after its predecessor, and after the new items that were already put there.
        self.inserted += 1;
        Position(index.0 - Position::ONE + self.inserted)
    }
}
