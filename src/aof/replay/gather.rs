//! Copying the records that commands will need from the base to their partitions, in one pass over the base.
//!
//! Looking up a single key takes several system calls, or restarts the decompression. One pass is therefore much faster
//! when a log names more than a few of the base's keys. The copies are only a cache: a key that was not gathered is
//! looked up.

use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;

use super::generations::DbGeneration;
use super::key_groups::{PARTITIONS, hash_of};
use super::plan::ReplayPlan;
use super::spill::{SpillBuffer, SpillStore, SpillWriter};
use crate::index::Snapshot;
use crate::rdb::source::ReadAt;
use crate::rdb::{Result, Source, Walker};

/// One lookup costs about as much as reading past this many keys.
const KEYS_PER_LOOKUP: u64 = 16;
/// For a longer record only the offset is kept, because one more read costs little compared with decoding the record.
const LONGEST_COPY: u64 = 4 << 10;
/// This many extra bytes are copied after each record, because a reader peeks beyond the record's end.
const MARGIN: usize = 16;
/// The size of the header before each copy: the hash of the key's name, its offset in the base, its db, and the copy's
/// length.
const HEAD_LEN: usize = 8 + 8 + 4 + 4;

/// A Bloom filter, with one hash function, of the key names that occur in the log's commands.
#[derive(Default)]
pub(crate) struct NameFilter {
    bits: Vec<u64>,
    count: u64,
}

impl NameFilter {
    /// Sizes the filter for a log of this many bytes. It takes at most 32 MiB.
    pub(crate) fn for_log_of(bytes: u64) -> Self {
        Self { bits: vec![0; (bytes / 512).clamp(1 << 10, 4 << 20) as usize], count: 0 }
    }

    /// Returns the word and the bit for a hash. The hash's low bits are not used, because they choose the partition.
    #[inline]
    fn place(&self, hash: u64) -> (usize, u64) {
        ((((hash >> 32) * self.bits.len() as u64) >> 32) as usize, 1 << ((hash >> 16) & 63))
    }

    #[inline]
    pub(crate) fn add(&mut self, name: &[u8]) {
        let (word, bit) = self.place(hash_of(name));
        self.bits[word] |= bit;
    }

    #[inline]
    fn has(&self, hash: u64) -> bool {
        let (word, bit) = self.place(hash);
        self.bits[word] & bit != 0
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Estimates the number of names. Call this after the last [`Self::add`].
    pub(crate) fn settle(&mut self) {
        self.count = self.bits.iter().map(|word| u64::from(word.count_ones())).sum();
    }
}

fn copy_record(walker: &mut Walker, hash: u64, out: &mut SpillWriter<'_>) -> Result<()> {
    let (db, start) = (walker.key.db, walker.key.start);
    let (_, is_passed) = walker.finish_if_short()?;
    let len = walker.reader.offset() - start;
    let mut bytes: &[u8] = &[];
    if is_passed && len <= LONGEST_COPY {
        walker.reader.seek(start)?;
        bytes = walker.reader.peek(len as usize + MARGIN)?;
        bytes = &bytes[..bytes.len().min(len as usize + MARGIN)];
    }
    let mut head = [0; HEAD_LEN];
    head[..8].copy_from_slice(&hash.to_le_bytes());
    head[8..16].copy_from_slice(&start.to_le_bytes());
    head[16..20].copy_from_slice(&db.to_le_bytes());
    head[20..].copy_from_slice(&(bytes.len() as u32).to_le_bytes());
    out.write_all(&head)?;
    Ok(out.write_all(bytes)?)
}

/// Returns the copied records of each partition, or an empty list if lookups are faster. The scan of the base must have
/// ended.
pub(crate) fn gather(base: &Arc<Snapshot>, survey: &ReplayPlan) -> Result<Vec<SpillBuffer>> {
    if survey.named.count.saturating_mul(KEYS_PER_LOOKUP) < base.index().key_count() {
        return Ok(Vec::new());
    }
    let scratch = SpillStore::default();
    let mut writers: Vec<SpillWriter<'_>> = (0..PARTITIONS).map(|_| SpillWriter::new(&scratch)).collect();
    super::each_key_of(base, |_, walker| {
        let is_flushed_later = survey.spaces.db_of(DbGeneration { flush: 0, db: walker.key.db }).is_none();
        let hash = hash_of(&walker.key.name);
        match survey.ties.partition(&walker.key.name, is_flushed_later) {
            Some(partition) if survey.named.has(hash) => copy_record(walker, hash, &mut writers[partition]),
            _ => Ok(()),
        }
    })?;
    Ok(writers.into_iter().map(SpillWriter::finish).collect::<io::Result<_>>()?)
}

/// A view of the base that serves the gathered records from memory, and reads everything else from the file.
struct CachedBase {
    bytes: Vec<u8>,
    /// Each record's offset in the base and its position in `bytes`, sorted by offset.
    records: Vec<(u64, Range<usize>)>,
    base: Source,
}

impl ReadAt for CachedBase {
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<usize> {
        let before = &self.records[..self.records.partition_point(|(start, _)| *start <= offset)];
        let Some((start, range)) = before.last().filter(|(start, range)| offset - start < range.len() as u64) else {
            return self.base.read_at(buf, offset);
        };
        let rest = &self.bytes[range.start + (offset - start) as usize..range.end];
        let count = rest.len().min(buf.len());
        buf[..count].copy_from_slice(&rest[..count]);
        Ok(count)
    }

    fn reaches(&self, end: u64) -> io::Result<bool> {
        self.base.reaches(end)
    }
}

/// The records that were gathered for one partition.
pub(crate) struct Gathered<'a> {
    named: &'a NameFilter,
    /// The offset of each record in the base, by its db and the hash of its name.
    offsets: HashMap<(u32, u64), u64>,
    pub(crate) source: Source,
}

pub(crate) enum CacheLookup {
    /// The base has no such key.
    Absent,
    /// The key is at this offset, unless the key there is another one with the same hash.
    At(u64),
    /// The pass did not look for this name, so it has to be looked up in the base.
    NotGathered,
}

impl<'a> Gathered<'a> {
    pub(crate) fn read(rope: SpillBuffer, named: &'a NameFilter, base: &Source) -> Result<Self> {
        let bytes = rope.into_bytes()?;
        let (mut offsets, mut records, mut at) = (HashMap::default(), Vec::new(), 0);
        while let Some(head) = bytes.get(at..at + HEAD_LEN) {
            let number =
                |range: Range<usize>| head[range].iter().rev().fold(0, |sum, byte| sum << 8 | u64::from(*byte));
            let (hash, offset, db, len) = (number(0..8), number(8..16), number(16..20), number(20..24));
            let range = at + HEAD_LEN..bytes.len().min(at + HEAD_LEN + len as usize);
            at = range.end;
            offsets.entry((db as u32, hash)).or_insert(offset);
            records.push((offset, range));
        }
        // The records were copied db by db, which is not the file's order if a db has several sections in it.
        records.sort_by_key(|(offset, _)| *offset);
        Ok(Self { named, offsets, source: base.through(Arc::new(CachedBase { bytes, records, base: base.clone() })) })
    }

    /// Looks for a key, which must belong to this partition.
    #[inline]
    pub(crate) fn find(&self, db: u32, name: &[u8]) -> CacheLookup {
        let hash = hash_of(name);
        match self.offsets.get(&(db, hash)) {
            Some(offset) => CacheLookup::At(*offset),
            None if self.named.has(hash) => CacheLookup::Absent,
            None => CacheLookup::NotGathered,
        }
    }
}
