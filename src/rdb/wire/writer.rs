//! Writing lengths, strings and the records around values.

use std::io::Write;

use super::lzf::{self, LONGEST_LITERAL};
use super::pages::Pages;
use super::reader::Reader;
use super::string::{Text, canonical_integer};
use crate::rdb::error::{Error, Result};
use crate::rdb::formats::format::{Format, op};
use crate::rdb::formats::layout::Layout;
use crate::rdb::records::record::Meta;

pub struct Writer<'w> {
    out: &'w mut dyn Write,
    pub format: Format,
    /// Whether strings get the integer and LZF forms.
    pub compress: bool,
    scratch: Vec<u8>,
}

impl<'w> Writer<'w> {
    pub fn new(out: &'w mut dyn Write, format: Format, compress: bool) -> Self {
        Self { out, format, compress, scratch: Vec::new() }
    }

    /// A writer to the same place, for one value.
    pub fn in_format(&mut self, format: Format) -> Writer<'_> {
        Writer::new(self.out, format, self.compress)
    }

    pub fn inner(&mut self) -> &mut dyn Write {
        self.out
    }

    #[inline]
    pub fn raw(&mut self, bytes: &[u8]) -> Result<()> {
        Ok(self.out.write_all(bytes)?)
    }

    pub fn byte(&mut self, byte: u8) -> Result<()> {
        self.raw(&[byte])
    }

    fn tagged(&mut self, tag: u8, bytes: &[u8]) -> Result<()> {
        self.byte(tag)?;
        self.raw(bytes)
    }

    pub fn i64_le(&mut self, n: i64) -> Result<()> {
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

    pub fn list<T>(&mut self, items: &[T], mut write: impl FnMut(&mut Self, &T) -> Result<()>) -> Result<()> {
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

    /// A string that stays in a file is copied in the form it has there.
    pub fn text(&mut self, text: &Text<'_>) -> Result<()> {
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

    /// LZF data can be joined end to end, so each page is compressed alone. The total comes first, and doing the work
    /// twice is the way to know it that needs neither memory nor disk.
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

    pub fn header(&mut self) -> Result<()> {
        self.raw(self.format.to_string().as_bytes())
    }

    pub fn aux(&mut self, name: &[u8], value: &[u8]) -> Result<()> {
        self.byte(op::AUX)?;
        self.string(name)?;
        self.string(value)
    }

    pub fn select_db(&mut self, db: u32) -> Result<()> {
        self.byte(op::SELECT_DB)?;
        self.length(db.into())
    }

    /// Writes nothing in a version without the hint.
    pub fn resize_db(&mut self, keys: u64, expiring: u64) -> Result<()> {
        if self.format.version < 7 {
            return Ok(());
        }
        self.byte(op::RESIZE_DB)?;
        self.length(keys)?;
        self.length(expiring)
    }

    pub fn function(&mut self, code: &[u8]) -> Result<()> {
        self.byte(op::FUNCTION)?;
        self.string(code)
    }

    /// Everything of a key that precedes its value.
    pub fn key_head(&mut self, meta: &Meta, layout: Layout, name: &[u8]) -> Result<()> {
        if let Some(ms) = meta.expires {
            check_expiry(ms, self.format)?;
            if self.format.version >= 3 {
                self.tagged(op::EXPIRE_MS, &ms.to_le_bytes())?;
            } else {
                self.tagged(op::EXPIRE_S, &((ms / 1000) as i32).to_le_bytes())?;
            }
        }
        if let Some(idle) = meta.idle {
            self.byte(op::IDLE)?;
            self.length(idle)?;
        }
        if let Some(freq) = meta.freq {
            self.raw(&[op::FREQ, freq])?;
        }
        self.raw(&meta.foreign)?;
        self.raw(&meta.key_meta)?;
        self.byte(layout.byte())?;
        self.string(name)
    }
}

/// Fails if the format cannot hold this key expiry.
pub fn check_expiry(ms: i64, format: Format) -> Result<()> {
    if format.version >= 3 || (ms % 1000 == 0 && i32::try_from(ms / 1000).is_ok()) {
        return Ok(());
    }
    Err(Error::unfit(format!("{format} holds expiries only in whole seconds before 2038-01-19")))
}
