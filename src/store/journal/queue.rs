//! The journal as a mount uses it: a queue of commits in front of the writer of the file.

use std::collections::VecDeque;
use std::path::PathBuf;

use parking_lot::Mutex;

use super::format::JournalHeader;
use super::gap::GapMarker;
use super::writer::{JournalWriter, Synced, WriteMode};
use crate::output::disk::Stamp;
use crate::rdb::Result;
use crate::store::State;

enum Queued {
    /// The state after a commit. If several follow one another, only the last has to be written.
    Edited(State),
    SaveBegun,
}

/// A mount's journal. A commit only queues its state, which is quick under any lock. The thread that replies to the
/// call flushes the queue first.
///
/// If the journal cannot be written, edits are still accepted. It warns, and tries again after the next save.
pub struct Journal {
    queue: Mutex<VecDeque<Queued>>,
    /// The writer of the file. Its lock is held while writing, and is taken before that of `queue`.
    writer: Mutex<JournalWriter>,
    warnings: Mutex<Vec<String>>,
}

impl Journal {
    /// Sets up a journal, whose file is created at the first edit. Without a path, nothing is written until
    /// [`Journal::keep`]. An edit that is not written to any file sets the gap marker.
    pub fn new(header: JournalHeader, at_mount: &State, path: Option<PathBuf>, gap: GapMarker) -> Self {
        let writer = Mutex::new(JournalWriter::new(header, at_mount.clone(), path, gap));
        Self { queue: Mutex::default(), writer, warnings: Mutex::default() }
    }

    pub(in crate::store) fn note_edit(&self, data: &State) {
        let mut queue = self.queue.lock();
        if matches!(queue.back(), Some(Queued::Edited(_))) {
            queue.pop_back();
        }
        queue.push_back(Queued::Edited(data.clone()));
    }

    pub(in crate::store) fn note_save_begun(&self) {
        self.queue.lock().push_back(Queued::SaveBegun);
    }

    /// Writes the queued edits if that is quick, and returns whether none is left.
    pub fn try_flush(&self) -> bool {
        self.writer.try_lock().is_some_and(|mut writer| self.drain(&mut writer, WriteMode::Quick))
    }

    pub fn flush(&self) {
        self.drain(&mut self.writer.lock(), WriteMode::Patient);
    }

    fn drain(&self, writer: &mut JournalWriter, mode: WriteMode) -> bool {
        let mut is_done = true;
        // Write only what is queued now, so that a busy writer cannot keep this caller here for ever.
        let count = self.queue.lock().len();
        for _ in 0..count {
            let Some(note) = self.queue.lock().pop_front() else { break };
            match &note {
                Queued::SaveBegun => writer.begin_save(),
                Queued::Edited(data) if writer.record(data, mode) => {}
                Queued::Edited(_) => {
                    self.queue.lock().push_front(note);
                    is_done = false;
                    break;
                }
            }
        }
        self.warnings.lock().append(&mut writer.warnings);
        is_done
    }

    /// Runs `work` once the queued edits are written.
    fn after_flush<T>(&self, work: impl FnOnce(&mut JournalWriter) -> T) -> T {
        let mut writer = self.writer.lock();
        self.drain(&mut writer, WriteMode::Patient);
        let result = work(&mut writer);
        self.warnings.lock().append(&mut writer.warnings);
        result
    }

    /// Makes the edits so far durable. Further edits can be written during the fsync.
    pub(crate) fn sync(&self) -> Synced {
        let pending = match self.after_flush(|writer| writer.pending_sync()) {
            Ok(pending) => pending,
            Err(nothing_to_do) => return nothing_to_do,
        };
        let result = pending.run();
        self.after_flush(|writer| writer.note_synced(result))
    }

    /// Records that the running save has finished writing its file. The record must be durable before that file
    /// replaces the dump, or a recovery would not recognise the file.
    pub fn seal_save(&self, checksum: u64, stamp: Stamp) {
        self.after_flush(|writer| writer.seal_save(checksum, stamp));
        self.sync();
    }

    /// Records the end of a save. `in_place` is the checksum of the last file that the mount renamed into place.
    pub fn end_save(&self, in_place: Option<u64>) {
        self.after_flush(|writer| writer.end_save(in_place));
    }

    /// Turns the journal into a rescue file, which outlives the mount unless a save succeeds. A journal that is not up
    /// to date is rewritten to the first of `paths` that works. Returns `None` if the mount has never had an edit.
    pub(crate) fn keep(&self, paths: &[PathBuf]) -> Result<Option<PathBuf>> {
        self.after_flush(|writer| writer.keep(paths))
    }

    /// Stops appending to the rescue file, so that discarding the edits afterwards does not remove them from it.
    pub(crate) fn leave_rescue(&self) {
        self.after_flush(JournalWriter::leave_rescue);
    }

    /// Stops journalling, and removes the file unless it is a rescue file.
    pub(crate) fn close(&self) {
        self.queue.lock().clear();
        self.writer.lock().close();
    }

    pub fn take_warnings(&self) -> Vec<String> {
        std::mem::take(&mut self.warnings.lock())
    }
}
