//! The ids of keys and elements, and the slot in which the overlay records the edit of one.

use std::sync::Arc;

use crate::index::Ordinal;
use crate::rdb::Element;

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

/// Two slots of one id are equal if they share their present state.
impl<T> PartialEq for Slot<T> {
    fn eq(&self, other: &Self) -> bool {
        self.now.as_ref().map(Arc::as_ptr) == other.now.as_ref().map(Arc::as_ptr)
    }
}

impl<T> Slot<T> {
    pub fn is_pristine(&self) -> bool {
        self.now.as_ref().map(Arc::as_ptr) == self.original.as_ref().map(Arc::as_ptr)
    }
}
