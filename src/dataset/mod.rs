//! A dump, a set of shards or a replayed AOF, read as one set of keys.

pub mod bounds;
pub mod inputs;
pub mod key_list;
pub mod lifetime;
pub mod scan;
pub mod select;
pub mod shards;
pub mod slot_map;
pub mod summary;
pub mod tally;
pub mod union;
pub mod unknown;
pub mod walk;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::Mutex;

use crate::rdb::Result;
use crate::source::input::Input;
use crate::sys::thread;
use inputs::Inputs;

/// Does some work on each of the inputs, on a few at a time.
pub fn side_by_side<T: Send>(inputs: &Inputs, work: impl Fn(&Input) -> Result<T> + Sync) -> Vec<Result<T>> {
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
