//! Saves the request for a small file's content, by putting that into the kernel's cache while the file is being opened.
//!
//! Two rules make this safe. The content is stored under the tree's lock, so no edit can come between reading and storing
//! it. And it is stored only if nobody has the file open: storing waits for the lock of a page, which a read or a write of
//! that file would hold while it waits for this very thread.

use std::collections::hash_map::Entry;

use foldhash::HashMap;
use fuser::{INodeNo, Notifier};
use parking_lot::Mutex;

use crate::tree::{Call, Ino, Tree};

/// The number of times that each file is open for reading through the kernel's cache. The tree counts the writers.
#[derive(Default)]
pub(crate) struct Readers(Mutex<HashMap<Ino, u32>>);

impl Readers {
    pub(crate) fn open(&self, tree: &Tree, call: &Call, ino: Ino, notifier: Option<&Notifier>) {
        let count = *self.0.lock().entry(ino).and_modify(|count| *count += 1).or_insert(1);
        if let Some(notifier) = notifier.filter(|_| count == 1)
            && let Some(content) = tree.small_untouched_file(call, ino)
        {
            // If this fails, the kernel sends a read as usual.
            let _ = notifier.store(INodeNo(ino), 0, &content);
        }
    }

    /// The kernel releases a file only when all its reads have been answered.
    pub(crate) fn release(&self, ino: Ino) {
        if let Entry::Occupied(mut count) = self.0.lock().entry(ino) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }
}
