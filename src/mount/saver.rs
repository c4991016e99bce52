//! The thread that saves. Requests that arrive during a save share the next one.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::{Duration, Instant};

use super::service::Service;
use super::surroundings;
use crate::store::Frozen;
use crate::store::save::{Destination, SaveError};
use crate::text::time::now_ms;

/// How often save points are looked at.
const TICK: Duration = Duration::from_millis(200);
/// After a failure, save points rest this long, as a server's do.
const RETRY_DELAY: Duration = Duration::from_secs(5);

/// Whether a file was written.
pub type Saved = Result<bool, SaveError>;

pub struct Job {
    pub force: bool,
    /// Write a copy there, not the mount's own file.
    pub to: Option<PathBuf>,
    pub done: Box<dyn FnOnce(Saved) + Send>,
}

pub struct Saver(Sender<Option<Job>>);

pub struct Worker {
    jobs: Receiver<Option<Job>>,
    destination: Destination,
    last_save: Instant,
    last_failure: Option<Instant>,
}

impl Saver {
    pub fn new(destination: Destination) -> (Self, Worker) {
        let (sender, jobs) = channel();
        (Self(sender), Worker { jobs, destination, last_save: Instant::now(), last_failure: None })
    }

    /// Returns whether the job has to wait for a save that is under way.
    pub fn request(&self, service: &Service, job: Job) -> bool {
        // Under the lock, so that no status can miss a save that was asked for.
        let status = &mut service.tree.lock().status;
        status.scheduled |= self.0.send(Some(job)).is_ok();
        status.saving
    }

    pub fn start(&self, service: &Service, force: bool, to: Option<PathBuf>) -> Receiver<Saved> {
        let (sender, outcome) = channel();
        self.request(service, Job { force, to, done: Box::new(move |saved| drop(sender.send(saved))) });
        outcome
    }

    pub fn save_and_wait(&self, service: &Service, force: bool) -> Saved {
        self.start(service, force, None).recv().unwrap_or_else(|_| Err(stopped()))
    }

    /// Ends the thread, and with it the lock on the dump.
    pub fn stop(&self) {
        let _ = self.0.send(None);
    }
}

pub fn stopped() -> SaveError {
    SaveError::Refused("the mount is ending".into())
}

impl Worker {
    pub fn run(mut self, service: &Service) {
        let patience = if service.options.save_points.is_empty() { Duration::MAX } else { TICK };
        loop {
            let first = match self.jobs.recv_timeout(patience) {
                Ok(Some(job)) => Some(job),
                Err(RecvTimeoutError::Timeout) if self.is_due(service) => None,
                Err(RecvTimeoutError::Timeout) => continue,
                Ok(None) | Err(RecvTimeoutError::Disconnected) => return,
            };
            if !self.serve(service, first) {
                return;
            }
        }
    }

    fn is_due(&self, service: &Service) -> bool {
        let (dirty, waited) = (service.tree.lock().store.dirty(), self.last_save.elapsed().as_secs());
        let is_resting = self.last_failure.is_some_and(|at| at.elapsed() < RETRY_DELAY) || service.is_discarding();
        dirty > 0
            && !is_resting
            && service.options.save_points.iter().any(|point| waited >= point.seconds && dirty >= point.edits)
    }

    /// Serves every waiting job from one freeze. Returns whether to go on.
    fn serve(&mut self, service: &Service, first: Option<Job>) -> bool {
        let is_save_point = first.is_none();
        service.await_closes();
        let (frozen, waiting) = {
            let mut tree = service.tree.lock();
            (tree.status.saving, tree.status.scheduled) = (true, false);
            (tree.store.freeze(), self.jobs.try_iter().collect::<Vec<_>>())
        };
        let goes_on = waiting.iter().all(Option::is_some);
        let (copies, saves): (Vec<Job>, Vec<Job>) =
            first.into_iter().chain(waiting.into_iter().flatten()).partition(|job| job.to.is_some());
        let progress = service.tree.lock().status.written.clone();
        let mut answers: Vec<(Job, Saved)> = Vec::new();
        for job in copies {
            progress.store(0, Ordering::Relaxed);
            let copy = |to: &PathBuf| {
                guarded(|| self.destination.save_copy(&frozen.data, to, job.force, &progress).map(|()| true))
            };
            let saved = job.to.as_ref().map_or(Ok(false), copy);
            answers.push((job, saved));
        }
        let force = saves.iter().any(|job| job.force);
        progress.store(0, Ordering::Relaxed);
        let saved = if is_save_point || !saves.is_empty() { self.save(service, frozen, force) } else { Ok(false) };
        service.tree.lock().status.saving = false;
        answers.extend(saves.into_iter().map(|job| (job, saved.clone())));
        answers.into_iter().for_each(|(job, saved)| (job.done)(saved));
        goes_on
    }

    fn save(&mut self, service: &Service, frozen: Frozen, force: bool) -> Saved {
        let (started, progress) = (Instant::now(), service.tree.lock().status.written.clone());
        let saved = match service.has_panicked.load(Ordering::SeqCst) {
            true => Err(SaveError::Refused("rdbfs met a bug, so it leaves the dump alone".into())),
            false => guarded(|| self.destination.save(&frozen, force, &progress)),
        };
        let path = &self.destination.path;
        let warnings =
            if matches!(saved, Ok(true)) { surroundings::warnings(path, &frozen.data.snapshot) } else { Vec::new() };
        let mut tree = service.tree.lock();
        tree.status.last_error = saved.as_ref().err().map(SaveError::to_string);
        self.last_failure = saved.is_err().then(Instant::now);
        match &saved {
            Ok(written) => {
                tree.store.mark_saved(frozen);
                self.last_save = Instant::now();
                if *written {
                    (tree.status.lastsave, tree.status.saves) = (now_ms() / 1000, tree.status.saves + 1);
                    *service.saved_checksum.lock() = self.destination.checksum;
                    log::info!("saved {} in {:.3} s", path.display(), started.elapsed().as_secs_f64());
                }
                warnings.into_iter().for_each(|warning| tree.notices.warn(warning));
            }
            Err(error) => log::error!("the save failed, and every edit is kept: {error}"),
        }
        saved
    }
}

/// A bug while saving fails that save; the temporary file goes as the stack unwinds.
fn guarded(save: impl FnOnce() -> Saved) -> Saved {
    catch_unwind(AssertUnwindSafe(save))
        .unwrap_or_else(|_| Err(SaveError::Refused("rdbfs met a bug while saving".into())))
}
