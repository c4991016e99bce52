//! What the kernel takes a file's size to be.
//!
//! The kernel sends an append with that size as its offset, and a write with `RWF_NOAPPEND` looks the same but for its
//! offset. Taking an append for the other kind would overwrite data, so any doubt counts for an append.

use std::cell::Cell;

/// The last two sizes, because the kernel may send a write before it has taken in our latest answer.
#[derive(Clone, Debug, Default)]
pub struct KnownSize(Cell<[Option<u64>; 2]>);

impl KnownSize {
    pub fn note_told(&self, size: u64) {
        let [latest, _] = self.0.get();
        if latest != Some(size) {
            self.0.set([Some(size), latest]);
        }
    }

    /// A write beyond the end raises the size.
    pub fn note_write(&self, end: u64) {
        let mut known = self.0.get();
        for size in known.iter_mut().flatten() {
            *size = end.max(*size);
        }
        self.0.set(known);
    }

    /// An append has shown what the kernel knew.
    pub fn note_append(&self, end: u64) {
        self.0.set([Some(end), None]);
    }

    pub fn may_be(&self, size: u64) -> bool {
        let known = self.0.get();
        known[0].is_none() || known.contains(&Some(size))
    }
}
