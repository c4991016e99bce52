//! Reading keys through the overlay.

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::sync::Arc;

use super::contents::EditedCollection;
use super::key::{DETACHED, KeyBody, LONG, Library, OverlayKey};
use super::overlay::Overlay;
use super::slot::KeyId;
use crate::dataset::union::Union;
use crate::index::keys::KeyEntry;
use crate::index::values::ValueCache;
use crate::index::{Answer, KeyFilter, Snapshot, StoredKey};
use crate::rdb::pages::Meter;
use crate::rdb::{Data, Error, Format, Kind, Result, Walker};
use crate::text::names::Ident;

/// The first listing position of the keys that are new in a db. They follow the keys that the dump has there.
const ARRIVALS: u64 = 1 << 33;

pub(crate) type FoundKey = (KeyId, Arc<OverlayKey>);

/// A key in a listing. Getting its name and type is cheaper than building the whole [`OverlayKey`].
pub(crate) enum ListedKey<'a> {
    Edited(&'a Arc<OverlayKey>),
    Stored(Kind, &'a mut Walker),
}

impl ListedKey<'_> {
    #[inline]
    pub(crate) fn name(&self) -> &[u8] {
        match self {
            Self::Edited(key) => &key.name,
            Self::Stored(_, walker) => &walker.key.name,
        }
    }

    #[inline]
    pub(crate) fn kind(&self) -> Kind {
        match self {
            Self::Edited(key) => key.kind(),
            Self::Stored(kind, _) => *kind,
        }
    }

    pub(crate) fn key(&mut self) -> Result<Arc<OverlayKey>> {
        match self {
            Self::Edited(key) => Ok(Arc::clone(key)),
            Self::Stored(_, walker) => Ok(Arc::new(StoredKey::under(walker)?.into())),
        }
    }
}

#[derive(Clone)]
pub struct State {
    pub(crate) base: Arc<Union>,
    /// The first snapshot of `base`. If the dataset can be edited, this is its only snapshot.
    pub snapshot: Arc<Snapshot>,
    pub(crate) values: Arc<ValueCache>,
    /// Counts the memory of all written pages, including those that are not committed yet.
    pub meter: Meter,
    pub(super) overlay: Overlay,
}

impl State {
    pub(super) fn new(base: Arc<Union>, cache_limit: u64) -> Self {
        let (snapshot, values) = (base.parts()[0].clone(), Arc::new(base.values(cache_limit)));
        Self { base, snapshot, values, meter: Meter::default(), overlay: Overlay::default() }
    }

    pub fn format(&self) -> Format {
        self.snapshot.format
    }

    /// The format of the file that holds the key. Shards may differ in format.
    pub(crate) fn file_format_of(&self, key: &OverlayKey) -> Format {
        key.stored().and_then(|value| self.base.part_with(&value.source)).map_or(self.format(), |part| part.format)
    }

    /// The format in which a key's value is edited and saved.
    pub(crate) fn format_of(&self, key: &OverlayKey) -> Format {
        key.stored().map_or(self.format(), |value| self.file_format_of(key).shown_by(value.layout))
    }

    /// The data without any edit.
    pub(crate) fn at_mount(&self) -> Self {
        Self { overlay: Overlay::default(), ..self.clone() }
    }

    pub(crate) fn is_edited(&self, id: KeyId) -> bool {
        self.overlay.slots.contains_key(&id)
    }

    /// The key that the dump has under this id, ignoring edits.
    pub(crate) fn original(&self, id: KeyId) -> Result<Option<Arc<OverlayKey>>> {
        match (self.overlay.slots.get(&id), id.ordinal()) {
            (Some(slot), _) => Ok(slot.original.clone()),
            (None, Some(ordinal)) => Ok(self.base.key(ordinal)?.map(|key| Arc::new(key.into()))),
            (None, None) => Ok(None),
        }
    }

    pub(crate) fn key(&self, id: KeyId) -> Result<Option<Arc<OverlayKey>>> {
        match self.overlay.slots.get(&id) {
            Some(slot) => Ok(slot.now.clone()),
            None => self.original(id),
        }
    }

    pub(crate) fn find(&self, db: u32, ident: &Ident) -> Answer<Option<FoundKey>> {
        if let Some(id) = self.overlay.names.get(&(db, ident.clone())) {
            return Ok(self.key(*id)?.map(|key| (*id, key)));
        }
        let stored = self.base.find(db, ident)?.filter(|(ordinal, _)| !self.is_edited(KeyId(*ordinal)));
        Ok(stored.map(|(ordinal, key)| (KeyId(ordinal), Arc::new(key.into()))))
    }

    /// The number of keys in a db, as far as the scan has come.
    pub(crate) fn key_count(&self, db: u32) -> u64 {
        self.base.key_count(db).saturating_add_signed(self.overlay.growth.get(&db).copied().unwrap_or(0))
    }

    pub(crate) fn had_keys(&self, db: u32) -> bool {
        self.overlay.growth.contains_key(&db) || self.base.key_count(db) > 0
    }

