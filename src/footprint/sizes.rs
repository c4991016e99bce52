//! The sizes of a key, and the walk over a collection that counts them.

use crate::rdb::{Element, Extra, Result, ValueReader};

/// One of the three sizes of a key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Measure {
    #[default]
    Memory,
    Decoded,
    Stored,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Sizes {
    /// The memory in a server. It leaves out the key's share of its db's tables, which `Keyspace` knows only after it
    /// has seen every key.
    pub memory: u64,
    /// The size of the name and the value, as a client would get them.
    pub decoded: u64,
    /// The number of elements, which is 0 for a value that is not a collection.
    pub elements: u64,
    /// Whether the memory is a guess, because no such value was measured on a server.
    pub is_guess: bool,
}

/// A walk over a collection that counts for [`Sizes`], and lets the caller see each element too.
pub struct CountingWalk<'a, 'r, F> {
    pub value: &'a mut ValueReader<'r>,
    pub counter: Counter<F>,
}

pub struct Counter<F> {
    pub sizes: Sizes,
    pub observe: F,
}

pub trait Observer: FnMut(&Element<'_>) {}

impl<F: FnMut(&Element<'_>)> Observer for F {}

impl<F: Observer> Counter<F> {
    #[inline]
    pub fn count(&mut self, element: &Element<'_>) {
        self.sizes.elements += 1;
        self.sizes.decoded += element.size();
        (self.observe)(element);
    }
}

impl<F: Observer> CountingWalk<'_, '_, F> {
    #[inline]
    pub fn each(&mut self, mut visit: impl FnMut(&Element<'_>)) -> Result<Extra> {
        let (_, extra) = self.value.walk(&mut |element| {
            self.counter.count(element);
            visit(element);
            Ok(())
        })?;
        Ok(extra)
    }
}
