//! Read-ahead for read-only mounts. When a program reads files in order, this stores the next small files in the
//! kernel's page cache. It has its own thread, because a read may hold the lock of such a page while it waits for the
//! session thread.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use fuser::INodeNo;

use crate::mount::service::Service;
use crate::tree::{Ino, Tree};

const FIRST_WINDOW: i64 = 32;
const FULL_WINDOW: i64 = 16 << 10;
/// How many files are read from the dump under one hold of the tree's lock.
const STEP: i64 = 64;

pub(crate) struct ReadAhead(SyncSender<Ino>);

/// The progress of a sequential reader through the keys, or through the elements of one key.
#[derive(Default)]
struct ReadProgress {
    last_read: Ino,
    /// The last file that was stored in the page cache.
    frontier: Ino,
    window: i64,
}

impl ReadAhead {
    pub(crate) fn start(service: Arc<Service>) -> std::io::Result<Self> {
        let (sender, reads) = sync_channel(64);
        crate::sys::thread::builder("ahead")?.spawn(move || follow(&service, &reads))?;
        Ok(Self(sender))
    }

    /// Notes a read that the kernel's cache could not answer.
    pub(crate) fn note(&self, ino: Ino) {
        let _ = self.0.try_send(ino);
    }
}

fn follow(service: &Service, reads: &Receiver<Ino>) {
    let (mut keys, mut elements) = (ReadProgress::default(), ReadProgress::default());
    for ino in reads {
        let run = if Tree::is_element(ino) { &mut elements } else { &mut keys };
        let is_near =
            |other: Ino| Tree::files_between(other, ino).is_some_and(|distance| distance.abs() <= FIRST_WINDOW);
        let lead = Tree::files_between(ino, run.frontier).filter(|lead| (0..=2 * FULL_WINDOW).contains(lead));
        let is_sequential = is_near(run.last_read) || is_near(run.frontier);
        run.last_read = ino;
        // A read behind the frontier was sent before we stored its file, or its file is too large to store.
        if lead.is_some_and(|lead| lead > run.window / 2) || !(is_sequential || Tree::is_element(ino)) {
            continue;
        }
        run.window = if is_sequential { (run.window * 2).clamp(FIRST_WINDOW, FULL_WINDOW) } else { FIRST_WINDOW };
        let first = lead.unwrap_or(0) + 1;
        run.frontier = store(service, ino, first, first + run.window).unwrap_or(ino);
    }
}

/// Stores the files at the distances `first..end` after `ino` in the page cache. Returns the last file that it reached.
fn store(service: &Service, ino: Ino, first: i64, end: i64) -> Option<Ino> {
    let notifier = service.cache.notifier.get()?;
    let mut last = None;
    for start in (first..end).step_by(STEP as usize) {
        let (files, _) = service.attempt(|tree| Ok(tree.files_after(ino, start..end.min(start + STEP))));
        let files = files.ok()?;
        if files.is_empty() {
            break;
        }
        for (file, content) in &files {
            // Storing fails if the kernel has not listed the file, which means that no program is heading there.
            if let Some(bytes) = content.as_ref().and_then(|content| content.held())
                && notifier.store(INodeNo(*file), 0, bytes).is_err()
            {
                return last;
            }
            last = Some(*file);
        }
    }
    last
}
