//! What the scan has learned: offsets and hash bits, never names.
//!
//! The latest keys are in memory. If the scan writes a saved index, the earlier ones are in that, in segments that are
//! each written once and have a table of their own; so memory is bounded, and nothing is ever merged.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Ordinal;
use super::saved::insides::ValueIndexes;
use super::saved::table::SavedTable;
use super::slots::SlotSample;
use super::table::{HashTable, NameHasher, check_growth};
use crate::rdb::{Error, Kind, Result};
use crate::source::page_file::{PageFile, Section};
use crate::source::tail::Tail;
use crate::text::script::ScriptId;

/// A segment is written once it has this many keys, whose table and entries take 84 MB.
pub const SEGMENT_KEYS: usize = 4 << 20;
/// In a saved index, which leaves room for a dump of 8 TiB.
const ENTRY_SIZE: usize = 6;

/// A key's offset, kind and whether it expires.
#[derive(Clone, Copy, Debug)]
pub struct KeyEntry(u64);

impl KeyEntry {
    #[inline]
    pub fn new(offset: u64, kind: Kind, expires: bool) -> Self {
        Self(offset << 5 | u64::from(expires) << 4 | kind as u64)
    }

    pub fn offset(self) -> u64 {
        self.0 >> 5
    }

    #[inline]
    pub fn kind(self) -> Kind {
        Kind::ALL[self.0 as usize & 15]
    }

    #[inline]
    pub fn expires(self) -> bool {
        self.0 & 16 != 0
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeyCounts {
    pub keys: u64,
    pub expiring: u64,
    pub by_kind: [u64; Kind::ALL.len()],
}

impl KeyCounts {
    #[inline]
    pub fn add(&mut self, kind: Kind, expires: bool) {
        self.keys += 1;
        self.expiring += u64::from(expires);
        self.by_kind[kind as usize] += 1;
    }

    #[must_use]
    pub fn without(&self, other: &Self) -> Self {
        Self {
            keys: self.keys.saturating_sub(other.keys),
            expiring: self.expiring.saturating_sub(other.expiring),
            by_kind: std::array::from_fn(|kind| self.by_kind[kind].saturating_sub(other.by_kind[kind])),
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.keys += other.keys;
        self.expiring += other.expiring;
        for (count, more) in self.by_kind.iter_mut().zip(other.by_kind) {
            *count += more;
        }
    }
}

/// A record that is no key.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Marker {
    pub range: Range<u64>,
    pub role: Role,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    Aux,
    /// An aux field that places the data in a replication stream, which edited data has left.
    Replication,
    SelectDb(u32),
    ResizeDb(u32),
    Function,
    Template,
    /// Only the first of several that are the same.
    Script(ScriptId),
    /// Tells that the file is from a cluster node.
    Slot,
    Other,
    End,
}

/// What is known once the scan has reached the end of a sound file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ending {
    /// Where the EOF byte is, and where the bytes after the checksum start.
    pub eof: Range<u64>,
    pub stored_checksum: u64,
    /// The CRC up to and including the EOF byte.
    pub checksum: u64,
    pub tail: Tail,
    /// Whether some keys have KeyDB's expiries of members.
    pub has_member_expiries: bool,
    pub slots: SlotSample,
}

/// Keys that follow one another in one db.
#[derive(Serialize, Deserialize)]
struct DbRun {
    first: Ordinal,
    db: u32,
}

/// Keys that follow one another in a saved index.
#[derive(Serialize, Deserialize)]
pub struct Segment {
    first: Ordinal,
    entries: Section,
    table: SavedTable,
}

/// All but the keys themselves, which is little enough to be held.
#[derive(Default, Serialize, Deserialize)]
pub struct Catalog {
    pub dbs: BTreeMap<u32, KeyCounts>,
    pub markers: Vec<Marker>,
    runs: Vec<DbRun>,
    segments: Vec<Segment>,
    /// How many keys the segments have.
    saved_keys: u64,
    seed: u64,
}

/// A question about keys fails only if the saved index is unusable.
pub struct Index {
    pub catalog: Catalog,
    pub file: Option<Arc<PageFile>>,
    pub is_from_earlier_scan: bool,
    pub insides: Option<ValueIndexes>,
    /// Why the file that the scan was to write could not be completed.
    pub why_unsaved: Option<Error>,
    /// The keys after the segments.
    entries: Vec<KeyEntry>,
    pub table: HashTable,
    pub ending: Option<Result<Arc<Ending>>>,
}

impl Index {
    pub fn empty(file: Option<Arc<PageFile>>) -> Self {
        Self::of(Catalog { seed: NameHasher::default().seed, ..Catalog::default() }, file)
    }

    pub fn of(catalog: Catalog, file: Option<Arc<PageFile>>) -> Self {
        Self {
            catalog,
            file,
            is_from_earlier_scan: false,
            insides: None,
            why_unsaved: None,
            entries: Vec::new(),
            table: HashTable::default(),
            ending: None,
        }
    }

