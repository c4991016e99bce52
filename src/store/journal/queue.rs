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
    /// The data after a commit. Of several in a row, the last says it all.
    Edited(State),
    SaveBegun,
}

/// Committing only queues a note, so it is quick under any lock. Whoever answers the call flushes the queue first.
///
/// A journal that cannot be written is no reason to refuse an edit: it warns, and tries again after the next save.
pub struct Journal {
    queue: Mutex<VecDeque<Note>>,
    /// Held while writing, and taken before `queue`.
    recorder: Mutex<Recorder>,
    warnings: Mutex<Vec<String>>,
}

impl Journal {
    /// The file is made at the first edit. Without a path, nothing is written until [`Journal::keep`]. An edit that
    /// reaches no file sets the marker.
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
        // Only what is there now: a busy writer must not keep this caller here.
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

    /// Makes the edits so far durable. Others can be written meanwhile.
    pub fn sync(&self) -> Synced {
        let pending = match self.after_flush(|recorder| recorder.pending_sync()) {
            Ok(pending) => pending,
            Err(nothing_to_do) => return nothing_to_do,
        };
        let result = pending.run();
        self.after_flush(|recorder| recorder.note_synced(result))
    }

    /// The save that began last has a complete file. This must be durable before that file takes the dump's place, or
    /// a recovery would not know it.
    pub fn seal_save(&self, checksum: u64, stamp: Stamp) {
        self.after_flush(|recorder| recorder.seal_save(checksum, stamp));
        self.sync();
    }

    /// `in_place` is the checksum of the file that the mount has last put in the dump's place.
    pub fn end_save(&self, in_place: Option<u64>) {
        self.after_flush(|recorder| recorder.end_save(in_place));
    }

    /// Makes the journal a rescue file, which outlives the mount unless a save succeeds. If it has not been kept up,
    /// it is written anew, to the first of `paths` that takes it. `None` if the mount has never had an edit.
    pub fn keep(&self, paths: &[PathBuf]) -> Result<Option<PathBuf>> {
        self.after_flush(|recorder| recorder.keep(paths))
    }

    /// A rescue file goes on being written. This ends that, so that a discard of the edits does not reach it.
    pub fn leave_rescue(&self) {
        self.after_flush(Recorder::leave_rescue);
    }

    /// Removes the file, unless it has been kept, and writes no more.
    pub fn close(&self) {
        self.queue.lock().clear();
        self.recorder.lock().close();
    }

    pub fn take_warnings(&self) -> Vec<String> {
        std::mem::take(&mut self.warnings.lock())
    }
}
