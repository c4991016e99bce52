//! Sorting paths in bounded memory: batches are sorted and set aside, and then merged.
//!
//! Key names share long prefixes, so comparing whole paths is slow. Both steps compare a few bytes as one number instead.
//! A path has no zero byte, so padding a short one with zeros keeps the order.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::io::{self, Write};
use std::ops::Range;

use super::sorted_paths::{PathCursor, PathWriter, RECORD_HEAD, SortedPaths, record_head};
use crate::index::Ordinal;
use crate::rdb::{Result, Source, Spill};

/// The number of bytes that one sorter sorts in memory at a time.
const BATCH_BYTES: usize = 16 << 20;

/// The bytes of a path from `depth` on, as far as they fit.
#[inline]
fn bytes_at<const N: usize>(path: &[u8], depth: usize) -> [u8; N] {
    let rest = path.get(depth..).unwrap_or_default();
    match rest.first_chunk() {
        Some(bytes) => *bytes,
        None => std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0)),
    }
}

/// A record in a batch.
struct Entry {
    /// The bytes of the path by which it is being sorted.
    digits: u64,
    start: u32,
    len: u32,
}

impl Entry {
    #[inline]
    fn record<'a>(&self, records: &'a [u8]) -> &'a [u8] {
        &records[self.start as usize..][..self.len as usize]
    }
}

#[derive(Default)]
pub(crate) struct Sorter {
    records: Vec<u8>,
    entries: Vec<Entry>,
    batches: Spill,
    batch_ranges: Vec<Range<u64>>,
}

/// The batches of one sorter.
pub(crate) struct SortedBatches {
    source: Source,
    ranges: Vec<Range<u64>>,
}

impl Sorter {
    #[inline]
    pub(crate) fn add(&mut self, path: &[u8], ordinal: Ordinal) -> Result<()> {
        let len = u32::try_from(RECORD_HEAD + path.len()).map_err(io::Error::other)?;
        self.records.try_reserve(len as usize).and(self.entries.try_reserve(1)).map_err(io::Error::from)?;
        self.entries.push(Entry { digits: 0, start: self.records.len() as u32, len });
        self.records.extend_from_slice(&record_head(path, ordinal));
        self.records.extend_from_slice(path);
        if self.records.len() + size_of_val(&self.entries[..]) >= BATCH_BYTES { self.write_batch() } else { Ok(()) }
    }

    /// Sorts by eight bytes, then each group that shares those by the next eight, and so on.
    fn sort(&mut self) {
        let mut unsorted = vec![(0..self.entries.len(), 0)];
        while let Some((range, depth)) = unsorted.pop() {
            let entries = &mut self.entries[range.clone()];
            for entry in &mut *entries {
                entry.digits = u64::from_be_bytes(bytes_at(entry.record(&self.records), RECORD_HEAD + depth));
            }
            entries.sort_unstable_by_key(|entry| entry.digits);
            let mut start = range.start;
            for group in entries.chunk_by_mut(|a, b| a.digits == b.digits) {
                let has_ended = group[0].digits as u8 == 0;
                if has_ended {
                    // Two shards have this key. They stay in their order, whatever the batches are.
                    group.sort_unstable_by_key(|entry| entry.start);
                } else if group.len() > 1 {
                    unsorted.push((start..start + group.len(), depth + size_of::<u64>()));
                }
                start += group.len();
            }
        }
    }

    fn write_batch(&mut self) -> Result<()> {
        self.sort();
        let start = self.batches.size();
        for entry in self.entries.drain(..) {
            self.batches.write_all(entry.record(&self.records))?;
        }
        self.records.clear();
        self.batch_ranges.push(start..self.batches.size());
        Ok(())
    }

    pub(crate) fn finish(mut self) -> Result<SortedBatches> {
        self.write_batch()?;
        Ok(SortedBatches { source: self.batches.into_source()?, ranges: self.batch_ranges })
    }
}

/// A batch during the merge.
struct Head {
    /// The start of the current path.
    digits: u128,
    cursor: Box<PathCursor>,
}

impl Head {
    #[inline]
    fn path_and_ordinal(&self) -> (&[u8], Ordinal) {
        self.cursor.record().map_or((&[], 0), |record| (&record.path, record.ordinal))
    }

    #[inline]
    fn update_digits(&mut self) {
        self.digits = u128::from_be_bytes(bytes_at(self.path_and_ordinal().0, 0));
    }
}

/// The order is reversed, because a heap gives its greatest item first.
impl Ord for Head {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        other.digits.cmp(&self.digits).then_with(|| other.path_and_ordinal().cmp(&self.path_and_ordinal()))
    }
}

impl PartialOrd for Head {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Head {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Head {}

pub(crate) fn merge(sorted: &[SortedBatches]) -> Result<SortedPaths> {
    let (mut heads, mut merged) = (BinaryHeap::new(), PathWriter::default());
    for SortedBatches { source, ranges } in sorted {
        for range in ranges.iter().filter(|range| !range.is_empty()) {
            let mut head = Head { digits: 0, cursor: PathCursor::at(source, range.clone())?.into() };
            head.update_digits();
            heads.push(head);
        }
    }
    while let Some(mut head) = heads.peek_mut() {
        let Some(record) = head.cursor.record() else { break };
        merged.add(record)?;
        head.cursor.advance()?;
        head.update_digits();
        if head.cursor.record().is_none() {
            PeekMut::pop(head);
        }
    }
    merged.finish()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_of_every_length_come_out_in_order() {
        let path =
            |n: u64| format!("{}/{}/", "k".repeat(n as usize % 41), n.wrapping_mul(2_654_435_761) % 700).into_bytes();
        let mut sorters = [Sorter::default(), Sorter::default(), Sorter::default()];
        for number in 0..9000 {
            let sorter = &mut sorters[number as usize % 2];
            sorter.add(&path(number), number).unwrap();
            if number % 1001 == 0 {
                sorter.write_batch().unwrap();
            }
        }
        let sorted = merge(&sorters.map(|sorter| sorter.finish().unwrap())).unwrap();
        let mut expected: Vec<Vec<u8>> = (0..9000).map(path).collect();
        expected.sort();
        let mut cursor = sorted.at(0).unwrap();
        for wanted in &expected {
            let record = cursor.record().unwrap();
            assert_eq!((&record.path, &path(record.ordinal)), (wanted, wanted));
            cursor.advance().unwrap();
        }
        assert!(cursor.record().is_none());
        assert_eq!(sorted.seek(&expected[5000]).unwrap().record().unwrap().path, expected[5000]);
    }
}
