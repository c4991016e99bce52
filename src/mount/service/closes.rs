//! Counts the closes that are still being processed. A save waits for them, because it must include every closed file,
//! even one whose commit is waiting for an index.

use std::sync::Arc;

use parking_lot::{Condvar, Mutex};

#[derive(Default)]
pub(crate) struct Closes {
    unfinished: Mutex<usize>,
    finished: Condvar,
}

/// A guard that counts as one unfinished close until it is dropped.
pub(crate) struct Closing(Arc<Closes>);

impl Closes {
    pub(crate) fn begin(self: &Arc<Self>) -> Closing {
        *self.unfinished.lock() += 1;
        Closing(self.clone())
    }

    pub(crate) fn await_all(&self) {
        self.finished.wait_while(&mut self.unfinished.lock(), |unfinished| *unfinished > 0);
    }
}

impl Drop for Closing {
    fn drop(&mut self) {
        *self.0.unfinished.lock() -= 1;
        self.0.finished.notify_all();
    }
}
