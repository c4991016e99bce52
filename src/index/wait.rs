//! Questions that cannot be answered yet.
//!
//! Nothing in this layer or the next two blocks its caller. A question that needs more of the scan or of an index
//! fails with a [`Wait`]; the caller gets through that with no lock held, and asks again.

use std::sync::Arc;
use std::sync::mpsc::channel;

use parking_lot::Mutex;

use crate::rdb::Error;
use crate::rdb::deferred::Deferred;

pub type Work = Box<dyn FnOnce() + Send>;

/// What brings an answer closer.
pub enum Wait {
    /// Work that the one who waits has to do.
    Work(Work),
    /// The next step of another thread.
    Step(NextStep),
}

impl Wait {
    pub fn new(work: impl FnOnce() + Send + 'static) -> Self {
        Self::Work(Box::new(work))
    }

    /// Gets through it on this thread.
    pub fn run(self) {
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

/// The steps of a thread that others wait for.
#[derive(Clone, Default)]
pub struct Steps(Arc<Mutex<Watchers>>);

#[derive(Default)]
struct Watchers {
    steps: u64,
    wakers: Vec<Work>,
}

impl Steps {
    /// Call this before looking at what the thread has done, or under the lock that it does it under.
    pub fn next(&self) -> NextStep {
        NextStep { steps: self.clone(), seen: self.0.lock().steps }
    }

    pub fn announce(&self) {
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
    /// `wake` may run on the other thread, so it should only hand work on.
    pub fn then(self, wake: Work) {
        let mut watchers = self.steps.0.lock();
        if watchers.steps == self.seen {
            watchers.wakers.push(wake);
        } else {
            drop(watchers);
            wake();
        }
    }
}

/// Why there is no answer.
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
    pub fn in_key(self, key: &[u8]) -> Self {
        match self {
            Self::Failed(error) => Self::Failed(error.in_key(key)),
            not_yet => not_yet,
        }
    }
}

pub type Answer<T> = Result<T, Blocked>;

/// Asks until there is an answer.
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