    pub fn failed(error: Error) -> Self {
        Self { ending: Some(Err(error)), ..Self::empty(None) }
    }

    pub fn hasher(&self) -> NameHasher {
        NameHasher { seed: self.catalog.seed }
    }

    pub fn is_broken(&self) -> bool {
        self.file.as_ref().is_some_and(|file| file.is_broken())
    }

    pub fn key_count(&self) -> u64 {
        self.catalog.saved_keys + self.entries.len() as u64
    }

    pub fn keys_in_memory(&self) -> usize {
        self.entries.len()
    }

    /// Makes room for one more batch, in all but the table.
    pub fn reserve(&mut self, entries: usize, markers: usize) -> io::Result<()> {
        reserve(&mut self.entries, entries)?;
        reserve(&mut self.catalog.markers, markers)?;
        reserve(&mut self.catalog.runs, 1)
    }

    pub fn extend(&mut self, db: u32, entries: &[KeyEntry], hashes: &[u32]) {
        if entries.is_empty() {
            return;
        }
        if self.catalog.runs.last().is_none_or(|run| run.db != db) {
            let first = self.key_count();
            self.catalog.runs.push(DbRun { first, db });
        }
        let counts = self.catalog.dbs.entry(db).or_default();
        for entry in entries {
            counts.add(entry.kind(), entry.expires());
        }
        self.entries.extend_from_slice(entries);
        self.table.extend(hashes, 0);
    }

    /// Writes the keys that are in memory. It takes a while, and readers can go on meanwhile.
    pub fn write_segment(&self, file: &PageFile) -> io::Result<Segment> {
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
        Ok(Segment { first: self.catalog.saved_keys, entries, table: SavedTable::write(&self.table, file)? })
    }

    /// Puts the segment in the place of the keys that it was written from, and returns their table.
    pub fn add_segment(&mut self, segment: Segment) -> HashTable {
        self.catalog.saved_keys = self.key_count();
        self.catalog.segments.push(segment);
        self.entries.clear();
        std::mem::take(&mut self.table)
    }

    pub fn release_memory(&mut self) {
        self.entries.shrink_to_fit();
    }

    fn saved_file(&self) -> io::Result<&PageFile> {
        self.file.as_deref().ok_or_else(|| io::ErrorKind::NotFound.into())
    }

    /// The entries at the start of a range of ordinals: at least one, if the index has the first.
    pub fn entries(&self, ordinals: Range<Ordinal>) -> io::Result<Vec<KeyEntry>> {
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

    /// The ordinals that may have this hash, the earlier segments' first.
    pub fn candidates(&self, hash: u32) -> io::Result<Vec<Ordinal>> {
        let mut ordinals = Vec::new();
        for Segment { first, table, .. } in &self.catalog.segments {
            ordinals
                .extend(table.candidates(self.saved_file()?, hash)?.iter().map(|found| first.saturating_add(*found)));
        }
        ordinals.extend(self.table.candidates(hash).map(|found| self.catalog.saved_keys + found));
        Ok(ordinals)
    }

    fn run_of(&self, ordinal: Ordinal) -> usize {
        self.catalog.runs.partition_point(|run| run.first <= ordinal).saturating_sub(1)
    }

    /// The ordinal after a run's last key.
    fn end_of(&self, run: usize) -> Ordinal {
        self.catalog.runs.get(run + 1).map_or(self.key_count(), |next| next.first)
    }

    /// The key's db and offset.
    pub fn place(&self, ordinal: Ordinal) -> io::Result<Option<(u32, u64)>> {
        let entry = self.entries(ordinal..ordinal.saturating_add(1))?.pop();
        Ok(self.catalog.runs.get(self.run_of(ordinal)).zip(entry).map(|(run, entry)| (run.db, entry.offset())))
    }

    /// The key's whole record, once the scan has passed it.
    pub fn extent(&self, ordinal: Ordinal) -> io::Result<Option<Range<u64>>> {
        let Some((_, start)) = self.place(ordinal)? else { return Ok(None) };
        let markers = &self.catalog.markers;
        let next_marker = markers.get(markers.partition_point(|marker| marker.range.start < start));
        let next_key = self.place(ordinal + 1)?.map(|place| place.1);
        Ok(next_key.into_iter().chain(next_marker.map(|marker| marker.range.start)).min().map(|end| start..end))
    }

    /// The last key of a db.
    pub fn last_of(&self, db: u32) -> Option<Ordinal> {
        let run = self.catalog.runs.iter().rposition(|run| run.db == db)?;
        self.end_of(run).checked_sub(1)
    }

    /// The next keys of a db that follow one another, from an ordinal on.
    pub fn next_run(&self, db: u32, from: Ordinal) -> Option<Range<Ordinal>> {
        let runs = (self.run_of(from)..self.catalog.runs.len()).filter(|run| self.catalog.runs[*run].db == db);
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
