//! A key with its edits. All of it is cheap to clone, which is how a save freezes it.

use std::ops::Range;
use std::sync::Arc;

use imbl::OrdMap;

use crate::rdb::{Element, Extra, Kind, Meta, StoredValue, StreamId, Text};
use crate::snapshot::collection::Collection;
use crate::snapshot::{Ordinal, StoredKey};
use crate::text::names::Ident;

/// The db of keys that have lost their name but are still in use. They are never saved.
pub const DETACHED: u32 = u32::MAX;
/// Ids from here on are of keys and elements that the file does not have.
const FIRST_NEW: u64 = 1 << 32;

macro_rules! id_type {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub u64);

        impl $name {
            pub(super) fn new_one(count: u64) -> Self {
                Self(FIRST_NEW + count)
            }

            /// Its place in the file, unless it was made since.
            pub fn ordinal(self) -> Option<Ordinal> {
                (self.0 < FIRST_NEW).then_some(self.0)
            }
        }
    };
}

id_type!(
    /// Stays with a key through edits and renames.
    KeyId
);
id_type!(
    /// Stays with an element while its name does.
    ElementId
);

pub type SharedElement = Arc<Element<'static>>;

/// What something was in the file and what it is now. `None` is "not there".
#[derive(Debug)]
pub struct Slot<T> {
    pub original: Option<Arc<T>>,
    pub now: Option<Arc<T>>,
}

impl<T> Clone for Slot<T> {
    fn clone(&self) -> Self {
        Self { original: self.original.clone(), now: self.now.clone() }
    }
}

#[derive(Clone, Debug)]
pub enum Body {
    Stored(StoredValue),
    /// A string written since the mount.
    Text(Text<'static>),
    /// A collection all of whose elements are edits.
    Empty(Kind),
}

impl Body {
    pub fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Stored(a), Self::Stored(b)) => a.is(b),
            (Self::Text(Text::Shared(a)), Self::Text(Text::Shared(b))) => Arc::ptr_eq(a, b),
            (Self::Text(Text::Large(a)), Self::Text(Text::Large(b))) => Arc::ptr_eq(a, b),
            (Self::Text(Text::Borrowed(a)), Self::Text(Text::Borrowed(b))) => a == b,
            (Self::Empty(a), Self::Empty(b)) => a == b,
            _ => false,
        }
    }
}

/// Changes to a collection, one per element.
#[derive(Clone, Default)]
pub struct Edits {
    pub slots: OrdMap<ElementId, Slot<Element<'static>>>,
    /// The elements that the stored value lacks, by name.
    pub added: OrdMap<Ident, ElementId>,
    pub removed: u64,
    pub extra: Option<Arc<Extra>>,
    pub(super) next_element: u64,
    pub(super) bytes: u64,
    /// The length of a stored list, once an item has been added.
    pub(super) stored_count: Option<u64>,
    /// A stream's highest deleted ID before the latest removal, for when that entry comes back.
    pub(super) earlier_max_deleted: Option<StreamId>,
    /// Keeps the index of a long collection out of the cache's reach: the save needs it.
    pub(super) pinned: Option<Arc<Collection>>,
}

impl Edits {
    pub fn is_empty(&self) -> bool {
        self.slots.is_empty() && self.extra.is_none()
    }

    /// Records an element's new state. `stored` is what the file has under this id.
    pub(super) fn set(&mut self, id: ElementId, stored: Option<SharedElement>, now: Option<SharedElement>) {
        let weight =
            |slot: &Slot<Element<'static>>| slot.original.iter().chain(&slot.now).map(|e| e.weight()).sum::<u64>();
        if let Some(old) = self.slots.remove(&id) {
            self.bytes -= weight(&old);
            self.removed -= u64::from(old.now.is_none());
            if let (None, Some(element)) = (&old.original, &old.now) {
                self.added.remove(&Ident::of(&element.name));
            }
        }
        match (&stored, &now) {
            (None, None) => return,
            (Some(stored), Some(now)) if Arc::ptr_eq(stored, now) => return,
            (None, Some(element)) => drop(self.added.insert(Ident::of(&element.name), id)),
            (Some(_), now) => self.removed += u64::from(now.is_none()),
        }
        let slot = Slot { original: stored, now };
        self.bytes += weight(&slot);
        self.slots.insert(id, slot);
    }
}

#[derive(Clone)]
pub struct Key {
    pub db: u32,
    pub name: Vec<u8>,
    pub meta: Meta,
    pub body: Body,
    pub edits: Edits,
    /// The memory that a value from outside the dump takes.
    pub held: u64,
}

impl Key {
    pub fn new(db: u32, name: Vec<u8>, meta: Meta, body: Body) -> Self {
        Self { db, name, meta, body, edits: Edits::default(), held: 0 }
    }

    pub fn kind(&self) -> Kind {
        match &self.body {
            Body::Stored(value) => value.kind,
            Body::Text(_) => Kind::String,
            Body::Empty(kind) => *kind,
        }
    }

    pub fn stored(&self) -> Option<&StoredValue> {
        if let Body::Stored(value) = &self.body { Some(value) } else { None }
    }

    /// Whether decoding all of it may take long enough to hold up other work.
    pub fn is_long(&self) -> bool {
        self.stored().is_some_and(|value| value.is_long) || self.weight() > 1 << 20
    }

    pub fn has_place_of(&self, other: &Self) -> bool {
        self.db == other.db && self.name == other.name
    }

    /// Roughly the memory it takes in the overlay.
    pub fn weight(&self) -> u64 {
        let text = if let Body::Text(text) = &self.body { text.held().map_or(0, <[u8]>::len) } else { 0 };
        512 + 2 * self.name.len() as u64 + text as u64 + self.held + self.edits.bytes
    }
}

impl From<StoredKey> for Key {
    fn from(key: StoredKey) -> Self {
        Self::new(key.db, key.name, key.meta, Body::Stored(key.value))
    }
}

/// A function library.
#[derive(Clone, Debug, PartialEq)]
pub struct Library {
    pub code: Arc<Vec<u8>>,
    /// Its record in the file, unless it was edited.
    pub stored: Option<Range<u64>>,
}

impl Library {
    pub fn name(&self) -> &[u8] {
        crate::text::function::library_name(&self.code).unwrap_or_default()
    }
}
