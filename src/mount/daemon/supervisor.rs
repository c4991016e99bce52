//! The life cycle of a mount, from its first request until its process exits. The supervisor runs on the main thread.
//! It receives an [`MountEvent`] for everything that happens, and runs the saves.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender};
use std::time::{Duration, Instant};

use super::log_file::MountLog;
use super::mount_point::MadeDir;
use super::saver::Saver;
use crate::failure::{Failure, Result};
use crate::mount::fuse::kernel;
use crate::mount::recovery::journals;
use crate::mount::service::Service;
use crate::mount::service::events::{FailedSave, MountEvent, Outlook, SavePurpose, SaveRequest, UnmountMode};
use crate::mount::table;

const RETRY_DELAY: Duration = Duration::from_secs(60);
const LEFTOVERS_NAMED: usize = 20;

/// ```text
/// Serving ──signal──▶ Signalled ──edits are safe──▶ Ended
///   │  ▲                  │ they are not              ▲
///   │  └──────────────────┘                           │
///   └──detached──▶ Detached ──edits are safe──────────┘
///                   │    ▲ they are not: again in a minute
///                   └────┘
/// ```
enum Lifecycle {
    Serving,
    Signalled,
    /// The filesystem is unmounted. The process keeps running for as long as it has the only copy of some edits.
    Detached {
        next_try: Instant,
        failure: Option<Failure>,
    },
    /// The edits are safe. The process stays until its invalidations have reached the kernel and it has answered the
    /// `unmount` commands, whose own system call may take a long time.
    Ended {
        ending: Result<()>,
        is_drained: bool,
    },
}

pub(crate) struct Supervisor {
    service: Arc<Service>,
    events: Receiver<MountEvent>,
    device: String,
    lifecycle: Lifecycle,
    /// The saver, which holds the lock on the dump. It is `None` if the mount is read-only or has ended.
    saver: Option<Saver>,
    made_dir: Option<MadeDir>,
    /// The log file to remove after a clean unmount. It is `None` if we log to standard error, or if it describes a
    /// bug.
    log: Option<MountLog>,
    jobs: Vec<SaveRequest>,
    unmounts: Vec<UnmountMode>,
    awaiting_end: Vec<Sender<Result<()>>>,
}

impl Supervisor {
    pub(crate) fn new(
        service: Arc<Service>,
        events: Receiver<MountEvent>,
        device: String,
        saver: Option<Saver>,
        made_dir: Option<MadeDir>,
        log: Option<MountLog>,
    ) -> Self {
        let lifecycle = Lifecycle::Serving;
        let (jobs, unmounts, awaiting_end) = (Vec::new(), Vec::new(), Vec::new());
        Self { service, events, device, lifecycle, saver, made_dir, log, jobs, unmounts, awaiting_end }
    }

    /// Handles events until the mount is over, and returns how it ended.
    pub(crate) fn run(mut self) -> Result<()> {
        loop {
            self.await_events();
            self.serve_jobs();
            let is_due = self.deadline().is_some_and(|deadline| deadline <= Instant::now());
            match (&self.lifecycle, &mut self.saver) {
                (Lifecycle::Serving, Some(saver)) if is_due => {
                    // Ignore a failure here: the log and the status report it.
                    let _ = saver.save_now();
                }
                (Lifecycle::Signalled, _) => self.try_to_end(),
                (Lifecycle::Detached { .. }, _) if is_due => self.try_to_end(),
                _ => {}
            }
            self.tell_ending();
            if let Lifecycle::Ended { ending, is_drained: true } = &self.lifecycle
                && self.unmounts.is_empty()
            {
                return ending.clone();
            }
        }
    }

    fn is_discarding(&self) -> bool {
        self.unmounts.contains(&UnmountMode::Discarding)
    }

    /// The time at which the supervisor has work to do even if no event arrives.
    fn deadline(&self) -> Option<Instant> {
        match &self.lifecycle {
            Lifecycle::Serving if !self.is_discarding() => self.saver.as_ref()?.next_save_point(),
            Lifecycle::Detached { next_try, .. } => Some(*next_try),
            _ => None,
        }
    }

    /// Waits for an event or the deadline, and then handles all queued events.
    fn await_events(&mut self) {
        let mut next = match self.deadline() {
            Some(deadline) => self.events.recv_timeout(deadline.saturating_duration_since(Instant::now())).ok(),
            None => self.events.recv().ok(),
        };
        while let Some(event) = next {
            self.take(event);
            next = self.events.try_recv().ok();
        }
    }

    fn take(&mut self, event: MountEvent) {
        match event {
            MountEvent::Save(job) => self.jobs.push(job),
            MountEvent::Edited => {}
            MountEvent::Bug => self.survive_bug(),
            MountEvent::Signal(signal) => {
                log::info!("ending on signal {signal}");
                match &mut self.lifecycle {
                    Lifecycle::Serving => self.lifecycle = Lifecycle::Signalled,
                    Lifecycle::Detached { next_try, .. } => *next_try = Instant::now(),
                    Lifecycle::Signalled | Lifecycle::Ended { .. } => {}
                }
            }
            MountEvent::Detached => {
                if matches!(self.lifecycle, Lifecycle::Serving | Lifecycle::Signalled) {
                    self.lifecycle = Lifecycle::Detached { next_try: Instant::now(), failure: None };
                }
            }
            MountEvent::UnmountBegan(unmount, _in_force) => self.unmounts.push(unmount),
            MountEvent::UnmountEnded(unmount) => {
                if let Some(place) = self.unmounts.iter().position(|other| *other == unmount) {
                    self.unmounts.remove(place);
                }
            }
            MountEvent::AwaitEnd(sender) => self.awaiting_end.push(sender),
            MountEvent::Drained => {
                if let Lifecycle::Ended { is_drained, .. } = &mut self.lifecycle {
                    *is_drained = true;
                }
            }
        }
    }

