//! An allocator for the unit tests that refuses large blocks on request, as happens under `ulimit -v`.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::io::ErrorKind;

use crate::rdb::error::Result;

/// A size that is too large inside [`with_little_memory`], which refuses blocks from half this size up.
pub(crate) const TOO_LARGE: usize = 1 << 20;

thread_local! {
    /// The flag is per thread, so that tests which run in parallel do not starve each other.
    static IS_SCARCE: Cell<bool> = const { Cell::new(false) };
}

struct Scarce;

#[global_allocator]
static ALLOCATOR: Scarce = Scarce;

// SAFETY: every block comes from the system's allocator and goes back to it, and returning null is always allowed.
unsafe impl GlobalAlloc for Scarce {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if IS_SCARCE.get() && layout.size() >= TOO_LARGE / 2 {
            return std::ptr::null_mut();
        }
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block came from `System.alloc` with this layout.
        unsafe { System.dealloc(block, layout) }
    }
}

pub(crate) fn with_little_memory<T>(work: impl FnOnce() -> T) -> T {
    IS_SCARCE.set(true);
    let result = work();
    IS_SCARCE.set(false);
    result
}

#[track_caller]
pub(crate) fn assert_runs_out<T>(work: impl FnOnce() -> Result<T>) {
    let error = with_little_memory(work).err().expect("the work should fail");
    assert_eq!(error.io().map(std::io::Error::kind), Some(ErrorKind::OutOfMemory), "{error}");
}
