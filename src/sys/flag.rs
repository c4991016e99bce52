//! A flag that many threads can raise cheaply.

use std::sync::atomic::{AtomicBool, Ordering};

/// Records that something has happened at least once, on any thread.
#[derive(Debug, Default)]
pub(crate) struct SeenFlag(AtomicBool);

impl SeenFlag {
    pub(crate) const fn new() -> Self {
        Self(AtomicBool::new(false))
    }

    #[inline]
    pub(crate) fn raise(&self) {
        // Read first: an unconditional write for each key would bounce the cache line between CPUs.
        if !self.is_raised() {
            self.0.store(true, Ordering::Relaxed);
        }
    }

    #[inline]
    pub(crate) fn is_raised(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
