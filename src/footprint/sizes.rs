//! The sizes of a key, and the walk over a collection that counts them.

use crate::rdb::{Element, Extra, Result, ValueReader};

/// One of the three sizes of a key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Measure {
    #[default]
    Memory,
    Decoded,
    Stored,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sizes {
    /// The memory in a server. It leaves out the key's share of its db's tables, which `Keyspace` knows only after it
    /// has seen every key.
    pub(crate) memory: u64,
    /// The size of the name and the value, as a client would get them.
    pub(crate) decoded: u64,
    /// The number of elements, which is 0 for a value that is not a collection.
    pub(crate) elements: u64,
    /// Whether the memory is a guess, because no such value was measured on a server.
    pub(crate) is_guess: bool,
}

/// A walk over a collection that counts for [`Sizes`], and lets the caller see each element too.
pub(crate) struct CountingWalk<'a, 'r, F> {
    pub(crate) value: &'a mut ValueReader<'r>,
    pub(crate) counter: Counter<F>,
}

pub(crate) struct Counter<F> {
    pub(crate) sizes: Sizes,
    pub(crate) observe: F,
}

pub(crate) trait Observer: FnMut(&Element<'_>) {}

impl<F: FnMut(&Element<'_>)> Observer for F {}

impl<F: Observer> Counter<F> {
    #[inline]
    pub(crate) fn count(&mut self, element: &Element<'_>) {
        self.sizes.elements += 1;
        self.sizes.decoded += element.size();
        (self.observe)(element);
    }
}

impl<F: Observer> CountingWalk<'_, '_, F> {
    #[inline]
    pub(crate) fn each(&mut self, mut visit: impl FnMut(&Element<'_>)) -> Result<Extra> {
        let (_, extra) = self.value.walk(&mut |element| {
            self.counter.count(element);
            visit(element);
            Ok(())
        })?;
        Ok(extra)
    }
}
