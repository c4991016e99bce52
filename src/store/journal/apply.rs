//! Edits that are addressed by name, and making them on a dump.

use super::format::{Place, item_digest};
use crate::index::blocking;
use crate::rdb::stream::StreamMeta;
use crate::rdb::{Element, Extra, Fault, Format, Kind, Meta, Name, Position, Result, transcode};
use crate::store::{Body, Contents, DETACHED, Edit, Key, KeyId, Library, Store};
use crate::text::names::{Ident, element_name, key_path};

/// Whether the dump is the file that the edits were made on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fit {
    Exact,
    /// It may lack keys, have some of the edits already, or hold other items at the same indexes.
    Forced,
}

pub struct ElementEdit {
    pub name: Name<'static>,
    /// Whether the file has an element of this name.
    pub was_there: bool,
    /// That element's digest, if it is known.
    pub digest: Option<u64>,
    pub now: Option<Element<'static>>,
}

pub enum Value {
    /// That of a key in the file.
    Kept {
        from: Place,
        /// For a list: where the file has one item more or less than the mount's positions count.
        shifts: Vec<(Position, i64)>,
    },
    Given(Body),
}

pub struct KeyEdit {
    pub value: Value,
    pub to: Place,
    pub meta: Meta,
    pub sets_meta: bool,
    pub kind: Kind,
    /// In the order of their names.
    pub elements: Vec<ElementEdit>,
    pub extra: Option<Extra>,
}

#[derive(Default)]
pub struct NamedEdits {
    pub removals: Vec<Place>,
    pub keys: Vec<KeyEdit>,
    pub functions: Option<Vec<Vec<u8>>>,
    pub lost: Vec<Place>,
}

pub fn path_of((db, name): &Place) -> String {
    key_path(*db, name)
}

struct Applier<'s> {
    store: &'s mut Store,
    /// That of the dump which the edits were made on.
    format: Format,
    fit: Fit,
    problems: Vec<String>,
}

impl NamedEdits {
    /// Makes the edits. Returns a sentence for each that could not be made in full.
    pub fn apply(&self, store: &mut Store, format: Format, fit: Fit) -> Result<Vec<String>> {
        let lost =
            |place: &Place| format!("the edit of {} was not rescued: it needed the overwritten dump", path_of(place));
        let mut applier = Applier { store, format, fit, problems: self.lost.iter().map(lost).collect() };
        // Every old name is vacated before any new one is taken, as renames can form a ring.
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

    /// An edit that this dump cannot take is named, and the others go on.
    fn unless_unfit(&mut self, path: &str, result: Result<()>) -> Result<()> {
        match result {
            Err(error) if matches!(error.fault(), Fault::Invalid(_) | Fault::Unfit(_)) => {
                self.problems.push(format!("the edit of {path} was not made in full: {error}"));
                Ok(())
            }
            result => result,
        }
    }

    /// The journal has the whole set of libraries. Only those that differ from the dump's own are edits, so what an
    /// earlier journal has done to the others stays.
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

    /// A stream's description is set whole, though the mount may have changed only its entries. So on another dump, whose
    /// consumers may have moved on, that dump's groups stay.
    fn fit_stream(&mut self, key: &KeyEdit, id: KeyId, ours: &StreamMeta) -> Result<StreamMeta> {
        let mut fitted = ours.clone();
        if self.fit == Fit::Exact || matches!(key.value, Value::Given(_)) {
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

    fn find(&self, (db, name): &Place, kind: Option<Kind>) -> Result<Option<KeyId>> {
        let found = blocking(|| self.store.data().find(*db, &Ident::of_bytes(name)))?;
        Ok(found.filter(|(_, key)| kind.is_none_or(|kind| key.kind() == kind)).map(|(id, _)| id))
    }

    /// Takes the key whose value an edit keeps out of its db.
    fn detach(&mut self, key: &KeyEdit) -> Result<Option<KeyId>> {
        let Value::Kept { from, .. } = &key.value else { return Ok(None) };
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

    fn put(&mut self, key: &KeyEdit, body: Body) -> Result<Option<KeyId>> {
        let (db, name) = key.to.clone();
        let mut meta = key.meta.clone();
        meta.fit(self.store.data().format());
        self.edit(Edit::Put(Key::new(db, name, meta, body).into()))
    }

    fn key(&mut self, key: &KeyEdit, detached: Option<KeyId>) -> Result<()> {
        let id = match (&key.value, detached) {
            (Value::Given(Body::Stored(value)), _) => {
                let format = self.store.data().format();
                // The mount took the value as one for a file of its own format.
                let is_as_mounted = Format { release: None, ..format } == self.format;
                let value = if is_as_mounted { value.clone() } else { transcode::adopt(value, format)? };
                self.put(key, Body::Stored(value))?
            }
            (Value::Given(body), _) => self.put(key, body.clone())?,
            (Value::Kept { .. }, Some(id)) => Some(self.attach(key, id)?),
            (Value::Kept { from, .. }, None) => {
                // No file holds a collection that was empty when it was saved.
                let has_elements = key.elements.iter().any(|element| element.now.is_some());
                if self.fit == Fit::Forced && (has_elements || key.elements.is_empty()) {
                    let kept =
                        if has_elements { "it now holds only the edited elements" } else { "its edit was skipped" };
                    self.problems.push(format!("this dump has no {} at {}, so {kept}", key.kind, path_of(from)));
                }
                if has_elements { self.put(key, Body::Empty(key.kind))? } else { None }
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
            self.edit(Edit::Restore(id, Key { meta, ..(*current).clone() }.into()))?;
        }
        Ok(id)
    }

    fn contents(&self, id: KeyId) -> Result<Contents> {
        let key = self.store.data().key(id)?.ok_or_else(|| crate::rdb::Error::invalid("the key is gone"))?;
        self.store.data().contents(&key)
    }

    fn elements(&mut self, key: &KeyEdit, id: KeyId) -> Result<()> {
        let before = self.contents(id)?;
        let mut list = match &key.value {
            Value::Kept { shifts, .. } if !shifts.is_empty() => {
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

/// List names do not shift during a mount, but a saved file counts its items from 0 again.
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

    /// Call this in ascending order.
    fn translate(&mut self, position: Position, is_saved: bool) -> Position {
        let earlier = self.gains.partition_point(|gain| gain.0 < position);
        let gain = earlier.checked_sub(1).map_or(0, |last| self.gains[last].1);
        let index = Position::of_index(position.indexes_before(self.original_len).saturating_add_signed(gain));
        if is_saved {
            return index;
        }
        // Just after the item before it, and after those that were put there already.
        self.inserted += 1;
        Position(index.0 - Position::ONE + self.inserted)
    }
}
