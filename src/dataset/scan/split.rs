//! Cutting a dump into runs, by a walk that skips every value.

use std::ops::Range;

use parking_lot::Mutex;

use crate::dataset::part::PartEnd;
use crate::dataset::walk::Walk;
use crate::rdb::{Format, Record, Result};

/// Small enough that a run and its output fit into a core's cache.
pub(crate) const RUN_BYTES: u64 = 512 << 10;

/// Records that are no keys, and after them keys.
pub(crate) struct Run {
    pub(crate) number: u64,
    /// Which of the dumps it is from.
    pub(crate) input: usize,
    pub(crate) records: Vec<(u64, Record)>,
    pub(crate) keys: Option<Span>,
    /// For the last run. If a key's value is what is damaged, that key is the last of `keys`.
    pub(crate) ending: Option<Result<PartEnd>>,
}

pub(crate) struct Span {
    pub(crate) db: u32,
    pub(crate) format: Format,
    /// A long last value goes on beyond these.
    pub(crate) bytes: Range<u64>,
    pub(crate) last_key: u64,
}

/// Lets dumps take turns, a run each.
pub(crate) struct Turns<'a> {
    splitters: Vec<Mutex<RunCutter<'a>>>,
    /// The number of the next run, and the dump that it is to come from.
    next: Mutex<(u64, usize)>,
}

impl<'a> Turns<'a> {
    pub(crate) fn new(walks: Vec<Walk<'a>>) -> Self {
        let splitter = |walk| Mutex::new(RunCutter { walk, has_ended: false, held: None });
        Self { splitters: walks.into_iter().map(splitter).collect(), next: Mutex::new((0, 0)) }
    }

    /// `await_room` is given the run's number, and may call the work off.
    pub(crate) fn next_run(&self, await_room: impl Fn(u64) -> bool) -> Option<Run> {
        let mut next = self.next.lock();
        let (number, first) = *next;
        for input in (first..self.splitters.len()).chain(0..first) {
            let mut splitter = self.splitters[input].lock();
            if splitter.has_ended {
                continue;
            }
            if !await_room(number) {
                return None;
            }
            *next = (number + 1, input + 1);
            // The next thread can split another dump meanwhile.
            drop(next);
            return Some(splitter.split(number, input));
        }
        None
    }
}

struct RunCutter<'a> {
    walk: Walk<'a>,
    has_ended: bool,
    /// The record that ended the previous run, and so starts the next.
    held: Option<(u64, Record)>,
}

impl RunCutter<'_> {
    fn split(&mut self, number: u64, input: usize) -> Run {
        let mut run = Run { number, input, records: self.held.take().into_iter().collect(), keys: None, ending: None };
        run.ending = self.fill(&mut run).transpose();
        if let Some(span) = &mut run.keys {
            span.bytes.end = self.walk.walker.reader.offset().max(span.last_key);
        }
        if let Some(mask) = &self.walk.part.mask {
            run.records.retain(|(_, record)| !mask.hides_record(record));
            run.keys = run.keys.and_then(|span| Some(Span { db: mask.dbs.shown(span.db)?, ..span }));
        }
        self.has_ended = run.ending.is_some();
        run
    }

    /// Returns what follows the dump, if it has come to the end.
    fn fill(&mut self, run: &mut Run) -> Result<Option<PartEnd>> {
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
