//! What the threads of one mount share. Every edit of the tree goes through [`Service::attempt`].

pub(crate) mod closes;
pub(crate) mod events;
pub(crate) mod notify;

use std::io;
use std::os::fd::OwnedFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Sender, channel};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::control::handover::Handover;
use super::control::status::{MountInfo, Status};
use super::options::MountOptions;
use super::recovery::journals;
use crate::failure::{Failure, Result};
use crate::index::Wait;
use crate::output::atomic::SaveError;
use crate::store::journal::{Journal, Synced};
use crate::sys::pool::Pool;
use crate::tree::long_names::LongNames;
use crate::tree::{self, Call, Cause, Ino, Refusal, Tree};
use closes::Closes;
use events::{MountEvent, SavePurpose, SaveRequest};
use notify::{KernelCache, StaleEntries};

const SLOW_THREADS: usize = 4;
/// The longest that a save waits for processes that have removed a name and may be about to create it again.
const LONGEST_GAP: Duration = Duration::from_millis(250);

/// The threads for slow work, which keep it off the request thread.
pub(crate) struct Workers {
    slow: Pool,
    journaling: Pool,
    cache: KernelCache,
}

impl Workers {
    pub(crate) fn start() -> io::Result<Self> {
        let (slow, journaling) = (Pool::start("slow", SLOW_THREADS)?, Pool::start("journal", 1)?);
        Ok(Self { slow, journaling, cache: KernelCache::start()? })
    }
}

pub(crate) struct Service {
    pub(crate) options: MountOptions,
    pub(crate) info: Arc<MountInfo>,
    /// Lock the tree directly only for a quick look. Anything that may edit it goes through [`Service::attempt`].
    pub(crate) tree: Mutex<Tree>,
    attempted: Condvar,
    /// The journal, or `None` if the mount is read-only.
    pub(crate) journal: Option<Arc<Journal>>,
    pub(crate) long_names: Arc<LongNames>,
    pub(crate) connection: OwnedFd,
    pub(crate) closes: Arc<Closes>,
    pub(crate) handover: Handover,
    pub(crate) slow: Pool,
    journaling: Pool,
    pub(crate) cache: KernelCache,
    events: Sender<MountEvent>,
    /// The number of unsaved edits at which to wake the supervisor. It is changed only under the tree's lock.
    pub(crate) watched_edits: AtomicU64,
}

/// The work to do after an attempt and before its reply: journal the edit, and invalidate the kernel's stale pages and names.
#[derive(Default)]
#[must_use]
pub(crate) struct FollowUp {
    has_edited: bool,
    stale: StaleEntries,
}

impl FollowUp {
    pub(crate) fn add(&mut self, mut later: Self) {
        self.has_edited |= later.has_edited;
        self.stale.contents.append(&mut later.stale.contents);
        self.stale.names.append(&mut later.stale.names);
    }

    pub(crate) fn is_empty(&self) -> bool {
        !self.has_edited && self.stale.is_empty()
    }
}

impl Service {
    pub(crate) fn new(
        options: MountOptions,
        (tree, info, journal): (Tree, Arc<MountInfo>, Option<Arc<Journal>>),
        workers: Workers,
        connection: OwnedFd,
        events: Sender<MountEvent>,
    ) -> Self {
        Self {
            options,
            info,
            long_names: tree.long_names(),
            tree: Mutex::new(tree),
            attempted: Condvar::new(),
            journal,
            connection,
            closes: Arc::default(),
            handover: Handover::default(),
            slow: workers.slow,
            journaling: workers.journaling,
            cache: workers.cache,
            events,
            watched_edits: AtomicU64::new(u64::MAX),
        }
    }

    pub(crate) fn is_writable(&self) -> bool {
        self.journal.is_some()
    }

    pub(crate) fn announce(&self, event: MountEvent) {
        // The supervisor listens until the process ends.
        let _ = self.events.send(event);
    }

    /// Makes one attempt at a call. If the tree refuses it, the refusal is recorded among the notices.
    pub(crate) fn attempt<T>(
        &self,
        operation: impl FnOnce(&mut Tree) -> tree::Result<T>,
    ) -> (tree::Result<T>, FollowUp) {
        let mut tree = self.tree.lock();
        let Ok(result) = catch_unwind(AssertUnwindSafe(|| tree.attempt(operation))) else {
            drop(tree);
            self.survive_panic();
            return (Err(Cause::Bug.into()), FollowUp::default());
        };
        if let Err(tree::Error::Refused(refusal)) = &result
            && !refusal.cause.is_routine()
        {
            tree.notices.refuse(refusal);
        }
        let effects = tree.take_effects();
        if effects.has_edited && tree.store().dirty() >= self.watched_edits.load(Ordering::Relaxed) {
            self.watched_edits.store(u64::MAX, Ordering::Relaxed);
            self.announce(MountEvent::Edited);
        }
        drop(tree);
        self.attempted.notify_all();

        self.cache.drop_attributes(&effects.stale_inodes);
        for preparation in effects.preparations {
            if let Wait::Work(work) = preparation {
                self.slow.run(work);
            }
        }
        let stale = StaleEntries { contents: effects.stale_contents, names: effects.stale_names };
        (result, FollowUp { has_edited: effects.has_edited, stale })
    }

