//! Writes a journal's file, and keeps track of the states that the file describes.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::encode::StateDiff;
use super::format::{self, FIRST_FRAME, INCOMPLETE_AT, JournalHeader, KEPT, MAGIC, PARTIAL, VERSION, record};
use super::frames::{self, Length, TooLong};
use super::gap::GapMarker;
use crate::output::disk::{Disk, RealDisk, Stamp};
use crate::rdb::deferred::{Deferred, without_waiting};
use crate::rdb::{Error, Format, Result, Writer};
use crate::store::State;
use crate::sys::filesystem::directory_of;
use crate::text::names::key_path;

/// The journal is rewritten once it exceeds twice the size of a rewritten one by this many bytes.
const SLACK: u64 = 64 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum WriteMode {
    /// Give up on anything that may take long.
    Quick,
    Patient,
}

/// Whether the edits so far would survive a power cut.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Synced {
    Durable,
    TurnedOff,
    Failed,
}

/// What to do about a key whose value cannot be read from the dump any more.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Unreadable {
    Fail,
    Name,
}

struct Save {
    data: State,
    /// The number of `EDITS` records that the save includes.
    edits: u64,
    /// The checksum and stamp of the saved file, once it is completely written.
    sealed: Option<(u64, Stamp)>,
}

/// An open journal file. Its lock tells other processes that its mount is alive.
struct OpenJournal {
    file: Arc<File>,
    path: PathBuf,
    format: Format,
    end: u64,
    /// The file's size when it was last rewritten.
    least: u64,
    edits: u64,
    knows_original: bool,
    is_name_synced: Arc<AtomicBool>,
}

impl OpenJournal {
    fn append(&mut self, tag: u8, length: Length, write: impl FnOnce(&mut Writer<'_>) -> Result<()>) -> Result<()> {
        let record = |out: &mut Writer<'_>| {
            out.byte(tag)?;
            // A bug in encoding one key must not take the mount, or the other keys, with it.
            catch_unwind(AssertUnwindSafe(|| write(out))).unwrap_or_else(|_| Err(Error::invalid("rdbfs met a bug")))
        };
        match frames::append(&self.file, self.end, (self.format, length), record) {
            Ok(end) => self.end = end,
            Err(error) => {
                // If this fails too, what is left is a torn last record.
                let _ = self.file.set_len(self.end);
                return Err(error);
            }
        }
        self.edits += u64::from(tag == record::EDITS);
        Ok(())
    }

    /// Appends all changes as one record, so that a recovery gets either all of them or none.
    fn append_step(&mut self, step: &StateDiff<'_>) -> Result<()> {
        if !self.knows_original
            && let Ok(ending) = step.after.snapshot.ending()
        {
            self.append(record::ORIGINAL, step.length, |out| out.i64_le(ending.checksum as i64))?;
            self.knows_original = true;
        }
        self.append(record::EDITS, step.length, |out| {
            for change in step.changes() {
                step.write_change(out, &change)?;
            }
            if step.after.has_functions_of(step.before) { Ok(()) } else { step.write_functions(out) }
        })
    }

    /// Appends a record per key, so that a key which cannot be read is the only one that is lost.
    fn append_step_naming_losses(&mut self, step: &StateDiff<'_>) -> Result<()> {
        self.append_step(&StateDiff { before: step.after, ..*step })?;
        for change in step.changes() {
            let Err(error) = self.append(record::EDITS, Length::Any, |out| step.write_change(out, &change)) else {
                continue;
            };
            // If the dump is still readable, the I/O error came from writing the journal.
            if error.io().is_some() && step.after.snapshot.input.check().is_ok() {
                return Err(error);
            }
            if let Some(key) = change.after.as_ref() {
                log::error!("the edit of {} could not be rescued: {error}", key_path(key.db, &key.name));
            }
            self.append(record::EDITS, Length::Any, |out| step.write_lost(out, &change))?;
        }
        if !step.after.has_functions_of(step.before)
            && let Err(error) = self.append(record::EDITS, Length::Any, |out| step.write_functions(out))
        {
            log::error!("the functions could not be rescued: {error}");
            self.mark_incomplete();
        }
        Ok(())
    }

