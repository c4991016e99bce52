//! Listpacks, the container of streams and of small collections from Redis 7.0 on.
//!
//! A listpack is its size, a count, the entries and the byte 0xFF. Each entry ends in its own size, the back-length, by
//! which a server walks backwards. rdbfs only walks forwards, but checks every back-length because a server trusts it.

use super::packed::{ContainerCursor, PackedEntries, PackedEntry};
use crate::rdb::error::{Error, Result};
use crate::rdb::formats::backlen::Backlen;
use crate::rdb::wire::allocation::reserve;
use crate::rdb::wire::string::canonical_integer;

const HEADER_LEN: usize = 6;
/// Spare capacity to reserve after a string, for its header and back-length, a few integers and the end mark. Otherwise
/// one of those would double the buffer, and abort the process if memory ran out.
const STRING_SLACK: usize = 128;

fn is_disputed_size(size: usize) -> bool {
    matches!(size, 16_383 | 2_097_151 | 268_435_455)
}

/// Whether a string of this length makes an entry whose back-length servers disagree on.
pub(crate) fn is_disputed_string(len: u64) -> bool {
    usize::try_from(len).is_ok_and(|len| is_disputed_size(len.saturating_add(5)))
}

fn backlen_bytes(size: usize) -> impl Iterator<Item = u8> {
    let groups = (usize::BITS - size.leading_zeros()).div_ceil(7).max(1);
    (0..groups).rev().map(move |i| (size >> (7 * i)) as u8 & 0x7f | if i + 1 < groups { 0x80 } else { 0 })
}

pub struct Listpack<'a> {
    cursor: ContainerCursor<'a>,
    stated: usize,
    seen: usize,
    /// The form of the last disputed back-length that was read.
    pub backlen: Option<Backlen>,
}

impl<'a> Listpack<'a> {
    pub fn new(bytes: &'a [u8]) -> Result<Self> {
        let mut cursor = ContainerCursor::new(bytes, "a listpack");
        if cursor.unsigned(4)? != bytes.len() {
            return Err(cursor.bad("states the wrong size"));
        }
        Ok(Self { stated: cursor.unsigned(2)?, cursor, seen: 0, backlen: None })
    }

