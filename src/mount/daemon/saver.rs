//! Saving for a mount. Requests that arrive during a save share the next one.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use crate::mount::service::Service;
use crate::mount::service::events::{FailedSave, Outlook, SavePurpose, SaveRequest, Saved};
use crate::output::atomic::SaveError;
use crate::output::disk::Disk;
use crate::output::objects::AnyDisk;
use crate::output::{hazards, indexing};
use crate::store::Frozen;
use crate::store::save::Destination;
use crate::text::time::now_ms;

/// How long save points pause after a failed save, as they do in a Redis server.
const RETRY_DELAY: Duration = Duration::from_secs(5);

pub(crate) struct Saver {
    service: Arc<Service>,
    destination: Destination,
    last_save: Instant,
    last_failure: Option<Instant>,
    pub(crate) has_met_bug: bool,
}

impl Saver {
    pub(crate) fn new(service: Arc<Service>, mut destination: Destination) -> Self {
        if let Some(journal) = service.journal.clone() {
            destination.before_rename = Some(Box::new(move |checksum, stamp| journal.seal_save(checksum, stamp)));
        }
        Self { service, destination, last_save: Instant::now(), last_failure: None, has_met_bug: false }
    }

    /// The time at which a save point is due if no more edits come. This also sets `watched_edits`, so that the
    /// supervisor wakes up when the next save point's number of edits is reached.
    pub(crate) fn next_save_point(&self) -> Option<Instant> {
        let points = &self.service.options.save_points;
        if points.is_empty() || self.has_met_bug {
            return None;
        }
        let tree = self.service.tree.lock();
        let dirty = tree.store().dirty();
        let unreached = points.iter().map(|point| point.edits.max(1)).filter(|edits| *edits > dirty);
        self.service.watched_edits.store(unreached.min().unwrap_or(u64::MAX), Ordering::Relaxed);
        drop(tree);

        let reached = points.iter().filter(|point| point.edits.max(1) <= dirty);
        let due = self.last_save.checked_add(Duration::from_secs(reached.map(|point| point.seconds).min()?))?;
        Some(self.last_failure.map_or(due, |failure| due.max(failure + RETRY_DELAY)))
    }

    /// Runs all the scheduled saves on one frozen state.
    pub(crate) fn serve(&mut self, jobs: Vec<SaveRequest>) {
        let asker = if let [only] = &jobs[..] { only.asker } else { 0 };
        let frozen = self.begin(asker, jobs.len());
        let (mut answers, mut saves) = (Vec::new(), Vec::new());
        for job in jobs {
            match &job.purpose {
                SavePurpose::Copy(path) => answers.push((self.copy(&frozen, path, job.force), job)),
                SavePurpose::Save | SavePurpose::BeforeUmount => saves.push(job),
            }
        }
        if !saves.is_empty() {
            let saved = self.save(frozen, saves.iter().any(|job| job.force));
            answers.extend(saves.into_iter().map(|job| (saved.clone(), job)));
        }
        self.end();
        for (saved, job) in answers {
            (job.done)(saved);
        }
    }

    pub(crate) fn save_now(&mut self) -> Saved {
        let frozen = self.begin(0, 0);
        let saved = self.save(frozen, false);
        self.end();
        saved
    }

    fn begin(&self, asker: u32, job_count: usize) -> Frozen {
        let mut saves = self.service.info.saves.lock();
        saves.is_under_way = true;
        saves.scheduled -= job_count;
        drop(saves);
        self.service.closes.await_all();
        self.service.lock_between_replacements(asker).store().begin_save()
    }

    fn end(&self) {
        if let Some(journal) = &self.service.journal {
            journal.end_save(self.destination.checksum);
        }
        self.service.pass_on_journal_warnings();
        self.service.info.saves.lock().is_under_way = false;
    }

    fn copy(&mut self, frozen: &Frozen, path: &std::path::Path, force: bool) -> Saved {
        let written = &self.service.info.written;
        written.store(0, Ordering::Relaxed);
        match guarded(|| self.destination.save_copy(&frozen.data, path, force, written)) {
            Ok(()) => Ok(true),
            Err(error) => Err(self.failed(frozen, error)),
        }
    }

    fn save(&mut self, frozen: Frozen, force: bool) -> Saved {
        let (service, started) = (self.service.clone(), Instant::now());
        service.info.written.store(0, Ordering::Relaxed);
        if frozen.has_changes() {
            service.info.abandon_index();
        }
        let result = if self.has_met_bug {
            Err(SaveError::Refused("rdbfs met a bug, so it will not write to the dump".into()))
        } else {
            guarded(|| self.destination.save(&frozen, force, &service.info.written))
        };
        service.info.saves.lock().last_error = result.as_ref().err().map(SaveError::to_string);
        let is_written = match result {
            Ok(is_written) => is_written,
            Err(error) => {
                log::error!("the save failed, and every edit is kept: {error}");
                self.last_failure = Some(Instant::now());
                return Err(self.failed(&frozen, error));
            }
        };
        self.last_failure = None;
        self.last_save = Instant::now();
        if is_written {
            log::info!("saved {} in {:.3} s", self.destination.path.display(), started.elapsed().as_secs_f64());
            for hazard in hazards::around(&self.destination.path) {
                service.warn(hazard);
            }
            if service.options.index
                && let Ok(Some(indexing)) = indexing::start(&self.destination.path, self.destination.had_index_beside)
            {
                service.info.saves.lock().indexing = Arc::downgrade(&indexing);
            }
        }
        let stamp = AnyDisk.stamp(&self.destination.path).ok().flatten();
        let mut tree = service.tree.lock();
        tree.mark_saved(frozen);
        if is_written {
            let mut saves = service.info.saves.lock();
            saves.lastsave = now_ms() / 1000;
            saves.count += 1;
            saves.stamp = stamp;
        }
        Ok(is_written)
    }

    fn failed(&self, frozen: &Frozen, error: SaveError) -> FailedSave {
        let snapshot = &frozen.data.snapshot;
        let outlook = if self.has_met_bug {
            Outlook::AfterBug
        } else if let Some(why) = error.of_source() {
            if why.is_passing() { Outlook::MayWorkLater } else { Outlook::OriginalUnreadable }
        } else if snapshot.input.check().is_err() || snapshot.input.has_crc_mismatch() || snapshot.damage().is_some() {
            Outlook::OriginalUnreadable
        } else {
            Outlook::MayWorkLater
        };
        FailedSave { error, outlook }
    }
}

/// Turns a panic during a save into a failure of that save. Unwinding removes the temporary file.
fn guarded<T>(save: impl FnOnce() -> Result<T, SaveError>) -> Result<T, SaveError> {
    catch_unwind(AssertUnwindSafe(save))
        .unwrap_or_else(|_| Err(SaveError::Refused("rdbfs met a bug while saving".into())))
}
