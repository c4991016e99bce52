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
use crate::snapshot::saved::Draft;
use crate::snapshot::tail::Tail;
use crate::snapshot::{Recorder, Snapshot};
use select::Selector;

/// Whether a walk goes on.
pub type Flow = Result<ControlFlow<()>>;

/// Visits every record, once, and verifies the checksum. Returns what follows the dump, unless the visitor stopped.
/// What lies behind the walk is released, so a pipe or a compressed file needs disk space for one key only.
/// A walk to the end of a large dump leaves an index of it.
pub fn walk(input: &Input, visit: impl FnMut(&mut Walker, Record) -> Flow) -> Result<Tail> {
    match Draft::unless_indexed(input) {
        Some(draft) => Snapshot::index_while(input, draft, |recorder| walk_recorded(input, Some(recorder), visit)),
        None => walk_recorded(input, None, visit),
    }
}

fn walk_recorded(
    input: &Input,
    mut recorder: Option<&mut Recorder<'_>>,
    mut visit: impl FnMut(&mut Walker, Record) -> Flow,
) -> Result<Tail> {
    let mut walker = input.walker()?;
    loop {
        let record = walker.advance()?;
        input.source.release(walker.start);
        let flow = match record {
            Record::Key => {
                let visit_key = || {
                    if let Some(recorder) = &mut recorder {
                        let kind = walker.value().1.exact_kind()?;
                        recorder.key(&walker, kind)?;
                    }
                    visit(&mut walker, record)
                };
                visit_key().map_err(|error| error.in_key(&walker.key.name))?
            }
            Record::End { checksum } => {
                let _ = visit(&mut walker, record)?;
                let tail = input.finish(&mut walker)?;
                if let Some(recorder) = recorder {
                    recorder.end(&walker, checksum, tail)?;
                }
                return Ok(tail);
            }
            _ => {
                if let Some(recorder) = &mut recorder {
                    recorder.other(&walker, &record);
                }
                visit(&mut walker, record)?
            }
        };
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
