//! Ziplists, the container of Redis 2.4 to 6.2.

use super::packed::{ContainerCursor, PackedEntries, PackedEntry};
use crate::rdb::error::Result;
use crate::rdb::wire::allocation::reserve;

const HEADER_LEN: usize = 10;
/// The previous entry's size and the string's length, at five bytes each.
const LONGEST_ENTRY_HEAD: usize = 10;

pub struct Ziplist<'a> {
    cursor: ContainerCursor<'a>,
    stated: usize,
    seen: usize,
    /// The stated offset of the last entry, as the number of bytes from there to the end.
    tail_distance: Option<usize>,
    previous_size: usize,
}

impl<'a> Ziplist<'a> {
    pub fn new(bytes: &'a [u8]) -> Result<Self> {
        let mut cursor = ContainerCursor::new(bytes, "a ziplist");
        if cursor.unsigned(4)? != bytes.len() {
            return Err(cursor.bad("states the wrong size"));
        }
        let tail_distance = bytes.len().checked_sub(cursor.unsigned(4)?);
        Ok(Self { stated: cursor.unsigned(2)?, cursor, seen: 0, tail_distance, previous_size: 0 })
    }
}

impl<'a> PackedEntries<'a> for Ziplist<'a> {
    #[inline]
    fn next(&mut self) -> Result<Option<PackedEntry<'a>>> {
        let cursor = &mut self.cursor;
        let before = cursor.rest.len();
        let previous_size = match cursor.byte()? {
            0xff if self.tail_distance != Some(self.previous_size + 1) => {
                return Err(cursor.bad("states the wrong place for its last entry"));
            }
            0xff => return cursor.finish(self.stated, self.seen, 65535),
            0xfe => cursor.unsigned(4)?,
            short => usize::from(short),
        };
        if previous_size != self.previous_size {
            return Err(cursor.bad("states the wrong size for an entry"));
        }
        let first = cursor.byte()?;
        let item = match first {
            0x00..=0x3f => PackedEntry::Bytes(cursor.take(usize::from(first))?),
            0x40..=0x7f => {
                let len = usize::from(first & 0x3f) << 8 | cursor.unsigned(1)?;
                PackedEntry::Bytes(cursor.take(len)?)
            }
            0x80..=0xbf => {
                let len = (cursor.unsigned(4)? as u32).swap_bytes();
                PackedEntry::Bytes(cursor.take(len as usize)?)
            }
            0xfe => cursor.signed(1)?,
            0xc0 => cursor.signed(2)?,
            0xf0 => cursor.signed(3)?,
            0xd0 => cursor.signed(4)?,
            0xe0 => cursor.signed(8)?,
            0xf1..=0xfd => PackedEntry::Integer(i64::from(first & 0x0f) - 1),
            _ => return Err(cursor.bad("has an entry of unknown form")),
        };
        self.previous_size = before - cursor.rest.len();
        self.seen += 1;
        Ok(Some(item))
    }
}

/// Builds a ziplist of strings, for a rewritten node of a type 14 list. The strings must total far less than 4 GiB.
pub fn build<'a>(items: impl Iterator<Item = &'a [u8]> + Clone) -> Result<Vec<u8>> {
    let entries: usize = items.clone().map(|item| LONGEST_ENTRY_HEAD + item.len()).sum();
    let mut out = Vec::new();
    reserve(&mut out, HEADER_LEN + entries + 1)?;
    out.resize(HEADER_LEN, 0);
    let mut last = HEADER_LEN;
    let mut count = 0u16;
    for item in items {
        let previous_size = out.len() - last;
        last = out.len();
        if previous_size < 254 {
            out.push(previous_size as u8);
        } else {
            out.push(0xfe);
            out.extend((previous_size as u32).to_le_bytes());
        }
        match item.len() {
            len @ 0..64 => out.push(len as u8),
            len @ 64..16384 => out.extend((0x4000 | len as u16).to_be_bytes()),
            len => {
                out.push(0x80);
                out.extend((len as u32).to_be_bytes());
            }
        }
        out.extend_from_slice(item);
        count = count.saturating_add(1);
    }
    out.push(0xff);
    let size = out.len() as u32;
    out[..4].copy_from_slice(&size.to_le_bytes());
    out[4..8].copy_from_slice(&(last as u32).to_le_bytes());
    out[8..10].copy_from_slice(&count.to_le_bytes());
    Ok(out)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rdb::wire::scarce::{TOO_LARGE, assert_runs_out};

    #[test]
    fn an_item_that_memory_cannot_hold_is_an_error() {
        let text = vec![b'a'; TOO_LARGE];
        let items = || [&text[..], b"after"].into_iter();
        assert_runs_out(|| build(items()));
        assert!(build(items()).is_ok());
    }
}
