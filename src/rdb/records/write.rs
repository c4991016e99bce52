//! Writing the header of a dump, and the records around its values.

use super::meta::Meta;
use crate::rdb::error::{Error, Result};
use crate::rdb::formats::format::{Format, op};
use crate::rdb::formats::layout::Layout;
use crate::rdb::wire::writer::Writer;

impl Writer<'_> {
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

    /// Writes the size hint of a db, unless the format is too old to have one.
    pub fn resize_db(&mut self, keys: u64, expiring: u64) -> Result<()> {
        if self.format.version < 7 {
            return Ok(());
        }
        self.byte(op::RESIZE_DB)?;
        self.length(keys)?;
        self.length(expiring)
    }

    pub(crate) fn function(&mut self, code: &[u8]) -> Result<()> {
        self.byte(op::FUNCTION)?;
        self.string(code)
    }

    /// Writes what precedes a key's value: its prefixes, its type byte and its name.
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
pub(crate) fn check_expiry(ms: i64, format: Format) -> Result<()> {
    if format.version >= 3 || (ms % 1000 == 0 && i32::try_from(ms / 1000).is_ok()) {
        return Ok(());
    }
    Err(Error::unfit(format!("{format} holds expiries only in whole seconds before 2038-01-19")))
}
