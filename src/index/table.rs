//! A hash table from names to ordinals that does not store the names: a slot holds 32 bits of the hash and the ordinal.
//!
//! hashbrown is not used because this table has to grow without reading the names again, and by a factor of less than
//! two.

use std::io;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::rdb::Name;
use crate::sys::{memory, random};
use crate::text::names::{Ident, cut_digest};

/// The position of a key among the keys of a file, or of an element in a collection, counted from 0 in stored order.
pub(crate) type Ordinal = u64;

/// The most entries that a table can hold, because a slot stores the ordinal plus one in 32 bits. Servers have the same
/// limit on keys and on elements.
pub(crate) const MAX_ENTRIES: u64 = u32::MAX as u64 - 1;
/// The number of inserts by which the prefetch of a slot runs ahead.
const LOOKAHEAD: usize = 16;

/// Hashes names with a random seed, so that nobody can craft a dump whose names collide. A given seed gives the same
/// hashes on every machine, which a saved index relies on.
#[derive(Clone, Copy)]
pub(crate) struct NameHasher {
    pub(crate) seed: u64,
}

impl Default for NameHasher {
    fn default() -> Self {
        Self { seed: random() }
    }
}

impl NameHasher {
    #[inline]
    fn hash(self, db: u32, bytes: &[u8]) -> u32 {
        (xxh3_64_with_seed(bytes, self.seed ^ u64::from(db).wrapping_mul(0x9e37_79b9_7f4a_7c15)) >> 32) as u32
    }

    #[inline]
    pub(crate) fn of_bytes(self, db: u32, name: &[u8]) -> u32 {
        match cut_digest(name) {
            Some(digest) => self.of_ident(db, &Ident::Cut(digest)),
            None => self.hash(db, name),
        }
    }

    #[inline]
    pub(crate) fn of_name(self, db: u32, name: &Name<'_>) -> u32 {
        match name {
            Name::Bytes(bytes) => self.of_bytes(db, bytes),
            Name::Position(position) => self.hash(db, &position.0.to_le_bytes()),
            Name::Id(id) => self.hash(db, &id.raw()),
            Name::Index(index) => self.hash(db, &index.to_le_bytes()),
        }
    }

    pub(crate) fn of_ident(self, db: u32, ident: &Ident) -> u32 {
        match ident {
            Ident::Whole(name) => self.of_name(db, name),
            Ident::Cut(digest) => self.hash(db, &digest.to_le_bytes()),
        }
    }
}

#[derive(Default)]
pub(crate) struct HashTable {
    slots: Vec<u64>,
    len: usize,
}

/// Returns the slot at which probing for a hash starts.
#[inline]
pub(crate) fn home(hash: u32, slots: u64) -> u64 {
    ((u128::from(hash) * u128::from(slots)) >> 32) as u64
}

impl HashTable {
    #[inline]
    fn home(&self, hash: u32) -> usize {
        home(hash, self.slots.len() as u64) as usize
    }

    #[inline]
    fn place(&mut self, slot: u64) {
        let mut at = self.home((slot >> 32) as u32);
        while self.slots[at] != 0 {
            at = if at + 1 == self.slots.len() { 0 } else { at + 1 };
        }
        self.slots[at] = slot;
    }

    /// Returns the number of slots to grow to, or `None` if `more` entries still fit. The load stays between 53% and
    /// 80%, which is 10 to 15 bytes per entry. It is lower only while `expected` entries are still to come.
    fn capacity_for(&self, more: usize, expected: usize) -> Option<usize> {
        let needed = self.len + more;
        if needed * 5 <= self.slots.len() * 4 {
            return None;
        }
        let believed = expected.min(needed * 64);
        Some(if believed >= needed { believed * 8 / 5 } else { needed * 15 / 8 } + 4)
    }

    fn with_capacity(&self, capacity: usize) -> Self {
        let mut grown = Self { slots: vec![0; capacity], len: self.len };
        prefer_huge_pages(&mut grown.slots);
        for &slot in &self.slots {
            if slot != 0 {
                grown.place(slot);
            }
        }
        grown
    }

    /// Returns a larger copy of the table if `more` entries do not fit. Copying is slow, and readers can use this table
    /// meanwhile.
    pub(crate) fn grown(&self, more: usize, expected: usize) -> Option<Self> {
        self.capacity_for(more, expected).map(|capacity| self.with_capacity(capacity))
    }

