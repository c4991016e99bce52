//! Value indexes, which an index beside a dump stores for each large value. For a collection, a value index holds the
//! offsets of the blocks and a hash table of the element names. For a compressed string, it holds the LZF checkpoints.

use std::io::{self, Write};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::table::SavedTable;
use crate::index::table::Ordinal;
use crate::rdb::large_text::LzfCheckpoint;
use crate::rdb::lzf::HISTORY;
use crate::source::page_file::{PageFile, Section};

/// The size of a saved checkpoint: two offsets, the length of the history, and room for the longest history.
const CHECKPOINT_SIZE: u64 = 24 + HISTORY as u64;
/// A row of the directory holds a value's offset in the dump, and the first page and length of its value index.
const NUMBERS_PER_VALUE: u64 = 3;

#[derive(Serialize, Deserialize)]
pub(crate) enum ValueIndex {
    Collection(SavedCollection),
    Checkpoints(Section),
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SavedCollection {
    pub(crate) count: u64,
    pub(crate) last_expiry: Option<i64>,
    /// The offset and first ordinal of each block, followed by an entry for the end of the last block.
    pub(crate) blocks: Section,
    pub(crate) ranks: SavedRanks,
    pub(crate) seed: u64,
    pub(crate) table: SavedTable,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum SavedRanks {
    Same,
    Reversed,
    Table(Section),
}

/// Searches `count` ascending numbers, and returns the position of the last that is at most `wanted`, or 0 if none is.
fn last_up_to(count: u64, wanted: u64, number: impl Fn(u64) -> io::Result<u64>) -> io::Result<u64> {
    let (mut low, mut high) = (0, count);
    while high - low > 1 {
        let middle = low + (high - low) / 2;
        if number(middle)? <= wanted {
            low = middle;
        } else {
            high = middle;
        }
    }
    Ok(low)
}

impl SavedCollection {
    /// Returns the offset and first ordinal of the block that holds an ordinal.
    pub(crate) fn block_of(&self, file: &PageFile, ordinal: Ordinal) -> io::Result<(u64, Ordinal)> {
        let blocks = (self.blocks.len / 16).saturating_sub(1);
        let block = last_up_to(blocks, ordinal, |block| Ok(file.numbers(self.blocks, 2 * block + 1, 1)?[0]))?;
        match file.numbers(self.blocks, 2 * block, 2)?[..] {
            [offset, first] if first <= ordinal => Ok((offset, first)),
            _ => Err(file.fault()),
        }
    }
}

#[derive(Clone)]
pub(crate) struct ValueIndexes {
    pub(crate) file: Arc<PageFile>,
    /// The directory, which has a row for each value index, sorted by offset in the dump.
    pub(crate) directory: Section,
}

impl ValueIndexes {
    pub(crate) fn write_directory(file: &PageFile, values: &[(u64, Section)]) -> io::Result<Section> {
        file.append_numbers(values.iter().flat_map(|(at, section)| [*at, section.first_page, section.len]))
    }

    /// Returns the index of the value at this offset. Returns `None` if it has none or the saved index is unusable, and
    /// the value is then read like any other.
    pub(crate) fn at(&self, offset: u64) -> io::Result<Option<ValueIndex>> {
        match self.search(offset) {
            Err(_) if self.file.is_broken() => Ok(None),
            found => found,
        }
    }

    fn search(&self, offset: u64) -> io::Result<Option<ValueIndex>> {
        let count = self.directory.len / 8 / NUMBERS_PER_VALUE;
        if count == 0 || self.file.is_broken() {
            return Ok(None);
        }
        let row = |row: u64| self.file.numbers(self.directory, NUMBERS_PER_VALUE * row, NUMBERS_PER_VALUE);
        match row(last_up_to(count, offset, |place| Ok(row(place)?[0]))?)?[..] {
            [at, first_page, len] if at == offset => self.file.value(Section { first_page, len }).map(Some),
            _ => Ok(None),
        }
    }
}

pub(crate) fn write_checkpoint(out: &mut dyn Write, checkpoint: &LzfCheckpoint) -> io::Result<()> {
    for number in [checkpoint.consumed, checkpoint.produced, checkpoint.history.len() as u64] {
        out.write_all(&number.to_le_bytes())?;
    }
    out.write_all(&checkpoint.history)?;
    out.write_all(&[0; HISTORY][checkpoint.history.len()..])
}

pub(crate) fn read_checkpoint(file: &PageFile, section: Section, number: u64) -> io::Result<LzfCheckpoint> {
    let bytes = file.read(section, number * CHECKPOINT_SIZE, CHECKPOINT_SIZE)?;
    let [consumed, produced, len] = [0, 1, 2].map(|place| u64::from_le_bytes(bytes.as_chunks().0[place]));
    let history = bytes[24..].get(..len as usize).ok_or_else(|| file.fault())?;
    Ok(LzfCheckpoint { consumed, produced, history: history.to_vec() })
}
