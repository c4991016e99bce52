//! The jobs that need no mount. Each walks a dump in bounded memory, on the layers that the mount uses.

pub mod check;
pub mod convert;
pub mod diff;
pub mod export;
pub mod grep;
pub mod read;
pub mod report;
pub mod select;

use std::ops::ControlFlow;

use crate::rdb::{Record, Result, Walker};
use crate::snapshot::input::{Input, Tail};
use select::Selector;

/// Whether a walk goes on.
pub type Flow = Result<ControlFlow<()>>;

/// Where a walk ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WalkEnd {
    /// The visitor stopped it, so the checksum is not verified.
    Stopped,
    EndOfDump,
    /// At the end of an append-only file's snapshot, which commands follow.
    BeforeCommands,
}

impl WalkEnd {
    pub fn has_commands(self) -> bool {
        self == Self::BeforeCommands
    }
}

/// Visits every record, once, and verifies the checksum.
/// What lies behind the walk is released, so a pipe or a compressed file needs disk space for one key only.
pub fn walk(input: &Input, mut visit: impl FnMut(&mut Walker, Record) -> Flow) -> Result<WalkEnd> {
    let mut walker = input.walker()?;
    loop {
        let record = walker.advance()?;
        let is_key = matches!(record, Record::Key);
        let is_end = matches!(record, Record::End { .. });
        input.source.release(walker.start);
        let flow =
            visit(&mut walker, record).map_err(|error| if is_key { error.in_key(&walker.key.name) } else { error })?;
        if is_end {
            return Ok(match input.finish(&mut walker)? {
                Tail::Commands => WalkEnd::BeforeCommands,
                Tail::Nothing => WalkEnd::EndOfDump,
            });
        }
        if flow.is_break() {
            return Ok(WalkEnd::Stopped);
        }
    }
}

/// Visits the keys that the selector accepts.
pub fn walk_keys(input: &Input, selector: &Selector, mut visit: impl FnMut(&mut Walker) -> Flow) -> Result<WalkEnd> {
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
