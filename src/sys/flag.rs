//! A flag that many threads can raise cheaply.

use std::sync::atomic::{AtomicBool, Ordering};

/// Something that any thread may have seen, once or many times.
#[derive(Debug, Default)]
pub struct Flag(AtomicBool);

impl Flag {
    pub const fn new() -> Self {
        Self(AtomicBool::new(false))
    }

    #[inline]
    pub fn raise(&self) {
        // A write for each key would pass the cache line from core to core.
        if !self.is_raised() {
            self.0.store(true, Ordering::Relaxed);
        }
    }

    #[inline]
    pub fn is_raised(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
