//! Holding what a `SCAN` or one of its relatives returns, and giving it back without repeats, in bounded memory.
//!
//! A server may return a name twice, and a dump with a repeated name does not load. The records are spread over
//! partitions by their names, so that only one partition's names have to be in memory at a time.

use std::collections::HashSet;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use xxhash_rust::xxh3::{xxh3_64_with_seed, xxh3_128_with_seed};

use crate::sys::filesystem::temporary_file;
use crate::sys::random;

const NAMES_IN_PARTITION: u64 = 500_000;
const MOST_PARTITIONS: u64 = 2048;
const BLOCK: usize = 32 << 10;

#[derive(Default)]
struct Partition {
    /// Where its earlier records are in the file.
    blocks: Vec<Range<u64>>,
    latest: Vec<u8>,
}

/// A list of records. A record is a few byte strings, of which the first is its name.
pub(super) struct Staged {
    partitions: Vec<Partition>,
    /// Whether all records are kept, in their order. Otherwise only the first of each name is.
    is_ordered: bool,
    file: Option<File>,
    file_len: u64,
    seed: u64,
}

pub(super) type Record<'r> = &'r [&'r [u8]];

fn take_number(bytes: &mut &[u8]) -> usize {
    let (number, rest) = bytes.split_first_chunk().unwrap_or((&[0; 4], &[]));
    *bytes = rest;
    u32::from_le_bytes(*number) as usize
}

impl Staged {
    pub(super) fn ordered() -> Self {
        Self { is_ordered: true, ..Self::distinct(0) }
    }

    /// `expected` is the rough number of records.
    pub(super) fn distinct(expected: u64) -> Self {
        let count = expected.div_ceil(NAMES_IN_PARTITION).clamp(1, MOST_PARTITIONS);
        let partitions = (0..count).map(|_| Partition::default()).collect();
        Self { partitions, is_ordered: false, file: None, file_len: 0, seed: random() }
    }

    pub(super) fn add(&mut self, record: Record<'_>) -> io::Result<()> {
        let number = xxh3_64_with_seed(record[0], !self.seed) as usize % self.partitions.len();
        let Partition { blocks, latest } = &mut self.partitions[number];
        latest.extend((record.len() as u32).to_le_bytes());
        for part in record {
            latest.extend(u32::try_from(part.len()).map_err(io::Error::other)?.to_le_bytes());
            latest.extend_from_slice(part);
        }
        if latest.len() >= BLOCK {
            let file = match &mut self.file {
                Some(file) => file,
                none => none.insert(temporary_file()?),
            };
            file.write_all_at(latest, self.file_len)?;
            blocks.push(self.file_len..self.file_len + latest.len() as u64);
            self.file_len += std::mem::take(latest).len() as u64;
        }
        Ok(())
    }

    pub(super) fn each<E: From<io::Error>>(&self, mut visit: impl FnMut(Record<'_>) -> Result<(), E>) -> Result<(), E> {
        let mut block = Vec::new();
        for partition in &self.partitions {
            let mut seen: HashSet<u128, foldhash::fast::RandomState> = HashSet::default();
            let mut visit_all = |mut bytes: &[u8]| -> Result<(), E> {
                let mut record = Vec::new();
                while !bytes.is_empty() {
                    record.clear();
                    for _ in 0..take_number(&mut bytes) {
                        let len = take_number(&mut bytes);
                        record.extend(bytes.split_off(..len));
                    }
                    if self.is_ordered || seen.insert(xxh3_128_with_seed(record[0], self.seed)) {
                        visit(&record)?;
                    }
                }
                Ok(())
            };
            for (range, file) in partition.blocks.iter().zip(self.file.iter().cycle()) {
                block.resize((range.end - range.start) as usize, 0);
                file.read_exact_at(&mut block, range.start)?;
                visit_all(&block)?;
            }
            visit_all(&partition.latest)?;
        }
        Ok(())
    }

    /// Returns a hash of the records, which depends on their order only if that is kept.
    pub(super) fn digest(&self) -> io::Result<u64> {
        let mut sum = 0u64;
        self.each(|record| {
            let start = if self.is_ordered { sum } else { 0 };
            sum = sum.wrapping_add(record.iter().fold(start, |hash, part| xxh3_64_with_seed(part, hash)));
            Ok::<(), io::Error>(())
        })?;
        Ok(sum)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(staged: &Staged) -> Vec<u32> {
        let mut names = Vec::new();
        let visit = |record: Record<'_>| {
            names.push(u32::from_le_bytes(record[0].try_into().unwrap()));
            io::Result::Ok(())
        };
        staged.each(visit).unwrap();
        names
    }

    fn filled(mut staged: Staged, numbers: impl Iterator<Item = u32>) -> Staged {
        numbers.for_each(|number| staged.add(&[&number.to_le_bytes(), b""]).unwrap());
        staged
    }

    #[test]
    fn a_repeated_name_comes_back_once_however_far_apart() {
        let staged = filled(Staged::distinct(3 * NAMES_IN_PARTITION), (0..20_000).chain(0..20_000));
        let mut found = names(&staged);
        found.sort();
        assert_eq!(found, Vec::from_iter(0..20_000));
        assert_eq!(staged.digest().unwrap(), filled(Staged::distinct(0), (0..20_000).rev()).digest().unwrap());
    }

    #[test]
    fn a_list_keeps_its_order_and_its_repeats() {
        let staged = filled(Staged::ordered(), (0..9000).chain(0..9000));
        assert_eq!(names(&staged), Vec::from_iter((0..9000).chain(0..9000)));
        assert_ne!(
            staged.digest().unwrap(),
            filled(Staged::ordered(), (0..9000).chain(0..9000).rev()).digest().unwrap()
        );
    }
}
