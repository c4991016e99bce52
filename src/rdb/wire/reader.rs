//! A buffered cursor over a [`Source`] that checks every length before it trusts it.
//!
//! The buffer is a window on the file, and `pos <= filled <= buf.len()` always holds. The window starts small, for
//! callers that want one value, and doubles with each refill, for those that walk on. A length from the file sizes an
//! allocation beyond the full window only once the source is known to have that many bytes.

use super::allocation::{check_held, reserve};
use super::crc::Crc;
use super::lzf;
use super::source::Source;
use crate::rdb::error::{Error, Fault, Result};
use crate::sys::memory;

const FIRST_WINDOW: usize = 512;
/// The largest window. It is small enough that its bytes are still in the CPU cache when the CRC reads them.
const FULL_WINDOW: usize = 256 << 10;
/// A refill keeps this many bytes behind the cursor, so that going back to the start of a small value needs no read.
const LOOK_BACK: usize = 4 << 10;

/// The header of a stored string. After reading it, the reader is at the string's data.
#[derive(Clone, Copy, Debug)]
pub(crate) enum StringHead {
    Plain(u64),
    Integer(i64),
    Lzf { packed: u64, len: u64 },
}

impl StringHead {
    pub(crate) fn size(self) -> u64 {
        match self {
            Self::Plain(len) | Self::Lzf { len, .. } => len,
            Self::Integer(n) => itoa::Buffer::new().format(n).len() as u64,
        }
    }

    pub(crate) fn stored_size(self) -> u64 {
        match self {
            Self::Plain(len) | Self::Lzf { packed: len, .. } => len,
            Self::Integer(_) => 0,
        }
    }
}

pub struct Reader {
    source: Source,
    /// Holds `filled` valid bytes, starting at the file offset `base`.
    buf: Vec<u8>,
    filled: usize,
    pos: usize,
    base: u64,
    window: usize,
    checksum: Option<Box<Crc>>,
    /// The start and end of the last value that was walked to its end, so that skipping it needs no second walk.
    pub(in crate::rdb) last_extent: Option<(u64, u64)>,
}

impl Reader {
    pub fn new(source: Source, offset: u64) -> Self {
        Self {
            source,
            buf: Vec::new(),
            filled: 0,
            pos: 0,
            base: offset,
            window: FIRST_WINDOW,
            checksum: None,
            last_extent: None,
        }
    }

    /// A reader that starts at offset 0 and passes every byte through the CRC once, including the bytes that it skips.
    pub(crate) fn checksummed(source: Source) -> Self {
        Self { checksum: Some(Box::default()), ..Self::new(source, 0) }
    }

    pub(crate) fn source(&self) -> &Source {
        &self.source
    }

    #[inline]
    pub(crate) fn offset(&self) -> u64 {
        self.base + self.pos as u64
    }

    /// Starts with larger reads, for a caller that will go on for a while.
    pub(crate) fn expect_more(&mut self) {
        self.window = 16 << 10;
    }

    /// Sizes the next read to about `count` bytes, for a caller that knows how far it will go.
    pub(crate) fn expect(&mut self, count: u64) {
        self.window = count.min(4 * FULL_WINDOW as u64) as usize + FIRST_WINDOW;
    }

    /// The size of the buffer.
    pub(crate) fn buffered(&self) -> u64 {
        self.buf.len() as u64
    }

    /// The CRC of everything before the cursor, if this reader is checksummed.
    pub(crate) fn crc(&mut self) -> Result<Option<u64>> {
        if self.checksum.is_some() && self.source.keeps_checksum() {
            return Ok(Some(self.source.checksum_of(self.offset())?));
        }
        self.hash_consumed();
        Ok(self.checksum.as_ref().map(|running| running.value()))
    }

    fn hash_consumed(&mut self) {
        if let Some(checksum) = &mut self.checksum
            && !self.source.keeps_checksum()
        {
            let from = (checksum.count() - self.base) as usize;
            checksum.update(self.buf.get(from..self.pos).unwrap_or_default());
        }
    }

    #[cold]
    fn truncated(&self) -> Error {
        Error::new(Fault::Truncated).at(self.offset())
    }

    /// Fails unless the source has `count` more bytes.
    pub(crate) fn ensure(&self, count: u64) -> Result<()> {
        match self.offset().checked_add(count) {
            Some(end) if self.source.reaches(end)? => Ok(()),
            _ => Err(self.truncated()),
        }
    }

