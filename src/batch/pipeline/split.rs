//! Cutting a dump into runs, by a walk that skips every value.

use std::ops::Range;

use crate::batch::walk::Walk;
use crate::rdb::{Format, Record, Result};
use crate::snapshot::tail::Tail;

/// Small enough that a run and its output fit into a core's cache.
pub const RUN_BYTES: u64 = 512 << 10;

/// Records that are no keys, and after them keys.
pub struct Run {
    pub number: u64,
    pub records: Vec<(u64, Record)>,
    pub keys: Option<Span>,
    /// For the last run. If a key's value is what is damaged, that key is the last of `keys`.
    pub ending: Option<Result<Tail>>,
}

pub struct Span {
    pub db: u32,
    pub format: Format,
    /// A long last value goes on beyond these.
    pub bytes: Range<u64>,
    pub last_key: u64,
}

pub struct Splitter<'a, 's> {
    walk: Walk<'a, 's>,
    /// `None` after the last run.
    next_number: Option<u64>,
    /// The record that ended the previous run, and so starts the next.
    held: Option<(u64, Record)>,
}

impl<'a, 's> Splitter<'a, 's> {
    pub fn new(walk: Walk<'a, 's>) -> Self {
        Self { walk, next_number: Some(0), held: None }
    }

    pub fn next_number(&self) -> Option<u64> {
        self.next_number
    }

    pub fn split(&mut self) -> Run {
        let number = self.next_number.take().unwrap_or_default();
        let mut run = Run { number, records: self.held.take().into_iter().collect(), keys: None, ending: None };
        run.ending = self.fill(&mut run).transpose();
        if let Some(span) = &mut run.keys {
            span.bytes.end = self.walk.walker.reader.offset().max(span.last_key);
        }
        if run.ending.is_none() {
            self.next_number = Some(number + 1);
        }
        run
    }

    /// Returns what follows the dump, if it has come to the end.
    fn fill(&mut self, run: &mut Run) -> Result<Option<Tail>> {
        let full = self.walk.walker.reader.offset() + RUN_BYTES;
        while self.walk.walker.reader.offset() < full {
            let record = self.walk.advance()?;
            let walker = &mut self.walk.walker;
            let at = walker.start;
            match record {
                Record::Key => {
                    let new = || Span { db: walker.key.db, format: walker.format, bytes: at..at, last_key: at };
                    let span = run.keys.get_or_insert_with(new);
                    span.last_key = at;
                    let (kind, is_passed) = walker.finish_if_short().map_err(|error| error.in_key(&walker.key.name))?;
                    self.walk.note_key(kind)?;
                    // The next thread passes a long value while this one decodes it.
                    if !is_passed {
                        break;
                    }
                    span.last_key = self.walk.pass_short_keys(full, |_| false)?.unwrap_or(at);
                }
                Record::End { checksum } => {
                    run.records.push((at, record));
                    return self.walk.finish(checksum).map(Some);
                }
                // A cluster's dump has a hint for each slot, which would make for very short runs.
                _ if run.keys.is_none() || record.is_slot_hint() => run.records.push((at, record)),
                _ => {
                    self.held = Some((at, record));
                    break;
                }
            }
        }
        Ok(None)
    }
}
