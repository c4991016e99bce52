//! The journal as a mount uses it: a queue of commits in front of the writer of the file.

use std::collections::VecDeque;
use std::path::PathBuf;

use parking_lot::Mutex;

use super::format::Header;
use super::gap::GapMarker;
use super::recorder::{Pace, Recorder, Synced};
use crate::output::disk::Stamp;
use crate::rdb::Result;
use crate::store::State;

enum Note {
    /// The state after a commit. If several follow one another, only the last has to be written.
    Edited(State),
    SaveBegun,
}

/// A mount's journal. A commit only queues its state, which is quick under any lock. The thread that replies to the
/// call flushes the queue first.
///
/// If the journal cannot be written, edits are still accepted. It warns, and tries again after the next save.
pub struct Journal {
    queue: Mutex<VecDeque<Note>>,
    /// The writer of the file. Its lock is held while writing, and is taken before that of `queue`.
    recorder: Mutex<Recorder>,
    warnings: Mutex<Vec<String>>,
}

impl Journal {
    /// Sets up a journal, whose file is created at the first edit. Without a path, nothing is written until
    /// [`Journal::keep`]. An edit that is not written to any file sets the gap marker.
    pub fn new(header: Header, at_mount: &State, path: Option<PathBuf>, gap: GapMarker) -> Self {
        let recorder = Mutex::new(Recorder::new(header, at_mount.clone(), path, gap));
        Self { queue: Mutex::default(), recorder, warnings: Mutex::default() }
    }

    pub(in crate::store) fn note_edit(&self, data: &State) {
        let mut queue = self.queue.lock();
        if matches!(queue.back(), Some(Note::Edited(_))) {
            queue.pop_back();
        }
        queue.push_back(Note::Edited(data.clone()));
    }

    pub(in crate::store) fn note_save_begun(&self) {
        self.queue.lock().push_back(Note::SaveBegun);
    }

    /// Writes the queued edits if that is quick, and returns whether none is left.
    pub fn try_flush(&self) -> bool {
        self.recorder.try_lock().is_some_and(|mut recorder| self.drain(&mut recorder, Pace::Quick))
    }

    pub fn flush(&self) {
        self.drain(&mut self.recorder.lock(), Pace::Patient);
    }

    fn drain(&self, recorder: &mut Recorder, pace: Pace) -> bool {
        let mut is_done = true;
        // Write only what is queued now, so that a busy writer cannot keep this caller here for ever.
        let count = self.queue.lock().len();
        for _ in 0..count {
            let Some(note) = self.queue.lock().pop_front() else { break };
            match &note {
                Note::SaveBegun => recorder.begin_save(),
                Note::Edited(data) if recorder.record(data, pace) => {}
                Note::Edited(_) => {
                    self.queue.lock().push_front(note);
                    is_done = false;
                    break;
                }
            }
        }
        self.warnings.lock().append(&mut recorder.warnings);
        is_done
    }

    /// Runs `work` once the queued edits are written.
    fn after_flush<T>(&self, work: impl FnOnce(&mut Recorder) -> T) -> T {
        let mut recorder = self.recorder.lock();
        self.drain(&mut recorder, Pace::Patient);
        let result = work(&mut recorder);
        self.warnings.lock().append(&mut recorder.warnings);
        result
    }

    /// Makes the edits so far durable. Further edits can be written during the fsync.
    pub fn sync(&self) -> Synced {
        let pending = match self.after_flush(|recorder| recorder.pending_sync()) {
            Ok(pending) => pending,
            Err(nothing_to_do) => return nothing_to_do,
        };
        let result = pending.run();
        self.after_flush(|recorder| recorder.note_synced(result))
    }

    /// Records that the running save has finished writing its file. The record must be durable before that file
    /// replaces the dump, or a recovery would not recognise the file.
    pub fn seal_save(&self, checksum: u64, stamp: Stamp) {
        self.after_flush(|recorder| recorder.seal_save(checksum, stamp));
        self.sync();
    }

    /// Records the end of a save. `in_place` is the checksum of the last file that the mount renamed into place.
    pub fn end_save(&self, in_place: Option<u64>) {
        self.after_flush(|recorder| recorder.end_save(in_place));
    }

    /// Turns the journal into a rescue file, which outlives the mount unless a save succeeds. A journal that is not up
    /// to date is rewritten to the first of `paths` that works. Returns `None` if the mount has never had an edit.
    pub fn keep(&self, paths: &[PathBuf]) -> Result<Option<PathBuf>> {
        self.after_flush(|recorder| recorder.keep(paths))
    }

    /// Stops appending to the rescue file, so that discarding the edits afterwards does not remove them from it.
    pub fn leave_rescue(&self) {
        self.after_flush(Recorder::leave_rescue);
    }

    /// Stops journalling, and removes the file unless it is a rescue file.
    pub fn close(&self) {
        self.queue.lock().clear();
        self.recorder.lock().close();
    }

    pub fn take_warnings(&self) -> Vec<String> {
        std::mem::take(&mut self.warnings.lock())
    }
}
