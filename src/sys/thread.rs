//! Starting a thread where that may not be possible, or not be wanted.

use std::io;
use std::num::NonZeroUsize;
use std::sync::OnceLock;
use std::thread::{Builder, ScopedJoinHandle};

use super::memory;

const STACK: u64 = 2 << 20;

static LIMIT: OnceLock<NonZeroUsize> = OnceLock::new();

/// For `--threads`, which is about the whole process.
pub fn set_limit(limit: NonZeroUsize) {
    let _ = LIMIT.set(limit);
}

/// How many threads may share one piece of work.
pub fn limit() -> usize {
    LIMIT.get().copied().or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get)
}

/// Fails if memory is short: a thread that got its stack but not its first allocations would abort the process.
pub fn builder(name: &str) -> io::Result<Builder> {
    memory::check_available(STACK)?;
    Ok(Builder::new().name(name.into()))
}

/// For a thread that only makes work faster. It also fails if one thread is to do it all.
pub fn helper(name: &str) -> io::Result<Builder> {
    if LIMIT.get() == Some(&NonZeroUsize::MIN) { Err(io::ErrorKind::Unsupported.into()) } else { builder(name) }
}

/// A panic of the thread goes on in the caller.
pub fn join<T>(thread: ScopedJoinHandle<'_, T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
