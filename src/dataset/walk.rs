//! One pass over a dump on one thread. It verifies the checksum, and leaves an index of a large dump.

use std::ops::ControlFlow;

use super::select::Selector;
use crate::aof::replay::mask::Mask;
use crate::index::saved::Draft;
use crate::index::{Recorder, Snapshot};
use crate::rdb::short_key::ShortKey;
use crate::rdb::{Kind, Layout, Record, Result, Walker};
use crate::source::input::Input;
use crate::source::tail::Tail;

/// Whether a walk goes on.
pub type Flow = Result<ControlFlow<()>>;

pub struct Walk<'a> {
    input: &'a Input,
    pub walker: Walker,
    recorder: Option<&'a mut Recorder>,
}

impl Walk<'_> {
    pub fn over<T>(input: &Input, work: impl FnOnce(Walk<'_>) -> Result<T>) -> Result<T> {
        let walker = input.walker().map_err(|error| input.blame(error))?;
        match Draft::unless_indexed(input) {
            Some(draft) => {
                Snapshot::index_while(input, draft, |recorder| work(Walk { input, walker, recorder: Some(recorder) }))
            }
            None => work(Walk { input, walker, recorder: None }),
        }
    }

    /// Adds a walk over each of the inputs to those that are `started`, and hands them all to `work`.
    pub fn over_all<T>(
        inputs: &[Input],
        started: Vec<Walk<'_>>,
        work: &mut dyn FnMut(Vec<Walk<'_>>) -> Result<T>,
    ) -> Result<T> {
        let Some((input, rest)) = inputs.split_first() else { return work(started) };
        Walk::over(input, |walk| {
            let mut walks: Vec<Walk<'_>> = started;
            walks.push(walk);
            Walk::over_all(rest, walks, work)
        })
    }

    /// A key has to be followed by [`Self::note_key`], and the end by [`Self::finish`].
    #[inline(always)]
    pub fn advance(&mut self) -> Result<Record> {
        let record = self.walker.advance()?;
        if !matches!(record, Record::Key)
            && let Some(recorder) = &mut self.recorder
        {
            recorder.other(&self.walker, &record);
        }
        Ok(record)
    }

    #[inline]
    pub fn note_key(&mut self, kind: Kind) -> Result<()> {
        self.recorder.as_mut().map_or(Ok(()), |recorder| recorder.key(&self.walker, kind))
    }

    /// Passes the short keys that come next, if there are any at hand, and returns where the last one starts.
    #[inline]
    pub fn pass_short_keys(&mut self, limit: u64, is_wanted: impl Fn(&ShortKey<'_>) -> bool) -> Result<Option<u64>> {
        let mut last = None;
        self.walker.pass_short_keys(limit, is_wanted, |start, key| {
            last = Some(start);
            self.recorder.as_mut().map_or(Ok(()), |recorder| recorder.short_key(start, key))
        })?;
        Ok(last)
    }

    pub fn finish(&mut self, stored_checksum: u64) -> Result<Tail> {
        let tail = self.input.finish(&mut self.walker)?;
        if let Some(recorder) = &mut self.recorder {
            recorder.end(&self.walker, stored_checksum, tail)?;
        }
        Ok(self.input.unseen(tail))
    }

    pub fn mask(&self) -> Option<&Mask> {
        self.input.mask.as_deref()
    }
}

/// Visits every record of a dump that has no mask. Returns what follows the dump, unless the visitor stopped.
/// What lies behind the walk is released, so a pipe or a compressed file needs disk space for one key only.
pub fn walk(input: &Input, visit: impl FnMut(&mut Walker, Record) -> Flow) -> Result<Tail> {
    walk_for(input, None, visit)
}

/// Given a name, it may pass keys of other names unvisited.
fn walk_for(input: &Input, name: Option<&[u8]>, mut visit: impl FnMut(&mut Walker, Record) -> Flow) -> Result<Tail> {
    Walk::over(input, |mut walk| {
        loop {
            let record = walk.advance()?;
            let is_key = matches!(record, Record::Key);
            input.release(walk.walker.start);
            let flow = match record {
                Record::Key => {
                    let visit_key = || {
                        let kind = walk.walker.value().1.exact_kind()?;
                        walk.note_key(kind)?;
                        visit(&mut walk.walker, record)
                    };
                    visit_key().map_err(|error| error.in_key(&walk.walker.key.name))?
                }
                Record::End { checksum } => {
                    let _ = visit(&mut walk.walker, record)?;
                    return walk.finish(checksum);
                }
                _ => visit(&mut walk.walker, record)?,
            };
            if flow.is_break() {
                return Ok(Tail::Nothing);
            }
            if let Some(name) = name.filter(|_| is_key && walk.walker.key.layout == Layout::String) {
                walk.walker.finish_key()?;
                walk.pass_short_keys(u64::MAX, |key| key.name == name)?;
            }
        }
    })
}

/// Visits the keys that the selector accepts. Given a name, it may leave out those of other names.
pub fn walk_keys(
    input: &Input,
    selector: &Selector,
    name: Option<&[u8]>,
    mut visit: impl FnMut(&mut Walker) -> Flow,
) -> Result<Tail> {
    // A pattern has to see every key, for its hint that it matched none.
    walk_for(input, name.filter(|_| selector.patterns.is_empty()), |walker, record| match record {
        Record::Key if selector.accepts_current(walker)? => visit(walker),
        _ => Ok(ControlFlow::Continue(())),
    })
}