    /// Reads a back-length of several bytes, and tells whether it states `size`.
    fn wide_backlen_matches(&mut self, size: usize) -> Result<bool> {
        let mut top_bit = 0;
        if is_disputed_size(size) {
            if self.cursor.rest.first() == Some(&0) {
                // The long form starts with a zero, after which every byte has its top bit set.
                self.backlen = Some(Backlen::Long);
                self.cursor.take(1)?;
                top_bit = 0x80;
            } else {
                self.backlen = Some(Backlen::Short);
            }
        }
        for expected in backlen_bytes(size) {
            if self.cursor.byte()? != expected | top_bit {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

impl<'a> PackedEntries<'a> for Listpack<'a> {
    #[inline(always)]
    fn next(&mut self) -> Result<Option<PackedEntry<'a>>> {
        let cursor = &mut self.cursor;
        let before = cursor.rest.len();
        let first = cursor.byte()?;
        let item = match first {
            0x00..=0x7f => PackedEntry::Integer(i64::from(first)),
            0x80..=0xbf => PackedEntry::Bytes(cursor.take(usize::from(first & 0x3f))?),
            0xc0..=0xdf => PackedEntry::Integer((i64::from(first & 0x1f) << 8 | i64::from(cursor.byte()?)) << 51 >> 51),
            0xe0..=0xef => {
                let len = usize::from(first & 0x0f) << 8 | cursor.unsigned(1)?;
                PackedEntry::Bytes(cursor.take(len)?)
            }
            0xf0 => {
                let len = cursor.unsigned(4)?;
                PackedEntry::Bytes(cursor.take(len)?)
            }
            0xf1 => cursor.signed(2)?,
            0xf2 => cursor.signed(3)?,
            0xf3 => cursor.signed(4)?,
            0xf4 => cursor.signed(8)?,
            0xff => return cursor.finish(self.stated, self.seen, 65535),
            _ => return Err(cursor.bad("has an entry of unknown form")),
        };
        let size = before - cursor.rest.len();
        let sound = if size < 128 { usize::from(cursor.byte()?) == size } else { self.wide_backlen_matches(size)? };
        if !sound {
            return Err(self.cursor.bad("has a wrong back-length"));
        }
        self.seen += 1;
        Ok(Some(item))
    }
}

pub struct ListpackBuilder {
    bytes: Vec<u8>,
    count: u16,
    backlen: Option<Backlen>,
}

impl ListpackBuilder {
    pub fn new(backlen: Option<Backlen>) -> Self {
        Self { bytes: vec![0; HEADER_LEN], count: 0, backlen }
    }

    pub(crate) fn integer(&mut self, n: i64) {
        let start = self.bytes.len();
        let (tag, width) = match n {
            0..=127 => (n as u8, 0),
            -4096..=4095 => (0xc0 | (n >> 8) as u8 & 0x1f, 1),
            -32_768..=32_767 => (0xf1, 2),
            -8_388_608..=8_388_607 => (0xf2, 3),
            -2_147_483_648..=2_147_483_647 => (0xf3, 4),
            _ => (0xf4, 8),
        };
        self.bytes.push(tag);
        self.bytes.extend_from_slice(&n.to_le_bytes()[..width]);
        self.end_entry(start);
    }

    pub fn string(&mut self, bytes: &[u8]) -> Result<()> {
        let start = self.bytes.len();
        reserve(&mut self.bytes, start + bytes.len() + STRING_SLACK)?;
        if let Some(n) = canonical_integer(bytes) {
            self.integer(n);
            return Ok(());
        }
        check_string(bytes.len() as u64, self.backlen)?;
        match bytes.len() {
            len @ 0..64 => self.bytes.push(0x80 | len as u8),
            len @ 64..4096 => self.bytes.extend((0xe000 | len as u16).to_be_bytes()),
            len => {
                self.bytes.push(0xf0);
                self.bytes.extend((len as u32).to_le_bytes());
            }
        }
        self.bytes.extend_from_slice(bytes);
        self.end_entry(start);
        Ok(())
    }

    fn end_entry(&mut self, start: usize) {
        let size = self.bytes.len() - start;
        if is_disputed_size(size) && self.backlen == Some(Backlen::Long) {
            self.bytes.push(0);
            self.bytes.extend(backlen_bytes(size).map(|byte| byte | 0x80));
        } else {
            self.bytes.extend(backlen_bytes(size));
        }
        self.count = self.count.saturating_add(1);
    }

    pub fn finish(mut self) -> Result<Vec<u8>> {
        self.bytes.push(0xff);
        let size = u32::try_from(self.bytes.len()).map_err(|_| Error::unfit("a listpack cannot exceed 4 GiB"))?;
        self.bytes[..4].copy_from_slice(&size.to_le_bytes());
        self.bytes[4..6].copy_from_slice(&self.count.to_le_bytes());
        Ok(self.bytes)
    }
}

/// Fails if a string of this length cannot be put in a listpack without knowing the server.
pub(crate) fn check_string(len: u64, backlen: Option<Backlen>) -> Result<()> {
    if backlen.is_some() || !is_disputed_string(len) {
        return Ok(());
    }
    Err(Error::unfit(format!(
        "servers disagree on how a stream stores a string of exactly {len} bytes, and it is not known which one will load this"
    )))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rdb::wire::scarce::{TOO_LARGE, assert_runs_out, with_little_memory};

    #[test]
    fn a_string_that_memory_cannot_hold_is_an_error() {
        let text = vec![b'a'; TOO_LARGE];
        assert_runs_out(|| ListpackBuilder::new(None).string(&text));
    }

    #[test]
    fn what_follows_a_large_string_needs_no_more_memory() {
        let mut builder = ListpackBuilder::new(None);
        builder.string(&vec![b'a'; TOO_LARGE]).unwrap();
        let finished = with_little_memory(|| {
            builder.integer(i64::MAX);
            builder.finish()
        });
        assert!(finished.is_ok());
    }
}