    fn serve_jobs(&mut self) {
        let mut wanted = Vec::new();
        for job in std::mem::take(&mut self.jobs) {
            let answer = if self.saver.is_none() {
                Err(FailedSave::mount_has_ended())
            } else if job.purpose == SavePurpose::BeforeUmount && self.is_discarding() {
                Ok(false)
            } else {
                wanted.push(job);
                continue;
            };
            self.service.info.saves.lock().scheduled -= 1;
            (job.done)(answer);
        }
        if let Some(saver) = &mut self.saver
            && !wanted.is_empty()
        {
            saver.serve(wanted);
        }
    }

    fn survive_bug(&mut self) {
        self.log = None;
        if let Some(saver) = &mut self.saver {
            saver.has_met_bug = true;
        }
        let text = match self.rescue_unsaved() {
            Ok(Some(file)) => format!("after a bug in rdbfs, {}", journals::advice(&file)),
            Ok(None) => "rdbfs met a bug; there were no unsaved edits".into(),
            Err(failure) => {
                format!("after a bug in rdbfs, the unsaved edits could not be rescued: {}", failure.message)
            }
        };
        self.service.warn(text);
    }

    fn rescue_unsaved(&self) -> Result<Option<std::path::PathBuf>> {
        let frozen = self.service.tree.lock().store().freeze();
        if frozen.has_changes() { self.service.rescue() } else { Ok(None) }
    }

    fn try_to_end(&mut self) {
        self.settle_files();
        let was_read_only = {
            let mut tree = self.service.lock_between_replacements(0);
            tree.set_read_only(Some("it is being unmounted".into()))
        };
        match (self.secure_edits(), &self.lifecycle) {
            (Ok(ending), _) => self.end(ending),
            (Err(failure), Lifecycle::Detached { .. }) => {
                log::error!(
                    "{}; trying again in a minute, so free some disk space and do not kill this process",
                    failure.message
                );
                self.service.handover.release(false, false);
                let failure = Some(failure.advise("the mount's process keeps trying, so free some disk space"));
                self.lifecycle = Lifecycle::Detached { next_try: Instant::now() + RETRY_DELAY, failure };
            }
            (Err(failure), _) => {
                log::error!("{}; staying mounted", failure.message);
                self.service.tree.lock().set_read_only(was_read_only);
                self.service.handover.release(false, true);
                self.lifecycle = Lifecycle::Serving;
            }
        }
    }

    /// Commits the files that were created but never written, and warns of the files that cannot be saved.
    fn settle_files(&self) {
        self.service.closes.await_all();
        // Ignore the error here: a refusal is recorded among the notices.
        let _ = self.service.call(|tree, call| tree.settle_unfilled(call));
        let leftovers = self.service.call(|tree, call| Ok(tree.leftovers(call))).unwrap_or_default();
        if leftovers.is_empty() {
            return;
        }
        let (named, others) = leftovers.split_at(leftovers.len().min(LEFTOVERS_NAMED));
        let more = if others.is_empty() { String::new() } else { format!(" and {} more", others.len()) };
        self.service.warn(format!("scratch or unclosed files were not saved: {}{more}", named.join(", ")));
    }

    /// Saves the edits, or else writes a rescue file. The outer error means that the edits are still only in memory.
    fn secure_edits(&mut self) -> Result<Result<()>> {
        if self.is_discarding() {
            return Ok(Ok(()));
        }
        let Some(Err(failed)) = self.saver.as_mut().map(Saver::save_now) else { return Ok(Ok(())) };
        // Except after a bug, rescue the saved edits too: if a save fails with nothing unsaved, the saved file is gone.
        let rescued = if failed.outlook == Outlook::AfterBug { self.rescue_unsaved() } else { self.service.rescue() };
        let failure = Failure::from(failed.error);
        match rescued {
            Ok(Some(file)) => Ok(Err(failure.advise(journals::advice(&file)))),
            Ok(None) => Ok(Err(failure)),
            Err(also) => Err(failure.advise(format!("nor could the edits be rescued: {}", also.message))),
        }
    }

    fn end(&mut self, ending: Result<()>) {
        if let Some(journal) = &self.service.journal {
            journal.close();
        }
        for mount in table::all().into_iter().rev() {
            // Once the connection has ended, the device number may be another mount's.
            if mount.device == self.device
                && !kernel::has_ended(&self.service.connection)
                && let Err(error) = kernel::detach(&mount.dir, true)
            {
                log::error!("{error}");
            }
        }
        self.saver = None;
        self.made_dir = None;
        self.service.handover.release(ending.is_ok(), false);
        // After a signal, do not delay the shutdown for the index, which is only a cache.
        if matches!(self.lifecycle, Lifecycle::Signalled) {
            self.service.info.abandon_index();
        }
        self.service.info.await_index();
        match &ending {
            Ok(()) => log::info!("unmounted"),
            Err(failure) => log::error!("{}", failure.message),
        }
        if let Some(log) = self.log.as_ref().filter(|_| ending.is_ok()) {
            log.remove();
        }
        self.lifecycle = Lifecycle::Ended { ending, is_drained: false };
        let service = self.service.clone();
        self.service.cache.when_drained(move || service.announce(MountEvent::Drained));
    }

    fn tell_ending(&mut self) {
        let ending = match &self.lifecycle {
            Lifecycle::Ended { ending, .. } => ending.clone(),
            Lifecycle::Detached { failure: Some(failure), .. } => Err(failure.clone()),
            _ => return,
        };
        for sender in self.awaiting_end.drain(..) {
            let _ = sender.send(ending.clone());
        }
    }
}
