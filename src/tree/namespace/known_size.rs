//! Tracks the size that the kernel believes a file to have.
//!
//! The kernel sends an append with that size as its offset, and a write with `RWF_NOAPPEND` differs only in its offset.
//! Mistaking an append for such a write would overwrite data, so a write counts as an append in case of doubt.

use std::cell::Cell;

/// The last two sizes that we reported. The kernel may send a write before it has processed our latest reply.
#[derive(Clone, Debug, Default)]
pub(crate) struct KnownSize(Cell<[Option<u64>; 2]>);

impl KnownSize {
    pub(crate) fn note_told(&self, size: u64) {
        let [latest, _] = self.0.get();
        if latest != Some(size) {
            self.0.set([Some(size), latest]);
        }
    }

    /// Records a write, which raises the kernel's size if it ends beyond it.
    pub(crate) fn note_write(&self, end: u64) {
        let mut known = self.0.get();
        for size in known.iter_mut().flatten() {
            *size = end.max(*size);
        }
        self.0.set(known);
    }

    /// Records an append, after which the kernel's size is known exactly.
    pub(crate) fn note_append(&self, end: u64) {
        self.0.set([Some(end), None]);
    }

    pub(crate) fn may_be(&self, size: u64) -> bool {
        let known = self.0.get();
        known[0].is_none() || known.contains(&Some(size))
    }
}
