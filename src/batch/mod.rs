//! The jobs that need no mount. Each walks a dump in bounded memory, on the layers that the mount uses.

pub mod bounds;
pub mod check;
pub mod convert;
pub mod csv;
pub mod diff;
pub mod export;
pub mod get;
pub mod grep;
pub mod pipeline;
pub mod read;
pub mod report;
pub mod segments;
pub mod select;
pub mod tally;
mod walk;

use std::sync::atomic::{AtomicBool, Ordering};

use crate::rdb::{Result, Walker};
pub use walk::{walk, walk_keys};

/// Something that any thread may have seen, once or many times.
#[derive(Debug, Default)]
pub struct Flag(AtomicBool);

impl Flag {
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

/// The size of the current key's whole record in the uncompressed file.
pub fn stored_size(walker: &mut Walker) -> Result<u64> {
    let (head, mut value) = walker.value();
    Ok(value.end()? - head.start)
}
