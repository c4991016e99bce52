//! Decides whether a close commits a file. The kernel sends a flush for each copy of a descriptor. It says which was
//! the last only in the release, when it is too late to report an error. So we look in `/proc` for other copies. If
//! that does not settle it, any close after a write commits.
//!
//! | The close is by | As in | It |
//! |---|---|---|
//! | a process that has not written, while another has | a child that starts or ends | does nothing |
//! | one of several commands that fill a file for its opener | `script > k` | does nothing |
//! | the opener, with nothing written and no other copy | `install /dev/null k` | commits the empty file |
//! | anyone else | `cp`, `echo x > k` | commits what was written, if anything |

use std::collections::HashMap;
use std::sync::Arc;

use fuser::ReplyEmpty;
use parking_lot::Mutex;

use super::parking::{Parking, Requester};
use crate::sys::process;
use crate::tree::{Close, Ino, OverwriteInProgress, is_same_process};

/// The most writers that are tracked per handle. With more, no close is ignored as a bystander's.
const MOST_WRITERS: usize = 8;

#[derive(Clone)]
pub(crate) struct Flushing {
    parking: Parking,
    /// For each handle, the threads whose close would commit what has been written.
    writers: Arc<Mutex<HashMap<u64, Vec<u32>>>>,
}

impl Flushing {
    pub(crate) fn new(parking: Parking) -> Self {
        Self { parking, writers: Arc::default() }
    }

    /// Records that a thread has written to the file or truncated it.
    pub(crate) fn note_change(&self, handle: u64, pid: u32) {
        let mut handles = self.writers.lock();
        let writers = handles.entry(handle).or_default();
        if writers.len() <= MOST_WRITERS && !writers.contains(&pid) {
            writers.push(pid);
        }
    }

    pub(crate) fn forget(&self, handle: u64) {
        self.writers.lock().remove(&handle);
    }

    pub(crate) fn flush(&self, asker: Requester, ino: Ino, handle: u64, reply: ReplyEmpty) {
        let pid = asker.caller.pid;
        if self.is_bystander(handle, pid) {
            return reply.ok();
        }
        let overwrite_in_progress = self.parking.service.tree.lock().overwrite_in_progress(ino, handle);
        let this = self.clone();
        match overwrite_in_progress {
            Some(OverwriteInProgress { opener, has_content: false })
                if is_same_process(opener, pid) && !process::may_have_as_output(pid, ino) =>
            {
                self.parking.service.slow.run(move || {
                    let close = if process::has_let_go_of(pid, ino) { Close::Last } else { Close::MayBeFollowed };
                    this.commit(asker, (ino, handle), close, reply);
                });
            }
            Some(OverwriteInProgress { opener, has_content: true }) if pid != 0 && !is_same_process(pid, opener) => {
                self.parking.service.slow.run(move || {
                    if process::is_writing(opener, ino) {
                        this.leave_to(opener, handle, pid);
                        reply.ok();
                    } else {
                        this.commit(asker, (ino, handle), Close::MayBeFollowed, reply);
                    }
                });
            }
            _ => self.commit(asker, (ino, handle), Close::MayBeFollowed, reply),
        }
    }

    /// Whether this close can be ignored, because certainly only other processes have written and they will close
    /// later.
    fn is_bystander(&self, handle: u64, pid: u32) -> bool {
        let Some(writers) = self.writers.lock().get(&handle).cloned() else { return false };
        let is_another_process = |writer: &u32| !is_same_process(pid, *writer) && process::exists(*writer);
        writers.len() <= MOST_WRITERS && writers.iter().all(is_another_process) && process::exists(pid)
    }

    fn leave_to(&self, opener: u32, handle: u64, closer: u32) {
        if let Some(writers) = self.writers.lock().get_mut(&handle) {
            writers.retain(|writer| *writer != closer);
        }
        self.note_change(handle, opener);
    }

    fn commit(&self, asker: Requester, (ino, handle): (Ino, u64), close: Close, reply: ReplyEmpty) {
        self.forget(handle);
        self.parking.serve(
            asker,
            reply,
            move |tree, call, _| tree.flush(call, ino, handle, close),
            |reply, ()| reply.ok(),
        );
    }
}