    fn append_sealed(&mut self, edits: u64, checksum: u64) -> Result<()> {
        self.append(record::SEALED, Length::Any, |out| {
            out.length(edits)?;
            out.i64_le(checksum as i64)
        })
    }

    fn append_saved(&mut self, edits: u64, stamp: Stamp) -> Result<()> {
        let has_every_edit = edits == self.edits;
        self.append(record::SAVED, Length::Any, |out| {
            format::write_stamp(out, stamp)?;
            out.byte(has_every_edit.into())
        })
    }

    fn is_deleted(&self) -> bool {
        self.file.metadata().is_ok_and(|found| found.nlink() == 0)
    }

    /// Marks the journal as lacking edits, and returns whether the mark could be written.
    fn mark_incomplete(&self) -> bool {
        self.file.write_all_at(&[1], INCOMPLETE_AT).is_ok()
    }

    fn remove(self) {
        // Without the sync, edits that were discarded could be back after a power cut.
        if let Err(error) = fs::remove_file(&self.path).and_then(|()| sync_directory_of(&self.path)) {
            log::warn!("cannot remove {}: {error}", self.path.display());
        }
    }
}

/// An fsync of the journal that can run without holding the journal's lock.
pub(crate) struct PendingSync {
    file: Arc<File>,
    path: PathBuf,
    is_name_synced: Arc<AtomicBool>,
}

impl PendingSync {
    pub(crate) fn run(self) -> io::Result<()> {
        self.file.sync_data()?;
        if !self.is_name_synced.load(Ordering::Relaxed) {
            sync_directory_of(&self.path)?;
            self.is_name_synced.store(true, Ordering::Relaxed);
        }
        Ok(())
    }
}

pub(crate) struct JournalWriter {
    header: JournalHeader,
    /// The path for the journal, or `None` if journalling is turned off.
    home: Option<PathBuf>,
    /// The open file, which is created at the first edit.
    log: Option<OpenJournal>,
    /// Whether an edit is missing from the file, in which case no later one can be appended.
    is_behind: bool,
    gap: GapMarker,
    /// Whether the file has become a rescue file. It is still appended to, and outlives the mount unless a save
    /// succeeds.
    is_kept: bool,
    has_had_edits: bool,
    now: State,
    saved: Option<Save>,
    saving: Option<Save>,
    pub(crate) warnings: Vec<String>,
}

impl JournalWriter {
    pub(crate) fn new(header: JournalHeader, now: State, home: Option<PathBuf>, gap: GapMarker) -> Self {
        Self {
            header,
            home,
            log: None,
            is_behind: false,
            gap,
            is_kept: false,
            has_had_edits: false,
            now,
            saved: None,
            saving: None,
            warnings: Vec::new(),
        }
    }

    /// Journals the changes up to `data`. Returns false and does nothing if that is too slow for [`WriteMode::Quick`].
    pub(crate) fn record(&mut self, data: &State, mode: WriteMode) -> bool {
        if self.log.as_ref().is_some_and(OpenJournal::is_deleted) {
            self.log = None;
        }
        let is_written = !self.is_behind && (self.log.is_some() || self.home.is_some());
        let needs_new_file = is_written && self.log.as_ref().is_none_or(|log| is_bloated(log, data));
        if needs_new_file && mode == WriteMode::Quick {
            return false;
        }
        let mut result = Ok(());
        if let Some(log) = self.log.as_mut().filter(|_| is_written) {
            let saves: Vec<&State> = self.saved.iter().chain(&self.saving).map(|save| &save.data).collect();
            let length = if mode == WriteMode::Quick { Length::Short } else { Length::Any };
            let step = StateDiff { before: &self.now, after: data, saves: &saves, length };
            result = if mode == WriteMode::Quick {
                without_waiting(|| log.append_step(&step))
            } else {
                log.append_step(&step)
            };
            if result.as_ref().is_err_and(is_only_slow) {
                return false;
            }
        }
        self.now = data.clone();
        self.has_had_edits = true;
        match result {
            Err(error) => self.fall_behind(&error),
            Ok(()) if needs_new_file => self.renew(),
            Ok(()) => {}
        }
        if self.log.is_none() {
            self.gap.set();
        }
        true
    }

