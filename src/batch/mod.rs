//! The jobs that need no mount. Each walks a dump in bounded memory, on the layers that the mount uses.

pub mod check;
pub mod convert;
pub mod diff;
pub mod export;
pub mod grep;
pub mod read;
pub mod report;
pub mod select;
pub mod tally;

use std::ops::ControlFlow;

use crate::rdb::{Record, Result, Walker};
use crate::snapshot::input::Input;
use crate::snapshot::tail::Tail;
use select::Selector;

/// Whether a walk goes on.
pub type Flow = Result<ControlFlow<()>>;

/// Visits every record, once, and verifies the checksum. Returns what follows the dump, unless the visitor stopped.
/// What lies behind the walk is released, so a pipe or a compressed file needs disk space for one key only.
pub fn walk(input: &Input, mut visit: impl FnMut(&mut Walker, Record) -> Flow) -> Result<Tail> {
    let mut walker = input.walker()?;
    loop {
        let record = walker.advance()?;
        let is_key = matches!(record, Record::Key);
        let is_end = matches!(record, Record::End { .. });
        input.source.release(walker.start);
        let flow =
            visit(&mut walker, record).map_err(|error| if is_key { error.in_key(&walker.key.name) } else { error })?;
        if is_end {
            return input.finish(&mut walker);
        }
        if flow.is_break() {
            return Ok(Tail::Nothing);
        }
    }
}

/// Visits the keys that the selector accepts.
pub fn walk_keys(input: &Input, selector: &Selector, mut visit: impl FnMut(&mut Walker) -> Flow) -> Result<Tail> {
    walk(input, |walker, record| match record {
        Record::Key if selector.accepts_current(walker)? => visit(walker),
        _ => Ok(ControlFlow::Continue(())),
    })
}

/// The size of the current key's whole record in the uncompressed file.
pub fn stored_size(walker: &mut Walker) -> Result<u64> {
    let (head, mut value) = walker.value();
    Ok(value.end()? - head.start)
}
