//! Writing lengths, strings and the records around values.

use std::io::Write;

use super::error::{Error, Result};
use super::format::{Format, Layout, op};
use super::lzf;
use super::reader::Reader;
use super::record::Meta;
use super::string::{Text, canonical_integer};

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

    pub fn i64_le(&mut self, n: i64) -> Result<()> {
        self.raw(&n.to_le_bytes())
    }

    pub fn length(&mut self, len: u64) -> Result<()> {
        match len {
            0..0x40 => self.byte(len as u8),
            0x40..0x4000 => self.raw(&(0x4000 | len as u16).to_be_bytes()),
            0x4000..=0xffff_ffff => self.byte(0x80).and_then(|()| self.raw(&(len as u32).to_be_bytes())),
            _ => self.byte(0x81).and_then(|()| self.raw(&len.to_be_bytes())),
        }
    }

    pub fn list<T>(&mut self, items: &[T], mut write: impl FnMut(&mut Self, &T) -> Result<()>) -> Result<()> {
        self.length(items.len() as u64)?;
        items.iter().try_for_each(|item| write(self, item))
    }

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
            return self.byte(tag).and_then(|()| self.raw(&n.to_le_bytes()[..width]));
        }
        let mut scratch = std::mem::take(&mut self.scratch);
        match lzf::compress(bytes, &mut scratch) {
            Some(packed) => self.lzf_head(packed.len() as u64, bytes.len() as u64).and_then(|()| self.raw(packed))?,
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
        let Text::Large(large) = text else { return self.string(text.held().unwrap_or_default()) };
        match large.packed {
            Some(packed) => self.lzf_head(packed, large.len)?,
            None => self.length(large.len)?,
        }
        Reader::new(large.source.clone(), large.at)
            .pass(large.packed.unwrap_or(large.len), &mut |piece| self.raw(piece))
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
                self.byte(op::EXPIRE_MS).and_then(|()| self.i64_le(ms))?;
            } else {
                self.byte(op::EXPIRE_S).and_then(|()| self.raw(&((ms / 1000) as i32).to_le_bytes()))?;
            }
        }
        if let Some(idle) = meta.idle {
            self.byte(op::IDLE).and_then(|()| self.length(idle))?;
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
