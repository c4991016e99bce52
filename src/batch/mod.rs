//! The jobs that need no mount. Each walks a dump in bounded memory, on the layers that the mount uses.

pub mod check;
pub mod convert;
pub mod diff;
pub mod export;
pub mod grep;
pub mod read;
pub mod report;
pub mod select;
pub mod server;

use crate::rdb::{Record, Result, Walker};
use crate::snapshot::input::Input;
use select::Selector;

/// Whether a walk goes on.
pub type Flow = Result<bool>;

/// Visits every record, once, and verifies the checksum. Returns whether the commands of an append-only file follow.
/// What lies behind the walk is released, so a pipe or a compressed file needs disk space for one key only.
pub fn walk(input: &Input, mut visit: impl FnMut(&mut Walker, Record) -> Flow) -> Result<bool> {
    let mut walker = input.walker()?;
    loop {
        let record = walker.advance()?;
        let (is_key, is_end) = (matches!(record, Record::Key), matches!(record, Record::End { .. }));
        input.source.release(walker.start);
        let goes_on =
            visit(&mut walker, record).map_err(|error| if is_key { error.in_key(&walker.key.name) } else { error })?;
        if is_end || !goes_on {
            return if is_end { input.finish(&mut walker) } else { Ok(false) };
        }
    }
}

/// Visits the keys that the selector accepts.
pub fn walk_keys(input: &Input, selector: &Selector, mut visit: impl FnMut(&mut Walker) -> Flow) -> Result<bool> {
    walk(input, |walker, record| {
        if matches!(record, Record::Key) && selector.accepts_current(walker)? { visit(walker) } else { Ok(true) }
    })
}

/// The size of the current key's whole record in the uncompressed file.
pub fn stored_size(walker: &mut Walker) -> Result<u64> {
    let (head, mut value) = walker.value();
    Ok(value.end()? - head.start)
}
