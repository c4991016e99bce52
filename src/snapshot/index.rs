//! What the scan has learned: offsets and hash bits, never names.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::Ordinal;
use super::table::{Table, check_growth};
use super::tail::Tail;
use crate::rdb::{Kind, Result};
use crate::text::script::ScriptId;

/// A key's offset, kind and whether it expires, in eight bytes.
#[derive(Clone, Copy, Debug)]
pub struct Entry(u64);

impl Entry {
    #[inline]
    pub fn new(offset: u64, kind: Kind, expires: bool) -> Self {
        Self(offset << 8 | u64::from(expires) << 4 | kind as u64)
    }

    pub fn offset(self) -> u64 {
        self.0 >> 8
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

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub keys: u64,
    pub expiring: u64,
    pub by_kind: [u64; Kind::ALL.len()],
}

impl Counts {
    #[inline]
    pub fn add(&mut self, kind: Kind, expires: bool) {
        self.keys += 1;
        self.expiring += u64::from(expires);
        self.by_kind[kind as usize] += 1;
    }
}

/// A record that is no key.
#[derive(Clone, Debug)]
pub struct Marker {
    pub range: Range<u64>,
    pub role: Role,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Aux,
    /// An aux field that places the data in a replication stream, which edited data has left.
    Replication,
    SelectDb(u32),
    ResizeDb(u32),
    Function,
    /// Only the first of several that are the same.
    Script(ScriptId),
    /// Tells that the file is from a cluster node.
    Slot,
    Other,
    End,
}

/// What is known once the scan has reached the end of a sound file.
#[derive(Debug)]
pub struct Ending {
    /// Where the EOF byte is, and where the bytes after the checksum start.
    pub eof: Range<u64>,
    pub stored_checksum: u64,
    /// The CRC up to and including the EOF byte.
    pub checksum: u64,
    /// See [`crate::rdb::crc::MarkedCrc`].
    pub marks: Vec<u64>,
    pub tail: Tail,
    /// Whether some keys have KeyDB's expiries of members.
    pub has_member_expiries: bool,
}

/// Keys that follow one another in one db.
struct Run {
    first: Ordinal,
    db: u32,
}

#[derive(Default)]
pub struct Index {
    entries: Vec<Entry>,
    pub(super) table: Table,
    runs: Vec<Run>,
    pub dbs: BTreeMap<u32, Counts>,
    pub markers: Vec<Marker>,
    pub(super) ending: Option<Result<Arc<Ending>>>,
}

impl Index {
    pub fn key_count(&self) -> u64 {
        self.entries.len() as u64
    }

    /// Makes room for one more batch, in all but the table.
    pub(super) fn reserve(&mut self, entries: usize, markers: usize) -> io::Result<()> {
        reserve(&mut self.entries, entries)?;
        reserve(&mut self.markers, markers)?;
        reserve(&mut self.runs, 1)
    }

    pub(super) fn extend(&mut self, db: u32, entries: &[Entry], hashes: &[u32]) {
        if entries.is_empty() {
            return;
        }
        if self.runs.last().is_none_or(|run| run.db != db) {
            self.runs.push(Run { first: self.key_count(), db });
        }
        let counts = self.dbs.entry(db).or_default();
        for entry in entries {
            counts.add(entry.kind(), entry.expires());
        }
        self.entries.extend_from_slice(entries);
        self.table.extend(hashes, 0);
    }

    fn run_of(&self, ordinal: Ordinal) -> usize {
        self.runs.partition_point(|run| run.first <= ordinal).saturating_sub(1)
    }

    /// The ordinal after a run's last key.
    fn end_of(&self, run: usize) -> Ordinal {
        self.runs.get(run + 1).map_or(self.key_count(), |next| next.first)
    }

    /// The key's db and offset.
    pub fn place(&self, ordinal: Ordinal) -> Option<(u32, u64)> {
        let entry = self.entries.get(usize::try_from(ordinal).ok()?)?;
        Some((self.runs[self.run_of(ordinal)].db, entry.offset()))
    }

    /// The key's whole record, once the scan has passed it.
    pub fn extent(&self, ordinal: Ordinal) -> Option<Range<u64>> {
        let start = self.place(ordinal)?.1;
        let next_marker = self.markers.get(self.markers.partition_point(|marker| marker.range.start < start));
        let next_key = self.place(ordinal + 1).map(|place| place.1);
        Some(start..next_key.into_iter().chain(next_marker.map(|marker| marker.range.start)).min()?)
    }

    /// The last key of a db.
    pub fn last_of(&self, db: u32) -> Option<Ordinal> {
        let run = self.runs.iter().rposition(|run| run.db == db)?;
        Some(self.end_of(run) - 1)
    }

    pub fn entries_of(&self, db: u32, from: Ordinal) -> impl Iterator<Item = (Ordinal, Entry)> {
        let runs = (self.run_of(from)..self.runs.len()).filter(move |run| self.runs[*run].db == db);
        let ordinals = runs.flat_map(move |run| self.runs[run].first.max(from)..self.end_of(run));
        ordinals.map(|ordinal| (ordinal, self.entries[ordinal as usize]))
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
