//! Results for queries that cannot be answered yet.
//!
//! Queries in this layer, and in the layers that serve a mount from it, do not block their caller. A query that needs
//! more of the scan or of an index fails with a [`Wait`]. The caller releases its locks, runs the wait, and asks again.

use std::sync::Arc;
use std::sync::mpsc::channel;

use parking_lot::Mutex;

use crate::rdb::Error;
use crate::rdb::deferred::Deferred;

pub(crate) type Work = Box<dyn FnOnce() + Send>;

/// What has to happen before a query is worth repeating.
pub enum Wait {
    /// The caller has to do this work itself.
    Work(Work),
    /// Another thread has to finish its next step.
    Step(NextStep),
}

impl Wait {
    pub(crate) fn new(work: impl FnOnce() + Send + 'static) -> Self {
        Self::Work(Box::new(work))
    }

    /// Does the work, or blocks until the step is finished, on the calling thread.
    pub(crate) fn run(self) {
        match self {
            Self::Work(work) => work(),
            Self::Step(step) => {
                let (sender, woken) = channel::<()>();
                step.then(Box::new(move || drop(sender)));
                let _ = woken.recv();
            }
        }
    }
}

impl std::fmt::Debug for Wait {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Wait")
    }
}

/// Counts the steps that a thread has finished, and wakes those who wait for the next one.
#[derive(Clone, Default)]
pub(crate) struct Steps(Arc<Mutex<Watchers>>);

#[derive(Default)]
struct Watchers {
    steps: u64,
    wakers: Vec<Work>,
}

impl Steps {
    /// Returns a handle for waiting for the next step. To avoid missing a step, call this before looking at the
    /// thread's results, or while holding the lock under which the thread publishes them.
    pub(crate) fn next(&self) -> NextStep {
        NextStep { steps: self.clone(), seen: self.0.lock().steps }
    }

    pub(crate) fn announce(&self) {
        let wakers = {
            let mut watchers = self.0.lock();
            watchers.steps += 1;
            std::mem::take(&mut watchers.wakers)
        };
        for wake in wakers {
            wake();
        }
    }
}

pub struct NextStep {
    steps: Steps,
    seen: u64,
}

impl NextStep {
    /// Calls `wake` once the step is finished. It may run on the announcing thread, so it should only pass work on.
    pub(crate) fn then(self, wake: Work) {
        let mut watchers = self.steps.0.lock();
        if watchers.steps == self.seen {
            watchers.wakers.push(wake);
        } else {
            drop(watchers);
            wake();
        }
    }
}

/// The reason why a query has no answer.
#[derive(Debug)]
pub enum Blocked {
    NotYet(Wait),
    Failed(Error),
}

impl From<Error> for Blocked {
    fn from(error: Error) -> Self {
        match Deferred::behind(&error) {
            Some(work) => Self::NotYet(Wait::new(move || work.run())),
            None => Self::Failed(error),
        }
    }
}

impl Blocked {
    #[must_use]
    pub(crate) fn in_key(self, key: &[u8]) -> Self {
        match self {
            Self::Failed(error) => Self::Failed(error.in_key(key)),
            not_yet => not_yet,
        }
    }
}

pub type Answer<T> = Result<T, Blocked>;

/// Repeats a query, and runs each wait, until there is an answer. On a thread that must not wait, it returns the wait
/// as deferred work instead.
pub fn blocking<T>(mut ask: impl FnMut() -> Answer<T>) -> crate::rdb::Result<T> {
    loop {
        match ask() {
            Ok(answer) => return Ok(answer),
            Err(Blocked::NotYet(wait)) if crate::rdb::deferred::may_wait() => wait.run(),
            Err(Blocked::NotYet(wait)) => {
                let wait = Mutex::new(Some(wait));
                let work = move || {
                    if let Some(wait) = wait.lock().take() {
                        wait.run();
                    }
                };
                return Err(Deferred::error(work).into());
            }
            Err(Blocked::Failed(error)) => return Err(error),
        }
    }
}
