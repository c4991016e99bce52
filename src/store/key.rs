//! A key with its edits. All of it is cheap to clone, which is how a save freezes it.

use std::ops::Range;
use std::sync::Arc;

use super::edits::Edits;
use crate::index::StoredKey;
use crate::rdb::{Kind, Meta, StoredValue, Text};
use crate::text::function::library_name;

/// The pseudo-db of keys that have lost their name but are still in use. They are never saved.
pub(crate) const DETACHED: u32 = u32::MAX;
/// The size above which a value counts as slow to process. Decoding this many bytes takes a few milliseconds.
pub(crate) const LONG: u64 = 1 << 20;

#[derive(Clone, Debug)]
pub enum KeyBody {
    Stored(StoredValue),
    /// A string written since the mount.
    Text(Text<'static>),
    /// A collection with no stored value, so that all its elements are edits.
    Empty(Kind),
}

impl KeyBody {
    pub(crate) fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Stored(a), Self::Stored(b)) => a.is(b),
            (Self::Text(a), Self::Text(b)) => a.is(b),
            (Self::Empty(a), Self::Empty(b)) => a == b,
            _ => false,
        }
    }
}

#[derive(Clone)]
pub struct OverlayKey {
    pub(crate) db: u32,
    pub(crate) name: Vec<u8>,
    pub(crate) meta: Meta,
    pub(crate) body: KeyBody,
    pub(crate) edits: Edits,
    /// The memory that the body takes if it is an encoded value from outside the dump.
    pub(crate) held: u64,
}

impl OverlayKey {
    pub fn new(db: u32, name: Vec<u8>, meta: Meta, body: KeyBody) -> Self {
        Self { db, name, meta, body, edits: Edits::default(), held: 0 }
    }

    pub(crate) fn kind(&self) -> Kind {
        match &self.body {
            KeyBody::Stored(value) => value.kind,
            KeyBody::Text(_) => Kind::String,
            KeyBody::Empty(kind) => *kind,
        }
    }

    pub(crate) fn stored(&self) -> Option<&StoredValue> {
        if let KeyBody::Stored(value) = &self.body { Some(value) } else { None }
    }

    /// Whether decoding the whole value may take long enough to hold up other work.
    pub(crate) fn is_long(&self) -> bool {
        self.stored().is_some_and(|value| value.is_long) || self.weight() + self.edited_size() > LONG
    }

    /// The size of the string or of the elements that were written.
    pub(crate) fn edited_size(&self) -> u64 {
        if let KeyBody::Text(text) = &self.body { text.size() } else { self.edits.size }
    }

    pub(crate) fn has_place_of(&self, other: &Self) -> bool {
        self.db == other.db && self.name == other.name
    }

    /// Roughly the memory that the key takes in the overlay, not counting pages.
    pub(crate) fn weight(&self) -> u64 {
        let text = if let KeyBody::Text(Text::Shared(bytes)) = &self.body { bytes.len() as u64 } else { 0 };
        768 + 2 * self.name.len() as u64 + text + self.held + self.edits.bytes
    }
}

impl From<StoredKey> for OverlayKey {
    fn from(key: StoredKey) -> Self {
        Self::new(key.db, key.name, key.meta, KeyBody::Stored(key.value))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Library {
    name: Arc<[u8]>,
    pub(crate) code: Arc<Vec<u8>>,
    /// The byte range of the library's record in the dump, unless the library was edited.
    pub(crate) stored: Option<Range<u64>>,
}

impl Library {
    pub(crate) fn new(code: Vec<u8>, stored: Option<Range<u64>>) -> Self {
        Self { name: library_name(&code).unwrap_or_default().into(), code: code.into(), stored }
    }

    pub(crate) fn name(&self) -> &[u8] {
        &self.name
    }
}