    /// Tries to buffer `count` bytes after the cursor. It buffers fewer only at the end of the data.
    #[inline(never)]
    fn refill(&mut self, count: usize) -> Result<()> {
        self.hash_consumed();
        let dropped = self.pos.saturating_sub(LOOK_BACK);
        self.buf.copy_within(dropped..self.filled, 0);
        self.base += dropped as u64;
        self.filled -= dropped;
        self.pos -= dropped;
        let count = self.pos + count;
        let size = count.max(self.pos + self.window);
        if self.buf.len() < size {
            reserve(&mut self.buf, size)?;
            self.buf.resize(size, 0);
        }
        self.window = (self.window * 2).min(FULL_WINDOW);
        while self.filled < count {
            match self.source.read_at(&mut self.buf[self.filled..size], self.base + self.filled as u64)? {
                0 => break,
                read => self.filled += read,
            }
        }
        Ok(())
    }

    #[inline(never)]
    fn require(&mut self, count: u64) -> Result<()> {
        if count > FULL_WINDOW as u64 {
            self.ensure(count)?;
            check_held(count).map_err(|error| error.at(self.offset()))?;
        }
        self.refill(count as usize)?;
        if ((self.filled - self.pos) as u64) < count { Err(self.truncated()) } else { Ok(()) }
    }

    /// The bytes after the cursor that are already buffered.
    #[inline(always)]
    pub(crate) fn ahead(&self) -> &[u8] {
        &self.buf[self.pos..self.filled]
    }

    /// The buffered bytes ahead: at least `count`, unless the data ends first.
    #[inline]
    pub(crate) fn peek(&mut self, count: usize) -> Result<&[u8]> {
        if self.filled - self.pos < count {
            self.refill(count)?;
        }
        Ok(&self.buf[self.pos..self.filled])
    }

    #[inline(always)]
    pub(crate) fn take(&mut self, count: u64) -> Result<&[u8]> {
        if ((self.filled - self.pos) as u64) < count {
            self.require(count)?;
        }
        let start = self.pos;
        self.pos += count as usize;
        Ok(&self.buf[start..self.pos])
    }

    #[inline(always)]
    pub(crate) fn skip(&mut self, count: u64) -> Result<()> {
        if (self.filled - self.pos) as u64 >= count {
            self.pos += count as usize;
            return Ok(());
        }
        self.skip_far(count)
    }

    #[inline(never)]
    fn skip_far(&mut self, count: u64) -> Result<()> {
        if self.checksum.is_some() {
            return self.pass(count, &mut |_| Ok(()));
        }
        self.ensure(count)?;
        self.jump(self.offset() + count);
        Ok(())
    }

    #[inline(never)]
    fn jump(&mut self, offset: u64) {
        self.hash_consumed();
        // After a long jump the caller may want only one value, so start with a small window again.
        if offset.abs_diff(self.base + self.filled as u64) > 4096 {
            self.window = FIRST_WINDOW;
        }
        self.base = offset;
        self.pos = 0;
        self.filled = 0;
    }

    #[inline(always)]
    pub(crate) fn seek(&mut self, offset: u64) -> Result<()> {
        if let Some(ahead) = offset.checked_sub(self.offset()) {
            return self.skip(ahead);
        }
        match offset.checked_sub(self.base) {
            Some(pos) => self.pos = pos as usize,
            None => self.jump(offset),
        }
        Ok(())
    }

    /// Hands the next `count` bytes to `sink`, a buffer at a time.
    pub(crate) fn pass(&mut self, mut count: u64, sink: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let start = self.offset();
        while count > 0 {
            let ahead = self.peek(1)?;
            let piece = &ahead[..(ahead.len() as u64).min(count) as usize];
            let passed = piece.len();
            if passed == 0 {
                return Err(Error::new(Fault::Truncated).at(start));
            }
            sink(piece)?;
            self.pos += passed;
            count -= passed as u64;
        }
        Ok(())
    }

    /// Reads the bytes from `start` to the cursor again.
    pub(crate) fn since(&mut self, start: u64) -> Result<&[u8]> {
        let count = self.offset() - start;
        self.seek(start)?;
        self.take(count)
    }