    /// Rewrites the journal at its current or usual path. If that fails, the old file stays in use if it is up to date.
    fn renew(&mut self) {
        let Some(path) = self.log.as_ref().map(|log| log.path.clone()).or(self.home.clone()) else { return };
        match (self.write_anew(&path, Unreadable::Fail), &mut self.log) {
            (Ok(()), _) => {}
            (Err(error), Some(log)) if !self.is_behind => {
                log::warn!("cannot shorten {}: {error}", path.display());
                log.least = log.end;
            }
            (Err(error), _) => self.fall_behind(&error),
        }
    }

    fn fall_behind(&mut self, error: &Error) {
        if !self.log.as_ref().is_some_and(OpenJournal::mark_incomplete) {
            self.gap.set();
        }
        if !self.is_behind {
            let path = self.log.as_ref().map(|log| &log.path).or(self.home.as_ref()).cloned().unwrap_or_default();
            self.warnings.push(format!(
                "cannot write the journal {}: {error}; editing goes on, but a crash would lose what is not saved",
                path.display()
            ));
        }
        self.is_behind = true;
    }

    /// Replaces the file with one that holds only the states that matter: those of the saves, and the current one.
    fn write_anew(&mut self, path: &Path, unreadable: Unreadable) -> Result<()> {
        let partial = path.with_extension(PARTIAL);
        let file = File::options().read(true).write(true).create_new(true).mode(0o600).open(&partial)?;
        // Some network filesystems have no locks.
        let _ = file.try_lock();
        let mut log = OpenJournal {
            file: Arc::new(file),
            path: path.into(),
            format: self.header.format,
            end: FIRST_FRAME,
            least: 0,
            edits: 0,
            knows_original: false,
            is_name_synced: Arc::default(),
        };
        let written = self.fill(&mut log, unreadable).and_then(|counts| {
            // An fsync may have promised that the old file is durable, so its replacement must be durable too.
            if self.log.is_some() {
                log.file.sync_data()?;
            }
            fs::rename(&partial, path)?;
            Ok(counts)
        });
        let counts = written.inspect_err(|_| drop(fs::remove_file(&partial)))?;
        for (save, edits) in self.saved.iter_mut().chain(&mut self.saving).zip(counts) {
            save.edits = edits;
        }
        log.least = log.end;
        self.is_behind = false;
        self.gap.clear();
        match self.log.replace(log) {
            Some(old) if old.path != path => old.remove(),
            Some(_) => sync_directory_of(path)?,
            None => {}
        }
        Ok(())
    }

    /// Writes a new journal's content, and returns how many `EDITS` records each save includes.
    fn fill(&self, log: &mut OpenJournal, unreadable: Unreadable) -> Result<Vec<u64>> {
        log.file.write_all_at(&[MAGIC, &[VERSION, 0]].concat(), 0)?;
        log.append(record::HEADER, Length::Any, |out| self.header.write(out))?;
        let append = if unreadable == Unreadable::Name {
            OpenJournal::append_step_naming_losses
        } else {
            OpenJournal::append_step
        };
        let at_mount = self.now.at_mount();
        let (mut saves, mut counts): (Vec<&State>, Vec<u64>) = (Vec::new(), Vec::new());
        for (save, is_done) in [(&self.saved, true), (&self.saving, false)] {
            let Some(save) = save else { continue };
            let before = saves.last().copied().unwrap_or(&at_mount);
            append(log, &StateDiff { before, after: &save.data, saves: &saves, length: Length::Any })?;
            if let Some((checksum, stamp)) = save.sealed {
                log.append_sealed(log.edits, checksum)?;
                if is_done {
                    log.append_saved(log.edits, stamp)?;
                }
            }
            saves.push(&save.data);
            counts.push(log.edits);
        }
        let before = saves.last().copied().unwrap_or(&at_mount);
        append(log, &StateDiff { before, after: &self.now, saves: &saves, length: Length::Any })?;
        Ok(counts)
    }

    fn current_log(&mut self) -> Option<&mut OpenJournal> {
        if self.is_behind { None } else { self.log.as_mut() }
    }

