//! The jobs that need no mount. Each walks a dump in bounded memory, on the layers that the mount uses.

pub mod bounds;
pub mod check;
pub mod convert;
pub mod csv;
pub mod diff;
pub mod export;
pub mod get;
pub mod grep;
pub mod key_list;
pub mod lifetime;
pub mod log;
pub mod pipeline;
pub mod read;
pub mod report;
pub mod restore;
pub mod segments;
pub mod select;
pub mod tally;
pub mod unknown;
mod walk;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use parking_lot::Mutex;

use crate::rdb::{Result, Walker};
use crate::snapshot::input::Input;
use crate::snapshot::inputs::Inputs;
use crate::thread;
pub use walk::{walk, walk_keys};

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

/// Does some work on each of the inputs, on a few at a time.
fn side_by_side<T: Send>(inputs: &Inputs, work: impl Fn(&Input) -> Result<T> + Sync) -> Vec<Result<T>> {
    /// Each may use several cores itself, and takes its own memory.
    const MOST_AT_ONCE: usize = 4;
    let (next, results) = (AtomicUsize::new(0), Mutex::new(BTreeMap::new()));
    let serve = || {
        loop {
            let number = next.fetch_add(1, Ordering::Relaxed);
            let Some(input) = inputs.all().get(number) else { return };
            let result = work(input).map_err(|error| input.blame(error));
            results.lock().insert(number, result);
        }
    };
    std::thread::scope(|scope| {
        for _ in 1..thread::limit().min(MOST_AT_ONCE).min(inputs.all().len()) {
            let _ = thread::helper("shard").and_then(|builder| builder.spawn_scoped(scope, serve));
        }
        serve();
    });
    results.into_inner().into_values().collect()
}

/// The size of the current key's whole record in the uncompressed file.
pub fn stored_size(walker: &mut Walker) -> Result<u64> {
    let (head, mut value) = walker.value();
    Ok(value.end()? - head.start)
}