    #[inline]
    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        bytes.copy_from_slice(self.take(N as u64)?);
        Ok(bytes)
    }

    #[inline(always)]
    pub(crate) fn byte(&mut self) -> Result<u8> {
        if self.pos == self.filled {
            self.require(1)?;
        }
        self.pos += 1;
        Ok(self.buf[self.pos - 1])
    }

    #[inline]
    pub(crate) fn i64_le(&mut self) -> Result<i64> {
        self.array().map(i64::from_le_bytes)
    }

    #[inline(always)]
    pub fn length(&mut self) -> Result<u64> {
        let first = self.byte()?;
        if first < 0x40 { Ok(u64::from(first)) } else { self.long_length(first) }
    }

    fn long_length(&mut self, first: u8) -> Result<u64> {
        match first {
            0x40..=0x7f => Ok(u64::from(first & 0x3f) << 8 | u64::from(self.byte()?)),
            0x80 => self.array().map(u32::from_be_bytes).map(u64::from),
            0x81 => self.array().map(u64::from_be_bytes),
            _ => Err(Error::damaged(format!("0x{first:02X} does not start a length")).at(self.offset() - 1)),
        }
    }

    #[inline(always)]
    pub(crate) fn string_head(&mut self) -> Result<StringHead> {
        let first = self.byte()?;
        if first < 0x40 { Ok(StringHead::Plain(u64::from(first))) } else { self.long_string_head(first) }
    }

    fn long_string_head(&mut self, first: u8) -> Result<StringHead> {
        Ok(match first {
            0xc0 => StringHead::Integer(i8::from_le_bytes(self.array()?).into()),
            0xc1 => StringHead::Integer(i16::from_le_bytes(self.array()?).into()),
            0xc2 => StringHead::Integer(i32::from_le_bytes(self.array()?).into()),
            0xc3 => {
                let packed = self.length()?;
                let len = self.length()?;
                if len > packed.saturating_mul(lzf::MAX_RATIO) {
                    let why = format!("{packed} bytes of LZF data cannot unpack to {len}");
                    return Err(Error::damaged(why).at(self.offset()));
                }
                StringHead::Lzf { packed, len }
            }
            _ => StringHead::Plain(self.long_length(first)?),
        })
    }

    #[inline]
    pub(crate) fn skip_string(&mut self) -> Result<()> {
        let head = self.string_head()?;
        self.skip(head.stored_size())
    }

    /// Reads a string, borrowing it from the buffer if it is plain and otherwise decoding into `scratch`.
    #[inline]
    pub(crate) fn string<'a>(&'a mut self, scratch: &'a mut Vec<u8>) -> Result<&'a [u8]> {
        let head = self.string_head()?;
        self.string_body(head, scratch)
    }

    #[inline(always)]
    pub(crate) fn string_body<'a>(&'a mut self, head: StringHead, scratch: &'a mut Vec<u8>) -> Result<&'a [u8]> {
        match head {
            StringHead::Plain(len) => self.take(len),
            _ => {
                self.decode_into(head, scratch)?;
                Ok(scratch)
            }
        }
    }

    #[inline]
    pub(crate) fn string_into(&mut self, out: &mut Vec<u8>) -> Result<()> {
        let head = self.string_head()?;
        self.decode_into(head, out)?;
        // Callers copy and escape the string with allocations that cannot fail, so check now that there is room.
        Ok(memory::check_room_to_hold(out.len() as u64)?)
    }

    pub fn owned_string(&mut self) -> Result<Vec<u8>> {
        let mut out = Vec::new();
        self.string_into(&mut out)?;
        Ok(out)
    }

    #[inline]
    fn decode_into(&mut self, head: StringHead, out: &mut Vec<u8>) -> Result<()> {
        out.clear();
        match head {
            StringHead::Plain(len) => {
                let bytes = self.take(len)?;
                reserve(out, bytes.len())?;
                out.extend_from_slice(bytes);
            }
            StringHead::Integer(n) => out.extend_from_slice(itoa::Buffer::new().format(n).as_bytes()),
            StringHead::Lzf { packed, len } => {
                let start = self.offset();
                let input = self.take(packed)?;
                check_held(len).map_err(|error| error.at(start))?;
                lzf::decompress(input, len as usize, out).map_err(|error| error.at(start))?;
            }
        }
        Ok(())
    }

    /// Reads a count and that many items. The vector grows with the items read, not with the stated count.
    pub(crate) fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        for _ in 0..self.length()? {
            items.push(item(self)?);
        }
        Ok(items)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rdb::wire::scarce::{TOO_LARGE, assert_runs_out};

    #[test]
    fn a_string_with_no_room_for_its_copy_is_an_error() {
        let stored = [&[0x80][..], &(TOO_LARGE as u32).to_be_bytes(), &vec![b'a'; TOO_LARGE]].concat();
        let size = stored.len();
        let mut reader = Reader::new(Source::memory(stored), 0);
        reader.peek(size).unwrap();
        assert_runs_out(|| reader.owned_string());
    }
}