    pub(crate) fn begin_save(&mut self) {
        self.saving =
            Some(Save { data: self.now.clone(), edits: self.log.as_ref().map_or(0, |log| log.edits), sealed: None });
    }

    pub(crate) fn seal_save(&mut self, checksum: u64, stamp: Stamp) {
        let Some(save) = &mut self.saving else { return };
        save.sealed = Some((checksum, stamp));
        let edits = save.edits;
        if let Some(Err(error)) = self.current_log().map(|log| log.append_sealed(edits, checksum)) {
            self.fall_behind(&error);
        }
    }

    pub(crate) fn end_save(&mut self, in_place: Option<u64>) {
        let Some(save) = self.saving.take() else { return };
        let Some((_, stamp)) = save.sealed.filter(|(checksum, _)| Some(*checksum) == in_place) else { return };
        if let Some(Err(error)) = self.current_log().map(|log| log.append_saved(save.edits, stamp)) {
            self.fall_behind(&error);
        }
        self.saved = Some(save);
        self.is_kept = false;
        if self.is_behind {
            self.renew();
        }
        // Remove a journal that is still behind: its edits are all saved, and it would not recognise the new dump.
        if self.is_behind
            && let Some(log) = self.log.take()
        {
            log.remove();
        }
    }

    pub(crate) fn pending_sync(&self) -> std::result::Result<PendingSync, Synced> {
        match &self.log {
            _ if self.is_behind => Err(Synced::Failed),
            Some(log) => Ok(PendingSync {
                file: log.file.clone(),
                path: log.path.clone(),
                is_name_synced: log.is_name_synced.clone(),
            }),
            None if self.home.is_some() => Err(Synced::Durable),
            None => Err(Synced::TurnedOff),
        }
    }

    /// Records the result of the latest [`PendingSync`].
    pub(crate) fn note_synced(&mut self, result: io::Result<()>) -> Synced {
        if let Err(error) = result {
            self.fall_behind(&error.into());
            return Synced::Failed;
        }
        Synced::Durable
    }

    pub(crate) fn keep(&mut self, paths: &[PathBuf]) -> Result<Option<PathBuf>> {
        if !self.has_had_edits {
            return Ok(None);
        }
        let mut failure = Error::invalid("there is no directory for a rescue file");
        let mut paths = paths.iter();
        loop {
            if let Some(log) = self.current_log() {
                match make_rescue(log) {
                    Ok(path) => {
                        self.is_kept = true;
                        return Ok(Some(path));
                    }
                    Err(error) => failure = error.into(),
                }
                self.is_behind = true;
            }
            let Some(path) = paths.next() else { return Err(failure) };
            if let Err(error) = self.write_anew(path, Unreadable::Name) {
                failure = error;
            }
        }
    }

    pub(crate) fn leave_rescue(&mut self) {
        if self.is_kept {
            self.log = None;
            self.is_kept = false;
            self.gap.close();
            // A new journal would get the same name as this rescue file when it is kept, and must not replace it.
            self.home = None;
        }
    }

    pub(crate) fn close(&mut self) {
        self.gap.close();
        self.home = None;
        if let Some(log) = self.log.take().filter(|_| !self.is_kept) {
            log.remove();
        }
    }
}

fn make_rescue(log: &mut OpenJournal) -> io::Result<PathBuf> {
    let path = log.path.with_extension(KEPT);
    log.file.sync_data()?;
    fs::rename(&log.path, &path)?;
    log.path = path;
    sync_directory_of(&log.path)?;
    Ok(log.path.clone())
}

fn is_bloated(log: &OpenJournal, data: &State) -> bool {
    log.end > SLACK + 2 * log.least.max(data.overlay.bytes + data.meter.bytes())
}

/// Whether a quick attempt failed only because it would have had to wait, or to write a long record.
fn is_only_slow(error: &Error) -> bool {
    Deferred::behind(error).is_some() || error.io().and_then(io::Error::get_ref).is_some_and(|it| it.is::<TooLong>())
}

fn sync_directory_of(path: &Path) -> std::io::Result<()> {
    RealDisk.sync_directory(directory_of(path))
}