    /// Like [`HashTable::grown`], but returns an error if memory is short, where the allocator would abort.
    pub(crate) fn try_grown(&self, more: usize, expected: usize) -> io::Result<Option<Self>> {
        let Some(capacity) = self.capacity_for(more, expected) else { return Ok(None) };
        match check_growth::<u64>(capacity) {
            Ok(()) => Ok(Some(self.with_capacity(capacity))),
            // The file may have overstated its count, so try again with only the room that is needed now.
            Err(_) if expected > 0 => self.try_grown(more, 0),
            Err(error) => Err(error),
        }
    }

    /// Makes room, so that [`HashTable::extend`] allocates nothing for that many entries.
    pub(crate) fn reserve(&mut self, more: usize, expected: usize) -> io::Result<()> {
        if let Some(grown) = self.try_grown(more, expected)? {
            *self = grown;
        }
        Ok(())
    }

    /// Adds entries, whose ordinals continue from those already in the table. `expected` is the total that the file
    /// announces. It guides growth, but is trusted only up to 64 times the number of entries so far.
    pub(crate) fn extend(&mut self, hashes: &[u32], expected: usize) {
        if let Some(grown) = self.grown(hashes.len(), expected) {
            *self = grown;
        }
        for (i, hash) in hashes.iter().enumerate() {
            if let Some(ahead) = hashes.get(i + LOOKAHEAD) {
                prefetch(&self.slots[self.home(*ahead)]);
            }
            self.len += 1;
            self.place(u64::from(*hash) << 32 | self.len as u64);
        }
    }

    /// Returns the ordinals of the entries that have this hash.
    pub(crate) fn candidates(&self, hash: u32) -> impl Iterator<Item = u64> {
        let (before, from_home) = self.slots.split_at(self.home(hash));
        let run = from_home.iter().chain(before).take_while(|slot| **slot != 0);
        run.filter(move |slot| (**slot >> 32) as u32 == hash).map(|slot| (slot & 0xffff_ffff) - 1)
    }

    pub(crate) fn count(&self) -> u64 {
        self.len as u64
    }

    pub(crate) fn slots(&self) -> &[u64] {
        &self.slots
    }

    /// Returns a smaller copy of the table, if it was grown for many more entries than were added.
    pub(crate) fn tightened(&self) -> Option<Self> {
        (self.slots.len() > self.len * 15 / 8 + 4).then(|| self.with_capacity(self.len * 3 / 2 + 4))
    }

    /// Removes all entries, but keeps the memory for reuse.
    pub(crate) fn clear(&mut self) {
        self.slots.fill(0);
        self.len = 0;
    }

    pub(crate) fn bytes(&self) -> u64 {
        8 * self.slots.len() as u64
    }
}

/// Fails unless there is memory for `count` more items. A small allocation is not worth the cost of the check.
pub(crate) fn check_growth<T>(count: usize) -> io::Result<()> {
    let bytes = count.saturating_mul(size_of::<T>());
    if bytes < 256 << 10 { Ok(()) } else { memory::check_available(bytes as u64) }
}

#[inline]
fn prefetch(_slot: &u64) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch has no effect on the program's state, and every x86-64 has SSE.
    unsafe {
        std::arch::x86_64::_mm_prefetch(std::ptr::from_ref(_slot).cast(), std::arch::x86_64::_MM_HINT_T0);
    }
}

/// Asks the kernel to back a large table with huge pages. Random inserts otherwise spend their time on page faults and
/// TLB misses.
pub(crate) fn prefer_huge_pages(slots: &mut [u64]) {
    const PAGE: usize = 64 << 10;
    let size = size_of_val(slots);
    let start = slots.as_mut_ptr().cast::<u8>();
    let skipped = start.align_offset(PAGE);
    if size >= 8 << 20 {
        // SAFETY: the range lies inside the slice, and this advice does not change its contents.
        unsafe { libc::madvise(start.add(skipped).cast(), (size - skipped) / PAGE * PAGE, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reserve_that_cannot_be_met_leaves_the_table_as_it_was() {
        let mut table = HashTable::default();
        table.extend(&[7], 0);
        assert_eq!(table.reserve(1 << 56, 0).unwrap_err().kind(), io::ErrorKind::OutOfMemory);
        assert_eq!(table.candidates(7).collect::<Vec<_>>(), [0]);
    }

    #[test]
    fn extend_needs_no_more_than_was_reserved() {
        let mut table = HashTable::default();
        table.reserve(100, 0).unwrap();
        assert!(table.grown(100, 5000).is_none());
    }
}
