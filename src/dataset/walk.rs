//! One pass over a dump on one thread. It verifies the checksum, and leaves an index of a large dump.

use std::ops::ControlFlow;

use super::part::{Part, PartEnd};
use crate::index::saved::IndexDraft;
use crate::index::slots::SlotSample;
use crate::index::{IndexFeed, Snapshot};
use crate::rdb::short_key::ShortKey;
use crate::rdb::{Kind, Layout, Record, Result, Walker};

pub(crate) struct Walk<'a> {
    pub(crate) part: &'a Part,
    pub(crate) walker: Walker,
    recorder: Option<&'a mut IndexFeed>,
    /// This is kept only for a shard.
    slots: Option<SlotSample>,
}

impl Walk<'_> {
    pub(crate) fn over<T>(part: &Part, work: impl FnOnce(Walk<'_>) -> Result<T>) -> Result<T> {
        let input = &part.input;
        let walker = input.walker().map_err(|error| input.blame(error))?;
        let slots = part.shard.as_ref().map(|_| SlotSample::default());
        match IndexDraft::unless_indexed(input) {
            Some(draft) => Snapshot::index_while(input, draft, |recorder| {
                work(Walk { part, walker, recorder: Some(recorder), slots })
            }),
            None => work(Walk { part, walker, recorder: None, slots }),
        }
    }

    /// Adds a walk over each of the parts to those that are `started`, and hands them all to `work`.
    pub(crate) fn over_all<T>(
        parts: &[Part],
        started: Vec<Walk<'_>>,
        work: &mut dyn FnMut(Vec<Walk<'_>>) -> Result<T>,
    ) -> Result<T> {
        let Some((part, rest)) = parts.split_first() else { return work(started) };
        Walk::over(part, |walk| {
            let mut walks: Vec<Walk<'_>> = started;
            walks.push(walk);
            Walk::over_all(rest, walks, work)
        })
    }

    /// A key has to be followed by [`Self::note_key`], and the end by [`Self::finish`].
    #[inline(always)]
    pub(crate) fn advance(&mut self) -> Result<Record> {
        let record = self.walker.advance()?;
        if !matches!(record, Record::Key) {
            self.note_other(&record);
        }
        Ok(record)
    }

    fn note_other(&mut self, record: &Record) {
        if let Some(slots) = self.slots.as_mut().filter(|_| record.is_slot_hint()) {
            slots.note_slot_hint();
        }
        if let Some(recorder) = &mut self.recorder {
            recorder.other(&self.walker, record);
        }
    }

    #[inline]
    pub(crate) fn note_key(&mut self, kind: Kind) -> Result<()> {
        if let Some(slots) = &mut self.slots {
            slots.add(&self.walker.key.name);
        }
        self.recorder.as_mut().map_or(Ok(()), |recorder| recorder.key(&self.walker, kind))
    }

    /// Passes the short keys that come next, if there are any at hand, and returns where the last one starts.
    #[inline]
    pub(crate) fn pass_short_keys(
        &mut self,
        limit: u64,
        is_wanted: impl Fn(&ShortKey<'_>) -> bool,
    ) -> Result<Option<u64>> {
        let mut last = None;
        self.walker.pass_short_keys(limit, is_wanted, |start, key| {
            last = Some(start);
            if let Some(slots) = &mut self.slots {
                slots.add(key.name);
            }
            self.recorder.as_mut().map_or(Ok(()), |recorder| recorder.short_key(start, key))
        })?;
        Ok(last)
    }

    pub(crate) fn finish(&mut self, stored_checksum: u64) -> Result<PartEnd> {
        let tail = self.part.input.finish(&mut self.walker)?;
        if let Some(recorder) = &mut self.recorder {
            recorder.end(&self.walker, stored_checksum, tail)?;
        }
        Ok(PartEnd { tail: self.part.input.unseen(tail), slots: self.slots.take().unwrap_or_default() })
    }
}

/// Visits the stored records of a part, whatever its mask hides, until the visitor stops or the part ends. The visitor has to release
/// what lies behind it, or a pipe is kept whole on disk. Given `names`, the walk may pass other keys unvisited.
pub(crate) fn walk(
    part: &Part,
    names: Option<&[&[u8]]>,
    mut visit: impl FnMut(&mut Walker, Record) -> Result<ControlFlow<()>>,
) -> Result<Option<PartEnd>> {
    Walk::over(part, |mut walk| {
        loop {
            let record = walk.advance()?;
            let is_key = matches!(record, Record::Key);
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
                    return walk.finish(checksum).map(Some);
                }
                _ => visit(&mut walk.walker, record)?,
            };
            if flow.is_break() {
                return Ok(None);
            }
            if let Some(names) = names.filter(|_| is_key && walk.walker.key.layout == Layout::String) {
                walk.walker.finish_key()?;
                walk.pass_short_keys(u64::MAX, |key| names.contains(&key.name))?;
            }
        }
    })
}
