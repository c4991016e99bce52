//! Waiting for the network, in work that cannot be taken up again after a failure.
//!
//! A mount scans its dump only once, so a failure of that scan would leave it without most keys until it is unmounted. A
//! command has no such reason to wait, because the user can run it again.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

const LONGEST_OUTAGE: Duration = Duration::from_secs(15 * 60);

static IS_MOUNTED: AtomicBool = AtomicBool::new(false);

thread_local! {
    static CANNOT_RESUME: Cell<bool> = const { Cell::new(false) };
}

pub(crate) fn note_mounted() {
    IS_MOUNTED.store(true, Ordering::Relaxed);
}

pub(crate) fn outlast<T>(work: impl FnOnce() -> T) -> T {
    let before = CANNOT_RESUME.replace(true);
    let result = work();
    CANNOT_RESUME.set(before);
    result
}

/// Whether this thread should try again, after a read has failed for this long.
pub(super) fn should_retry(failing_for: Duration) -> bool {
    CANNOT_RESUME.get() && IS_MOUNTED.load(Ordering::Relaxed) && failing_for < LONGEST_OUTAGE
}