    /// Whether decoding a key's whole value may take long enough to hold up other work.
    pub(crate) fn is_long(&self, id: KeyId, key: &OverlayKey) -> bool {
        if key.is_long() {
            return true;
        }
        if key.kind() == Kind::String || !self.has_in_dump(key) {
            return false;
        }
        // A collection with few elements may still be large, and a module value does not start with its size. The index
        // knows the record's size once the scan has passed the key.
        let record = id.ordinal().and_then(|ordinal| self.base.extent(ordinal).ok()?);
        record.is_none_or(|record| record.end - record.start > LONG)
    }

    /// Whether the key's value, apart from edits of elements, lies in the dump.
    pub(crate) fn has_in_dump(&self, key: &OverlayKey) -> bool {
        key.stored().is_some_and(|value| self.base.part_with(&value.source).is_some())
    }

    /// The dbs that have had a key, as far as the scan has come.
    pub(crate) fn dbs(&self) -> BTreeSet<u32> {
        let edited = self.overlay.growth.keys().filter(|db| **db != DETACHED);
        self.base.dbs().into_iter().chain(edited.copied()).collect()
    }

    /// Visits the keys of a db from a position on, each with the position after it. Edits never change a key's
    /// position, so a listing neither skips nor repeats keys.
    pub(crate) fn each_key(
        &self,
        db: u32,
        from: u64,
        filter: KeyFilter,
        mut visit: impl FnMut(u64, KeyId, ListedKey<'_>) -> Answer<ControlFlow<()>>,
    ) -> Answer<ControlFlow<()>> {
        let slots = &self.overlay.slots;
        let accepts = |key: &OverlayKey| key.db == db && filter.accepts(key.kind(), key.meta.expires.is_some());
        let wanted = |ordinal, entry: KeyEntry| match slots.get(&KeyId(ordinal)) {
            Some(slot) => slot.now.as_deref().is_some_and(accepts),
            None => filter.accepts(entry.kind(), entry.expires()),
        };
        let stored = |ordinal, kind, walker: &mut Walker| {
            let edited = slots.get(&KeyId(ordinal)).and_then(|slot| slot.now.as_ref());
            visit(ordinal + 1, KeyId(ordinal), edited.map_or(ListedKey::Stored(kind, walker), ListedKey::Edited))
        };
        if from < ARRIVALS && self.base.each_key(db, from, wanted, stored)?.is_break() {
            return Ok(ControlFlow::Break(()));
        }
        for (_, id) in self.overlay.arrivals.range((db, KeyId(from.saturating_sub(ARRIVALS)))..=(db, KeyId(u64::MAX))) {
            if let Some(key) = self.key(*id)?.filter(|key| accepts(key))
                && visit(ARRIVALS + id.0 + 1, *id, ListedKey::Edited(&key))?.is_break()
            {
                return Ok(ControlFlow::Break(()));
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    pub(crate) fn contents(&self, key: &OverlayKey) -> Result<EditedCollection> {
        if !key.kind().is_collection() {
            return Err(Error::invalid(format!("a {} has no elements", key.kind())));
        }
        let stored = match (&key.edits.pinned, key.stored()) {
            (Some(pinned), _) => Some(pinned.clone()),
            (None, Some(value)) => Some(self.values.collection(value).map_err(|error| error.in_key(&key.name))?),
            (None, None) => None,
        };
        Ok(EditedCollection { kind: key.kind(), stored, edits: key.edits.clone() })
    }

    /// Hands the key's whole value to `work`. For a long collection this waits for its index.
    pub(crate) fn with_data<T>(&self, key: &OverlayKey, work: impl FnOnce(&mut Data<'_>) -> Result<T>) -> Result<T> {
        let result = match &key.body {
            KeyBody::Text(text) => work(&mut Data::String(text.clone())),
            KeyBody::Stored(value) if !value.kind.is_collection() => {
                value.open(|value| work(&mut value.data(&mut Vec::new())?))
            }
            _ => work(&mut Data::Collection(&mut self.contents(key)?)),
        };
        result.map_err(|error| error.in_key(&key.name))
    }

    pub(crate) fn functions(&self) -> Answer<Arc<Vec<Library>>> {
        match &self.overlay.functions {
            Some(edited) => Ok(edited.clone()),
            None => self.stored_functions(),
        }
    }

    pub(super) fn stored_functions(&self) -> Answer<Arc<Vec<Library>>> {
        let mut libraries: Vec<Library> = Vec::new();
        for place in self.base.libraries()? {
            let library = Library::new(self.base.code_at(&place)?, Some(place.1));
            // Every shard has its own copy of a library, so list each name once.
            if place.0 == 0 || libraries.iter().all(|known| known.name() != library.name()) {
                libraries.push(library);
            }
        }
        Ok(libraries.into())
    }

    pub(crate) fn has_functions_of(&self, other: &Self) -> bool {
        match (&self.overlay.functions, &other.overlay.functions) {
            (Some(ours), Some(theirs)) => Arc::ptr_eq(ours, theirs) || ours == theirs,
            (ours, theirs) => ours.is_none() && theirs.is_none(),
        }
    }
}
