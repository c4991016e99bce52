//! Starts threads, allowing for a shortage of memory and for the user's limit on threads.

use std::collections::BTreeMap;
use std::io;
use std::num::NonZeroUsize;
use std::sync::OnceLock;
use std::thread::{Builder, ScopedJoinHandle};

use parking_lot::Mutex;

use super::memory;

const STACK: u64 = 2 << 20;

static LIMIT: OnceLock<NonZeroUsize> = OnceLock::new();

/// Sets the limit from `--threads`, which applies to the whole process.
pub(crate) fn set_limit(limit: NonZeroUsize) {
    let _ = LIMIT.set(limit);
}

/// Returns the number of threads that may share one piece of work.
pub(crate) fn limit() -> usize {
    LIMIT.get().copied().or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get)
}

/// Returns a builder for a named thread. It fails if memory is short, because a thread that got its stack but not its
/// first allocations would abort the process.
pub(crate) fn builder(name: &str) -> io::Result<Builder> {
    memory::check_available(STACK)?;
    Ok(Builder::new().name(name.into()))
}

/// Like [`builder`], for a thread that only speeds work up. It also fails under `--threads 1`, and the caller then does
/// the work itself.
pub(crate) fn helper(name: &str) -> io::Result<Builder> {
    if LIMIT.get() == Some(&NonZeroUsize::MIN) { Err(io::ErrorKind::Unsupported.into()) } else { builder(name) }
}

/// Waits for a thread and returns its result. If the thread panicked, the panic continues in the caller.
pub(crate) fn join<T>(thread: ScopedJoinHandle<'_, T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Runs `work` on each item, on at most `threads` threads. The items are started in order, and the results are returned
/// in that order. The caller is one of the threads, so this works even if no other can be started.
pub(crate) fn map_in_parallel<T: Send, R: Send>(
    name: &str,
    threads: usize,
    items: Vec<T>,
    work: impl Fn(T) -> R + Sync,
    progress: &mut dyn FnMut(f64),
) -> Vec<R> {
    let count = items.len();
    let (waiting, results) = (Mutex::new(items.into_iter().enumerate()), Mutex::new(BTreeMap::new()));
    let serve = |progress: &mut dyn FnMut(f64)| {
        loop {
            let Some((number, item)) = waiting.lock().next() else { return };
            progress(number as f64 / count as f64);
            let result = work(item);
            results.lock().insert(number, result);
        }
    };
    std::thread::scope(|scope| {
        for _ in 1..threads.min(count) {
            let _ = helper(name).and_then(|builder| builder.spawn_scoped(scope, || serve(&mut |_| {})));
        }
        serve(progress);
    });
    results.into_inner().into_values().collect()
}