    /// Calls `answer` once the edit is in the journal and the kernel has dropped its stale entries. That may happen on
    /// another thread. `locked` are the directories that the kernel has locked for the call.
    pub(crate) fn conclude(
        self: &Arc<Self>,
        follow_up: FollowUp,
        locked: [Ino; 2],
        answer: impl FnOnce() + Send + 'static,
    ) {
        let FollowUp { has_edited, stale } = follow_up;
        let service = self.clone();
        let notify = move || service.cache.drop_entries(stale, locked, answer);
        let Some(journal) = self.journal.as_ref().filter(|_| has_edited) else { return notify() };
        if self.options.sync {
            // The edit is already made, so a failed save cannot fail the call. The log and the status report it.
            return self.make_durable(0, move |_| notify());
        }
        if journal.try_flush() {
            self.pass_on_journal_warnings();
            return notify();
        }
        let (service, journal) = (self.clone(), journal.clone());
        self.journaling.run(move || {
            journal.flush();
            service.pass_on_journal_warnings();
            notify();
        });
    }

    /// Runs a call to its end, waiting between attempts. Use it only on a thread that may block.
    pub(crate) fn call<T>(
        self: &Arc<Self>,
        mut operation: impl FnMut(&mut Tree, &Call) -> tree::Result<T>,
    ) -> std::result::Result<T, Refusal> {
        let call = Call::default();
        tree::blocking(|| {
            let (result, follow_up) = self.attempt(|tree| operation(tree, &call));
            // Do not use `conclude` here: it may wait for the supervisor, which is one of our callers.
            if let Some(journal) = self.journal.as_ref().filter(|_| follow_up.has_edited) {
                if self.options.sync {
                    journal.sync();
                }
                journal.flush();
                self.pass_on_journal_warnings();
            }
            let (sender, notified) = channel::<()>();
            self.cache.drop_entries(follow_up.stale, [0; 2], move || drop(sender));
            let _ = notified.recv();
            result
        })
    }

    /// Makes the edits so far survive a power cut, by syncing the journal if that works, and otherwise by saving.
    pub(crate) fn make_durable(
        self: &Arc<Self>,
        asker: u32,
        done: impl FnOnce(std::result::Result<(), SaveError>) + Send + 'static,
    ) {
        let service = self.clone();
        self.journaling.run(move || {
            let synced = service.journal.as_ref().map_or(Synced::Durable, |journal| journal.sync());
            service.pass_on_journal_warnings();
            let is_waived = synced == Synced::TurnedOff && !service.options.journal && !service.options.sync;
            if synced == Synced::Durable || is_waived {
                return done(Ok(()));
            }
            service.save_then(asker, done);
        });
    }

    pub(crate) fn save_then(&self, asker: u32, done: impl FnOnce(std::result::Result<(), SaveError>) + Send + 'static) {
        self.request_save(SaveRequest::new(SavePurpose::Save, asker, move |saved| match saved {
            Ok(_) => done(Ok(())),
            Err(failed) => done(Err(failed.error)),
        }));
    }

    pub(crate) fn pass_on_journal_warnings(&self) {
        let Some(journal) = &self.journal else { return };
        for warning in journal.take_warnings() {
            self.warn(warning);
        }
    }

    pub(crate) fn warn(&self, text: String) {
        self.tree.lock().notices.warn(text);
    }

    /// Queues a save, and returns whether it has to wait for one that is already running.
    pub(crate) fn request_save(&self, job: SaveRequest) -> bool {
        let mut saves = self.info.saves.lock();
        saves.scheduled += 1;
        self.announce(MountEvent::Save(job));
        saves.is_under_way
    }

    /// Locks the tree at a moment when no process but `asker` is between removing a name and creating it again.
    pub(crate) fn lock_between_replacements(&self, asker: u32) -> MutexGuard<'_, Tree> {
        let latest = Instant::now() + LONGEST_GAP;
        let mut tree = self.tree.lock();
        while let Some(until) = tree.replacement_gap(asker).map(|until| until.min(latest))
            && Instant::now() < until
        {
            self.attempted.wait_until(&mut tree, until);
        }
        tree
    }

    pub(crate) fn status(&self) -> Status {
        let mut tree = self.tree.lock();
        tree.tidy();
        Status::of(&tree, &self.info)
    }

    /// Stops editing after a panic. The tree may be corrupt, so the edits go to a rescue file and never to the dump.
    pub(crate) fn survive_panic(&self) {
        self.tree.lock().set_read_only(Some(Cause::Bug.to_string()));
        self.announce(MountEvent::Bug);
    }

    /// Keeps the edits in a rescue file and returns its path, or `None` if there have been no edits.
    pub(crate) fn rescue(&self) -> Result<Option<PathBuf>> {
        let Some(journal) = &self.journal else { return Ok(None) };
        let kept = journal.keep(&journals::rescue_paths(&self.options));
        self.pass_on_journal_warnings();
        kept.map_err(|error| Failure::io(error.to_string()))
    }
}
