//! The key index that the scan builds. It holds each key's offset and some bits of its hash, but never its name.
//!
//! The latest keys are in memory. If the scan writes a saved index, the earlier keys move there in segments. Each
//! segment is written once and has its own hash table, so memory is bounded and nothing is ever merged.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::saved::table::SavedTable;
use super::saved::value_index::ValueIndexes;
use super::slots::SlotSample;
use super::table::{HashTable, NameHasher, Ordinal, check_growth};
use crate::rdb::{Error, Kind, Result};
use crate::source::page_file::{PageFile, Section};
use crate::source::tail::Tail;
use crate::text::script::ScriptId;

/// The most keys that a segment holds. Their hash table and entries take 84 MB of memory.
pub(crate) const SEGMENT_KEYS: usize = 4 << 20;
/// The size in bytes of a [`KeyEntry`] in a saved index. It leaves room for the offsets of a dump of 8 TiB.
const ENTRY_SIZE: usize = 6;

/// A key's offset, its kind and whether it expires, packed into one number.
#[derive(Clone, Copy, Debug)]
pub(crate) struct KeyEntry(u64);

impl KeyEntry {
    #[inline]
    pub(crate) fn new(offset: u64, kind: Kind, expires: bool) -> Self {
        Self(offset << 5 | u64::from(expires) << 4 | kind as u64)
    }

    pub(crate) fn offset(self) -> u64 {
        self.0 >> 5
    }

    #[inline]
    pub(crate) fn kind(self) -> Kind {
        Kind::ALL[self.0 as usize & 15]
    }

    #[inline]
    pub(crate) fn expires(self) -> bool {
        self.0 & 16 != 0
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct KeyCounts {
    pub(crate) keys: u64,
    pub(crate) expiring: u64,
    pub(crate) by_kind: [u64; Kind::ALL.len()],
}

impl KeyCounts {
    #[inline]
    pub(crate) fn add(&mut self, kind: Kind, expires: bool) {
        self.keys += 1;
        self.expiring += u64::from(expires);
        self.by_kind[kind as usize] += 1;
    }

    #[must_use]
    pub(crate) fn without(&self, other: &Self) -> Self {
        Self {
            keys: self.keys.saturating_sub(other.keys),
            expiring: self.expiring.saturating_sub(other.expiring),
            by_kind: std::array::from_fn(|kind| self.by_kind[kind].saturating_sub(other.by_kind[kind])),
        }
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        self.keys += other.keys;
        self.expiring += other.expiring;
        for (count, more) in self.by_kind.iter_mut().zip(other.by_kind) {
            *count += more;
        }
    }
}

/// The position and role of a record that is not a key.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Marker {
    pub(crate) range: Range<u64>,
    pub(crate) role: MarkerRole,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum MarkerRole {
    Aux,
    /// An aux field that gives the dump's position in a replication stream. It is no longer true once the data is
    /// edited.
    Replication,
    SelectDb(u32),
    ResizeDb(u32),
    Function,
    Template,
    /// A script. If the same script occurs several times, only the first record has this role.
    Script(ScriptId),
    /// A record about cluster slots, which shows that the file comes from a cluster node.
    Slot,
    Other,
    End,
}

/// The facts that are known once the scan has reached the end of an undamaged file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ScanSummary {
    /// The range of the end record, from the EOF byte to the end of the checksum.
    pub(crate) eof: Range<u64>,
    pub(crate) stored_checksum: u64,
    /// The CRC up to and including the EOF byte.
    pub checksum: u64,
    pub(crate) tail: Tail,
    /// Whether any key has expiries on its members, which is a feature of KeyDB.
    pub(crate) has_member_expiries: bool,
    pub(crate) slots: SlotSample,
}

/// A run of consecutive keys that are in the same db.
#[derive(Serialize, Deserialize)]
struct DbRun {
    first: Ordinal,
    db: u32,
}

/// A run of consecutive keys that has been written to a saved index, with its own hash table.
#[derive(Serialize, Deserialize)]
pub(crate) struct KeySegment {
    first: Ordinal,
    entries: Section,
    table: SavedTable,
}

/// Everything in the index except the entries and hashes of the keys. It is small enough to stay in memory.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Catalog {
    pub(crate) dbs: BTreeMap<u32, KeyCounts>,
    pub(crate) markers: Vec<Marker>,
    runs: Vec<DbRun>,
    segments: Vec<KeySegment>,
    /// The total number of keys in the segments.
    saved_keys: u64,
    seed: u64,
}

