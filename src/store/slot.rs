//! The ids of keys and elements, and the slot in which the overlay records the edit of one.

use std::sync::Arc;

use crate::index::Ordinal;
use crate::rdb::Element;

/// The first id for keys and elements that the dump does not have. Lower ids are ordinals in the dump.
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

            /// The ordinal in the dump, or `None` for something that was created since the mount.
            pub(crate) fn ordinal(self) -> Option<Ordinal> {
                (self.0 < FIRST_NEW).then_some(self.0)
            }
        }
    };
}

id_type!(
    /// Identifies a key through edits and renames.
    KeyId
);
id_type!(
    /// Identifies an element for as long as it keeps its name.
    ElementId
);

pub(crate) type SharedElement = Arc<Element<'static>>;

/// A key or element as the dump has it and as it is now. `None` means that it does not exist there.
#[derive(Debug)]
pub(crate) struct EditSlot<T> {
    pub(crate) original: Option<Arc<T>>,
    pub(crate) now: Option<Arc<T>>,
}

impl<T> Clone for EditSlot<T> {
    fn clone(&self) -> Self {
        Self { original: self.original.clone(), now: self.now.clone() }
    }
}

/// Two slots of one id are equal if `now` points to the same allocation.
impl<T> PartialEq for EditSlot<T> {
    fn eq(&self, other: &Self) -> bool {
        self.now.as_ref().map(Arc::as_ptr) == other.now.as_ref().map(Arc::as_ptr)
    }
}

impl<T> EditSlot<T> {
    pub(crate) fn is_pristine(&self) -> bool {
        self.now.as_ref().map(Arc::as_ptr) == self.original.as_ref().map(Arc::as_ptr)
    }
}
