//! A sorted list of paths, each with the ordinal of its key. It is kept in a temporary file unless it is small.

use std::io::Write;
use std::ops::Range;

use crate::index::Ordinal;
use crate::rdb::{Reader, Result, Source, Spill};

/// The distance between the records whose offsets are kept in memory. A search starts from one of those.
const BLOCK: u64 = 4 << 10;
/// A record is the ordinal and the length of its path, in four bytes each, and then the path.
pub(super) const RECORD_HEAD: usize = 8;

pub(super) fn record_head(path: &[u8], ordinal: Ordinal) -> [u8; RECORD_HEAD] {
    ((path.len() as u64) << 32 | ordinal).to_le_bytes()
}

/// Makes a [`SortedPaths`] of records that come in order.
#[derive(Default)]
pub(super) struct PathWriter {
    records: Spill,
    blocks: Vec<u64>,
}

impl PathWriter {
    #[inline]
    pub(super) fn add(&mut self, record: &PathRecord) -> Result<()> {
        if self.blocks.last().is_none_or(|last| self.records.size() >= last + BLOCK) {
            self.blocks.push(self.records.size());
        }
        self.records.write_all(&record_head(&record.path, record.ordinal))?;
        Ok(self.records.write_all(&record.path)?)
    }

    pub(super) fn finish(self) -> Result<SortedPaths> {
        let blocks = if self.blocks.is_empty() { vec![0] } else { self.blocks };
        Ok(SortedPaths { len: self.records.size(), source: self.records.into_source()?, blocks })
    }
}

pub(crate) struct SortedPaths {
    source: Source,
    len: u64,
    blocks: Vec<u64>,
}

#[derive(Default)]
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
    pub(super) fn at(source: &Source, range: Range<u64>) -> Result<Self> {
        let reader = Reader::new(source.clone(), range.start);
        let mut cursor = Self { reader, end: range.end, record: Some(PathRecord::default()) };
        cursor.advance()?;
        Ok(cursor)
    }

    #[inline]
    pub(crate) fn advance(&mut self) -> Result<()> {
        self.record.take_if(|_| self.reader.offset() >= self.end);
        let Some(record) = &mut self.record else { return Ok(()) };
        record.offset = self.reader.offset();
        // A merge has many cursors, whose buffers must stay small.
        self.reader.expect(BLOCK);
        let head = u64::from_le_bytes(self.reader.array()?);
        record.ordinal = head & u64::from(u32::MAX);
        record.path.clear();
        record.path.extend_from_slice(self.reader.take(head >> 32)?);
        Ok(())
    }

    #[inline]
    pub(super) fn record(&self) -> Option<&PathRecord> {
        self.record.as_ref()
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
