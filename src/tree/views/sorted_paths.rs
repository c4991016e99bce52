//! A sorted list of paths, each with the ordinal of its key. Sorting uses bounded memory, and the result is kept in a
//! temporary file unless it is small.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::Range;

use crate::index::Ordinal;
use crate::rdb::{Format, Reader, Result, Source, Spill, Writer};

/// The number of bytes that are sorted in memory at a time.
const BATCH_BYTES: usize = 24 << 20;
/// The distance between the records whose offsets are kept in memory. A search starts from one of those.
const BLOCK: u64 = 4 << 10;

#[derive(Default)]
pub(crate) struct Sorter {
    paths: Vec<u8>,
    entries: Vec<(Range<usize>, Ordinal)>,
    batches: Spill,
    batch_ranges: Vec<Range<u64>>,
}

fn write_record(out: &mut Spill, path: &[u8], ordinal: Ordinal) -> Result<()> {
    let mut writer = Writer::new(out, Format::redis(1), false);
    writer.plain_string(path)?;
    writer.length(ordinal)
}

impl Sorter {
    pub(crate) fn add(&mut self, path: &[u8], ordinal: Ordinal) -> Result<()> {
        self.paths.try_reserve(path.len()).and(self.entries.try_reserve(1)).map_err(std::io::Error::from)?;
        self.entries.push((self.paths.len()..self.paths.len() + path.len(), ordinal));
        self.paths.extend_from_slice(path);
        if self.paths.len() + size_of_val(&self.entries[..]) >= BATCH_BYTES { self.write_batch() } else { Ok(()) }
    }

    fn write_batch(&mut self) -> Result<()> {
        let start = self.batches.size();
        self.entries.sort_unstable_by_key(|(path, ordinal)| (&self.paths[path.clone()], *ordinal));
        for (path, ordinal) in self.entries.drain(..) {
            write_record(&mut self.batches, &self.paths[path], ordinal)?;
        }
        self.paths.clear();
        self.batch_ranges.push(start..self.batches.size());
        Ok(())
    }

    pub(crate) fn finish(mut self) -> Result<SortedPaths> {
        self.write_batch()?;
        drop((self.paths, self.entries));
        let batches = self.batches.into_source()?;
        let mut cursors = Vec::new();
        let mut heads = BinaryHeap::new();
        for range in self.batch_ranges {
            let mut cursor = PathCursor::at(&batches, range)?;
            heads.extend(cursor.record.take().map(|record| Reverse((record, cursors.len()))));
            cursors.push(cursor);
        }
        let (mut merged, mut blocks) = (Spill::default(), vec![0]);
        while let Some(mut head) = heads.peek_mut() {
            let Reverse((record, batch)) = &mut *head;
            if merged.size() >= blocks[blocks.len() - 1] + BLOCK {
                blocks.push(merged.size());
            }
            write_record(&mut merged, &record.path, record.ordinal)?;
            if !cursors[*batch].read_into(record)? {
                PeekMut::pop(head);
            }
        }
        Ok(SortedPaths { len: merged.size(), source: merged.into_source()?, blocks })
    }
}

pub(crate) struct SortedPaths {
    source: Source,
    len: u64,
    blocks: Vec<u64>,
}

#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PathRecord {
    pub(crate) path: Vec<u8>,
    pub(crate) ordinal: Ordinal,
    pub(crate) offset: u64,
}

pub(crate) struct PathCursor {
    reader: Reader,
    end: u64,
    /// The current record, or `None` at the end.
    record: Option<PathRecord>,
}

impl PathCursor {
    fn at(source: &Source, range: Range<u64>) -> Result<Self> {
        let reader = Reader::new(source.clone(), range.start);
        let mut cursor = Self { reader, end: range.end, record: Some(PathRecord::default()) };
        cursor.advance()?;
        Ok(cursor)
    }

    fn read_into(&mut self, record: &mut PathRecord) -> Result<bool> {
        record.offset = self.reader.offset();
        if record.offset >= self.end {
            return Ok(false);
        }
        // A merge has many cursors, whose buffers must stay small.
        self.reader.expect(BLOCK);
        self.reader.string_into(&mut record.path)?;
        record.ordinal = self.reader.length()?;
        Ok(true)
    }

    pub(crate) fn advance(&mut self) -> Result<()> {
        if let Some(mut record) = self.record.take() {
            self.record = self.read_into(&mut record)?.then_some(record);
        }
        Ok(())
    }

    /// The current record, if its path starts with `prefix`.
    pub(crate) fn under(&self, prefix: &[u8]) -> Option<&PathRecord> {
        self.record.as_ref().filter(|record| record.path.starts_with(prefix))
    }

    fn is_before(&self, path: &[u8]) -> bool {
        self.record.as_ref().is_some_and(|record| record.path[..] < *path)
    }
}

impl SortedPaths {
    pub(crate) fn at(&self, offset: u64) -> Result<PathCursor> {
        PathCursor::at(&self.source, offset..self.len)
    }

    /// A cursor at the first record whose path does not sort before this one.
    pub(crate) fn seek(&self, path: &[u8]) -> Result<PathCursor> {
        let mut blocks = &self.blocks[..];
        while blocks.len() > 1 {
            let (low, high) = blocks.split_at(blocks.len() / 2);
            blocks = if self.at(high[0])?.is_before(path) { high } else { low };
        }
        let mut cursor = self.at(blocks[0])?;
        while cursor.is_before(path) {
            cursor.advance()?;
        }
        Ok(cursor)
    }

    /// Like [`Self::seek`], but faster for a path that is a little ahead of the cursor.
    pub(crate) fn move_to(&self, cursor: &mut PathCursor, path: &[u8]) -> Result<()> {
        let far = cursor.reader.offset() + 4 * BLOCK;
        while cursor.is_before(path) {
            if cursor.reader.offset() > far {
                *cursor = self.seek(path)?;
            } else {
                cursor.advance()?;
            }
        }
        Ok(())
    }
}
