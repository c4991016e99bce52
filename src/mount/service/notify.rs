//! Telling the kernel what in its cache is stale.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::sync::OnceLock;
use std::sync::mpsc::channel;
use std::time::{Duration, Instant};

use fuser::{INodeNo, Notifier};

use crate::sys::pool::Pool;
use crate::tree::Ino;

/// The longest that a reply waits for its invalidations. The kernel needs the directory's lock to drop a name, and the
/// holder of that lock may be waiting for this very reply.
const PATIENCE: Duration = Duration::from_millis(100);

/// What only the notifying thread may invalidate, because the kernel takes a lock for it that a request may hold.
#[derive(Default)]
pub(crate) struct StaleEntries {
    pub(crate) contents: Vec<Ino>,
    pub(crate) names: Vec<(Ino, Vec<u8>)>,
}

impl StaleEntries {
    pub(crate) fn is_empty(&self) -> bool {
        self.contents.is_empty() && self.names.is_empty()
    }
}

/// Invalidates the kernel's caches. Errors are ignored: they mean that the kernel has not cached the inode or name.
pub(crate) struct KernelCache {
    pub(crate) notifier: OnceLock<Notifier>,
    dropping: Pool,
    answering: Pool,
}

impl KernelCache {
    pub(crate) fn start() -> io::Result<Self> {
        Ok(Self {
            notifier: OnceLock::new(),
            dropping: Pool::start("notify", 1)?,
            answering: Pool::start("notified", 1)?,
        })
    }

    pub(crate) fn drop_attributes(&self, inodes: &[Ino]) {
        let Some(notifier) = self.notifier.get() else { return };
        for ino in inodes {
            // A negative offset leaves the pages alone. That takes no page lock, so it is safe on a request thread.
            let _ = notifier.inval_inode(INodeNo(*ino), -1, 0);
        }
    }

    /// Invalidates pages and names, and then calls `answer`. It does not wait for the names if the request has locked one
    /// of their directories.
    pub(crate) fn drop_entries(&self, stale: StaleEntries, locked: [Ino; 2], answer: impl FnOnce() + Send + 'static) {
        let Some(notifier) = self.notifier.get().filter(|_| !stale.is_empty()).cloned() else { return answer() };
        let StaleEntries { contents, names } = stale;
        let waits_for_names = !names.iter().any(|(dir, _)| locked.contains(dir));
        let has_to_wait = waits_for_names || !contents.is_empty();
        let (sender, dropped) = channel::<()>();
        self.dropping.run(move || {
            for ino in contents {
                let _ = notifier.inval_inode(INodeNo(ino), 0, 0);
            }
            let sender = waits_for_names.then_some(sender);
            for (dir, name) in names {
                let _ = notifier.inval_entry(INodeNo(dir), OsStr::from_bytes(&name));
            }
            drop(sender);
        });
        if !has_to_wait {
            return answer();
        }
        let deadline = Instant::now() + PATIENCE;
        self.answering.run(move || {
            let _ = dropped.recv_timeout(deadline.saturating_duration_since(Instant::now()));
            answer();
        });
    }

    /// Calls `then` once all queued invalidations are done. The process must not exit sooner. A thread that waits for a
    /// directory's lock cannot be killed, and would keep the connection open with nobody to answer the lock's holder.
    pub(crate) fn when_drained(&self, then: impl FnOnce() + Send + 'static) {
        self.dropping.run(then);
    }
}
