//! Starting a thread where that may not be possible, or not be wanted.

use std::collections::BTreeMap;
use std::io;
use std::num::NonZeroUsize;
use std::sync::OnceLock;
use std::thread::{Builder, ScopedJoinHandle};

use parking_lot::Mutex;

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

/// Does `work` on each item, on at most `threads` threads, and returns the results in the order of the items.
/// The items are started in that order too. The caller is one of the threads, so this works even if none can be started.
pub fn map_in_parallel<T: Send, R: Send>(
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
