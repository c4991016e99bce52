//! Writing lengths and strings.

use std::io::Write;

use super::lzf::{self, LONGEST_LITERAL};
use super::pages::Pages;
use super::reader::Reader;
use super::string::{Text, canonical_integer};
use crate::rdb::error::Result;
use crate::rdb::formats::format::Format;

pub struct Writer<'w> {
    out: &'w mut dyn Write,
    pub(crate) format: Format,
    /// Whether strings are stored as integers or with LZF where that is shorter.
    pub(crate) compress: bool,
    scratch: Vec<u8>,
}

impl<'w> Writer<'w> {
    pub fn new(out: &'w mut dyn Write, format: Format, compress: bool) -> Self {
        Self { out, format, compress, scratch: Vec::new() }
    }

    /// A writer to the same output in another format, for writing one value.
    pub(crate) fn in_format(&mut self, format: Format) -> Writer<'_> {
        Writer::new(self.out, format, self.compress)
    }

    pub(crate) fn inner(&mut self) -> &mut dyn Write {
        self.out
    }

    #[inline]
    pub fn raw(&mut self, bytes: &[u8]) -> Result<()> {
        Ok(self.out.write_all(bytes)?)
    }

    pub fn byte(&mut self, byte: u8) -> Result<()> {
        self.raw(&[byte])
    }

    pub(in crate::rdb) fn tagged(&mut self, tag: u8, bytes: &[u8]) -> Result<()> {
        self.byte(tag)?;
        self.raw(bytes)
    }

    pub(crate) fn i64_le(&mut self, n: i64) -> Result<()> {
        self.raw(&n.to_le_bytes())
    }

    pub fn length(&mut self, len: u64) -> Result<()> {
        match len {
            0..0x40 => self.byte(len as u8),
            0x40..0x4000 => self.raw(&(0x4000 | len as u16).to_be_bytes()),
            0x4000..=0xffff_ffff => self.tagged(0x80, &(len as u32).to_be_bytes()),
            _ => self.tagged(0x81, &len.to_be_bytes()),
        }
    }

    pub(crate) fn list<T>(&mut self, items: &[T], mut write: impl FnMut(&mut Self, &T) -> Result<()>) -> Result<()> {
        self.length(items.len() as u64)?;
        items.iter().try_for_each(|item| write(self, item))
    }

    #[inline]
    pub fn plain_string(&mut self, bytes: &[u8]) -> Result<()> {
        self.length(bytes.len() as u64)?;
        self.raw(bytes)
    }

    pub fn string(&mut self, bytes: &[u8]) -> Result<()> {
        if !self.compress {
            return self.plain_string(bytes);
        }
        if let Some(n) = canonical_integer(bytes).and_then(|n| i32::try_from(n).ok()) {
            let (tag, width) = match n {
                -128..=127 => (0xc0, 1),
                -32_768..=32_767 => (0xc1, 2),
                _ => (0xc2, 4),
            };
            return self.tagged(tag, &n.to_le_bytes()[..width]);
        }
        let mut scratch = std::mem::take(&mut self.scratch);
        match lzf::compress(bytes, &mut scratch) {
            Some(packed) => {
                self.lzf_head(packed.len() as u64, bytes.len() as u64)?;
                self.raw(packed)?;
            }
            None => self.plain_string(bytes)?,
        }
        self.scratch = scratch;
        Ok(())
    }

    fn lzf_head(&mut self, packed: u64, len: u64) -> Result<()> {
        self.byte(0xc3)?;
        self.length(packed)?;
        self.length(len)
    }

    /// Writes a string of any size. One that stays in a file is copied as it is stored there.
    pub(crate) fn text(&mut self, text: &Text<'_>) -> Result<()> {
        let large = match text {
            Text::Large(large) => large,
            Text::Paged(pages) if pages.contiguous().is_none() => return self.pages(pages),
            _ => return self.string(text.held().unwrap_or_default()),
        };
        match large.packed {
            Some(packed) => self.lzf_head(packed, large.len)?,
            None => self.length(large.len)?,
        }
        Reader::new(large.source.clone(), large.at)
            .pass(large.packed.unwrap_or(large.len), &mut |piece| self.raw(piece))
    }

    /// Writes a paged string. LZF data can be concatenated, so each page is compressed on its own. The total size must
    /// be written first, so the pages are compressed twice, which needs neither memory nor disk.
    fn pages(&mut self, pages: &Pages) -> Result<()> {
        let mut scratch = Vec::new();
        let mut packed_len = |piece: &[u8]| match lzf::compress(piece, &mut scratch) {
            Some(packed) => packed.len() as u64,
            None => (piece.len() + piece.len().div_ceil(LONGEST_LITERAL)) as u64,
        };
        let packed: u64 = if self.compress { pages.pieces().map(&mut packed_len).sum() } else { pages.size() };
        if packed + 4 >= pages.size() {
            self.length(pages.size())?;
            return pages.pieces().try_for_each(|piece| self.raw(piece));
        }
        self.lzf_head(packed, pages.size())?;
        let mut written = 0;
        for piece in pages.pieces() {
            if let Some(packed) = lzf::compress(piece, &mut scratch) {
                self.raw(packed)?;
                written += packed.len();
                continue;
            }
            for literal in piece.chunks(LONGEST_LITERAL) {
                self.byte(literal.len() as u8 - 1)?;
                self.raw(literal)?;
                written += 1 + literal.len();
            }
        }
        // The two passes differ only if one of them lacked the memory to compress.
        if written as u64 != packed {
            return Err(std::io::Error::from_raw_os_error(libc::ENOMEM).into());
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rdb::wire::pages::{Meter, PAGE};
    use crate::rdb::wire::source::Source;

    #[test]
    fn a_long_string_is_compressed_page_by_page() {
        let noise = (0..PAGE).map(|n| crate::rdb::wire::crc::checksum(&n.to_le_bytes()) as u8);
        let plain: Vec<u8> = std::iter::repeat_n(b'a', 3 * PAGE as usize).chain(noise).chain(*b"end").collect();
        let text = Text::Paged(Pages::of(&plain.clone().into(), &Meter::default()).unwrap());
        let mut stored = Vec::new();
        Writer::new(&mut stored, Format::redis(11), true).text(&text).unwrap();
        assert!(stored.len() < plain.len() / 3);
        assert!(Reader::new(Source::memory(stored), 0).owned_string().unwrap() == plain);
    }
}
