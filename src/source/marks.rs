//! The CRCs of a dump that its saved index holds. They allow any block of the dump to be verified on its own.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::page_file::{PageFile, Section};
use crate::rdb::crc::{self, MARK_SPACING};

/// The marks in a saved index. Mark `n` is the CRC of the dump up to the end of block `n`. The last block may be short.
#[derive(Clone)]
pub(crate) struct SavedMarks {
    pub(crate) file: Arc<PageFile>,
    pub(crate) section: Section,
}

impl SavedMarks {
    pub(crate) fn all(&self) -> io::Result<Vec<u64>> {
        self.file.numbers(self.section, 0, self.section.len / 8)
    }

    /// Returns the CRC of all the bytes before a block.
    pub(crate) fn before(&self, block: u64) -> io::Result<u64> {
        if block == 0 { Ok(0) } else { Ok(self.file.numbers(self.section, block - 1, 1)?[0]) }
    }

    /// Checks whole blocks against their marks. `bytes` starts at block `first`. It fails only if the index is damaged.
    pub(crate) fn compare(&self, first: u64, bytes: &[u8]) -> io::Result<BlockCheck> {
        let mut before = self.before(first)?;
        let marks = self.file.numbers(self.section, first, (bytes.len() as u64).div_ceil(MARK_SPACING))?;
        for ((number, block), mark) in (first..).zip(bytes.chunks(MARK_SPACING as usize)).zip(marks) {
            if crc::continued(before, block) != mark {
                let start = number * MARK_SPACING;
                return Ok(BlockCheck::Differs(start..start + block.len() as u64));
            }
            before = mark;
        }
        Ok(BlockCheck::Same)
    }
}

pub(crate) enum BlockCheck {
    Same,
    /// The first block that does not match its mark, as a range of bytes in the dump.
    Differs(Range<u64>),
}

/// A bit for each block that has been verified.
pub(crate) struct Verified(Vec<u64>);

impl Verified {
    pub(crate) fn none_of(len: u64) -> Self {
        Self(vec![0; (len / MARK_SPACING / 64 + 1) as usize])
    }

    fn has(&self, block: u64) -> bool {
        self.0[block as usize / 64] & 1 << (block % 64) != 0
    }

    pub(crate) fn add(&mut self, blocks: Range<u64>) {
        for block in blocks {
            self.0[block as usize / 64] |= 1 << (block % 64);
        }
    }

    /// Returns the offset of the first byte in the range that has not been verified, or the end of the range.
    pub(crate) fn reach(&self, bytes: Range<u64>) -> u64 {
        let mut end = bytes.start;
        while end < bytes.end && self.has(end / MARK_SPACING) {
            end = (end / MARK_SPACING + 1) * MARK_SPACING;
        }
        end.min(bytes.end)
    }
}