/// The key index of one dump. A query fails only if the saved index is unusable.
pub(crate) struct Index {
    pub(crate) catalog: Catalog,
    pub(crate) file: Option<Arc<PageFile>>,
    pub(crate) is_from_earlier_scan: bool,
    pub(crate) value_indexes: Option<ValueIndexes>,
    /// The error that kept the scan from completing its saved index.
    pub(crate) why_unsaved: Option<Error>,
    /// The db and the number of each run in the catalog.
    runs_by_db: BTreeSet<(u32, usize)>,
    /// The entries of the keys that are not in a segment yet.
    entries: Vec<KeyEntry>,
    pub(crate) table: HashTable,
    pub(crate) ending: Option<Result<Arc<ScanSummary>>>,
}

impl Index {
    pub(crate) fn empty(file: Option<Arc<PageFile>>) -> Self {
        Self::of(Catalog { seed: NameHasher::default().seed, ..Catalog::default() }, file)
    }

    pub(crate) fn of(catalog: Catalog, file: Option<Arc<PageFile>>) -> Self {
        Self {
            runs_by_db: catalog.runs.iter().map(|run| run.db).zip(0..).collect(),
            catalog,
            file,
            is_from_earlier_scan: false,
            value_indexes: None,
            why_unsaved: None,
            entries: Vec::new(),
            table: HashTable::default(),
            ending: None,
        }
    }

    pub(crate) fn failed(error: Error) -> Self {
        Self { ending: Some(Err(error)), ..Self::empty(None) }
    }

    pub(crate) fn hasher(&self) -> NameHasher {
        NameHasher { seed: self.catalog.seed }
    }

    pub(crate) fn is_broken(&self) -> bool {
        self.file.as_ref().is_some_and(|file| file.is_broken())
    }

    pub(crate) fn key_count(&self) -> u64 {
        self.catalog.saved_keys + self.entries.len() as u64
    }

    pub(crate) fn keys_in_memory(&self) -> usize {
        self.entries.len()
    }

    /// Reserves memory for one more batch. The hash table is grown separately.
    pub(crate) fn reserve(&mut self, entries: usize, markers: usize) -> io::Result<()> {
        reserve(&mut self.entries, entries)?;
        reserve(&mut self.catalog.markers, markers)?;
        reserve(&mut self.catalog.runs, 1)
    }

    pub(crate) fn extend(&mut self, db: u32, entries: &[KeyEntry], hashes: &[u32]) {
        if entries.is_empty() {
            return;
        }
        if self.catalog.runs.last().is_none_or(|run| run.db != db) {
            let first = self.key_count();
            self.runs_by_db.insert((db, self.catalog.runs.len()));
            self.catalog.runs.push(DbRun { first, db });
        }
        let counts = self.catalog.dbs.entry(db).or_default();
        for entry in entries {
            counts.add(entry.kind(), entry.expires());
        }
        self.entries.extend_from_slice(entries);
        self.table.extend(hashes, 0);
    }

