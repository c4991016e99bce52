//! The CRCs that a saved index has of its dump, by which any block can be verified on its own.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::saved::pages::{PageFile, Section};
use crate::rdb::crc::{self, MARK_SPACING};

/// Mark `n` is the CRC of the file up to the end of block `n`. The last block may be short.
#[derive(Clone)]
pub struct SavedMarks {
    pub file: Arc<PageFile>,
    pub section: Section,
    /// The index was matched by the dump's checksum, so a block that differs is damage, and not a sign of a stale index.
    pub has_checksum: bool,
}

impl SavedMarks {
    pub fn all(&self) -> io::Result<Vec<u64>> {
        self.file.numbers(self.section, 0, self.section.len / 8)
    }

    /// The CRC of all before a block.
    pub fn before(&self, block: u64) -> io::Result<u64> {
        if block == 0 { Ok(0) } else { Ok(self.file.numbers(self.section, block - 1, 1)?[0]) }
    }

    /// Verifies whole blocks, from the block `first` on.
    pub fn verify(&self, first: u64, bytes: &[u8]) -> io::Result<()> {
        let mut before = self.before(first)?;
        let marks = self.file.numbers(self.section, first, (bytes.len() as u64).div_ceil(MARK_SPACING))?;
        for ((number, block), mark) in (first..).zip(bytes.chunks(MARK_SPACING as usize)).zip(marks) {
            if crc::continued(before, block) == mark {
                before = mark;
            } else if self.has_checksum {
                let start = number * MARK_SPACING;
                let why = format!(
                    "bytes {start} to {} are not what they were when it was indexed",
                    start + block.len() as u64
                );
                return Err(io::Error::new(io::ErrorKind::InvalidData, why));
            } else {
                return Err(self.file.fault());
            }
        }
        Ok(())
    }
}

/// A bit for each block that has been verified.
pub struct Verified(Vec<u64>);

impl Verified {
    pub fn none_of(len: u64) -> Self {
        Self(vec![0; (len / MARK_SPACING / 64 + 1) as usize])
    }

    fn has(&self, block: u64) -> bool {
        self.0[block as usize / 64] & 1 << (block % 64) != 0
    }

    pub fn add(&mut self, blocks: Range<u64>) {
        for block in blocks {
            self.0[block as usize / 64] |= 1 << (block % 64);
        }
    }

    /// Where the verified bytes from the start of a range on end, within it.
    pub fn reach(&self, bytes: Range<u64>) -> u64 {
        let mut end = bytes.start;
        while end < bytes.end && self.has(end / MARK_SPACING) {
            end = (end / MARK_SPACING + 1) * MARK_SPACING;
        }
        end.min(bytes.end)
    }
}