    /// Writes the keys that are in memory as a segment. This is slow, so it takes `&self`, and readers can continue.
    pub(crate) fn write_segment(&self, file: &PageFile) -> io::Result<KeySegment> {
        if self.entries.last().is_some_and(|last| last.0 >> (8 * ENTRY_SIZE) != 0) {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        let entries = file.append(|out| {
            let mut bytes = Vec::new();
            for entries in self.entries.chunks(4096) {
                bytes.clear();
                for entry in entries {
                    bytes.extend_from_slice(&entry.0.to_le_bytes()[..ENTRY_SIZE]);
                }
                out.write_all(&bytes)?;
            }
            Ok(())
        })?;
        Ok(KeySegment { first: self.catalog.saved_keys, entries, table: SavedTable::write(&self.table, file)? })
    }

    /// Replaces the keys in memory with the segment that was written from them. Returns their hash table for reuse.
    pub(crate) fn add_segment(&mut self, segment: KeySegment) -> HashTable {
        self.catalog.saved_keys = self.key_count();
        self.catalog.segments.push(segment);
        self.entries.clear();
        std::mem::take(&mut self.table)
    }

    pub(crate) fn release_memory(&mut self) {
        self.entries.shrink_to_fit();
    }

    fn saved_file(&self) -> io::Result<&PageFile> {
        self.file.as_deref().ok_or_else(|| io::ErrorKind::NotFound.into())
    }

    /// Returns the entries for a range of ordinals. It may stop early, at the end of a segment, but returns at least
    /// one entry if the index has the first ordinal.
    pub(crate) fn entries(&self, ordinals: Range<Ordinal>) -> io::Result<Vec<KeyEntry>> {
        let Catalog { segments, saved_keys, .. } = &self.catalog;
        let wanted = ordinals.end.saturating_sub(ordinals.start);
        if let Some(start) = ordinals.start.checked_sub(*saved_keys) {
            return Ok(self.entries.iter().skip(start as usize).take(wanted as usize).copied().collect());
        }
        let file = self.saved_file()?;
        let segment = segments[..segments.partition_point(|segment| segment.first <= ordinals.start)].last();
        let segment = segment.ok_or_else(|| file.fault())?;
        let offset = (ordinals.start - segment.first).saturating_mul(ENTRY_SIZE as u64);
        let len = wanted.saturating_mul(ENTRY_SIZE as u64).min(segment.entries.len.saturating_sub(offset));
        let mut entries = Vec::new();
        for bytes in file.read(segment.entries, offset, len.max(ENTRY_SIZE as u64))?.as_chunks::<ENTRY_SIZE>().0 {
            let mut number = [0; 8];
            number[..ENTRY_SIZE].copy_from_slice(bytes);
            if usize::from(number[0] & 15) >= Kind::ALL.len() {
                return Err(file.fault());
            }
            entries.push(KeyEntry(u64::from_le_bytes(number)));
        }
        Ok(entries)
    }

    /// Returns the ordinals of the keys that may have this hash. Those in earlier segments come first.
    pub(crate) fn candidates(&self, hash: u32) -> io::Result<Vec<Ordinal>> {
        // A huge dump has hundreds of segments, and in an object store each takes a request.
        for segment in &self.catalog.segments {
            segment.table.expect_lookup(self.saved_file()?, hash);
        }
        let mut ordinals = Vec::new();
        for KeySegment { first, table, .. } in &self.catalog.segments {
            ordinals
                .extend(table.candidates(self.saved_file()?, hash)?.iter().map(|found| first.saturating_add(*found)));
        }
        ordinals.extend(self.table.candidates(hash).map(|found| self.catalog.saved_keys + found));
        Ok(ordinals)
    }

    fn run_of(&self, ordinal: Ordinal) -> usize {
        self.catalog.runs.partition_point(|run| run.first <= ordinal).saturating_sub(1)
    }

    /// Returns the ordinal after a run's last key.
    fn end_of(&self, run: usize) -> Ordinal {
        self.catalog.runs.get(run + 1).map_or(self.key_count(), |next| next.first)
    }

    /// Returns the key's db and offset.
    pub(crate) fn place(&self, ordinal: Ordinal) -> io::Result<Option<(u32, u64)>> {
        let entry = self.entries(ordinal..ordinal.saturating_add(1))?.pop();
        Ok(self.catalog.runs.get(self.run_of(ordinal)).zip(entry).map(|(run, entry)| (run.db, entry.offset())))
    }

    /// Returns the byte range of the key's whole record, or `None` if the scan has not passed it yet.
    pub(crate) fn extent(&self, ordinal: Ordinal) -> io::Result<Option<Range<u64>>> {
        let Some((_, start)) = self.place(ordinal)? else { return Ok(None) };
        let markers = &self.catalog.markers;
        let next_marker = markers.get(markers.partition_point(|marker| marker.range.start < start));
        let next_key = self.place(ordinal + 1)?.map(|place| place.1);
        Ok(next_key.into_iter().chain(next_marker.map(|marker| marker.range.start)).min().map(|end| start..end))
    }

    /// Returns the ordinal of the last key of a db.
    pub(crate) fn last_of(&self, db: u32) -> Option<Ordinal> {
        let (_, run) = self.runs_by_db.range((db, 0)..=(db, usize::MAX)).next_back()?;
        self.end_of(*run).checked_sub(1)
    }

    /// Returns the next run of consecutive keys of a db, at or after the ordinal `from`.
    pub(crate) fn next_run(&self, db: u32, from: Ordinal) -> Option<Range<Ordinal>> {
        let runs = self.runs_by_db.range((db, self.run_of(from))..=(db, usize::MAX)).map(|(_, run)| *run);
        runs.map(|run| self.catalog.runs[run].first.max(from)..self.end_of(run)).find(|keys| !keys.is_empty())
    }
}

/// Doubles the vector if `more` items do not fit, or grows it by less if memory is short.
fn reserve<T>(items: &mut Vec<T>, more: usize) -> io::Result<()> {
    if items.capacity() - items.len() >= more {
        return Ok(());
    }
    for growth in [more.max(items.len()), more.max(items.len() / 8)] {
        if check_growth::<T>(growth).is_ok() && items.try_reserve_exact(growth).is_ok() {
            return Ok(());
        }
    }
    Err(io::ErrorKind::OutOfMemory.into())
}
