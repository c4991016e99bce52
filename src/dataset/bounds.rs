//! The selectors that are ranges: of a key's size, and of its expiry.

use std::ops::RangeInclusive;

use super::lifetime::Lifetime;
use crate::footprint::{Assumptions, Measure};
use crate::index::StoredKey;
use crate::rdb::release::{Product, Release};
use crate::rdb::{Data, Format, Kind, Meta, Result, ValueReader, Walker, Writer, transcode};

/// What stands for the expiry of a key that has none.
pub(crate) const NEVER: i128 = i128::MAX;

#[derive(Debug, Default)]
pub struct Bounds {
    pub(crate) sizes: Option<RangeInclusive<u64>>,
    pub(crate) measure: Measure,
    pub(crate) assumptions: Assumptions,
    /// In Unix milliseconds, or [`NEVER`].
    pub(crate) expiries: Option<RangeInclusive<i128>>,
}

/// What precedes a key's value.
struct KeyStart<'a> {
    name: &'a [u8],
    meta: &'a Meta,
    /// The bytes that this takes in a file.
    stored: u64,
}

impl Bounds {
    #[inline]
    pub(crate) fn is_open(&self) -> bool {
        self.sizes.is_none() && self.expiries.is_none()
    }

    fn hold_expiry(&self, lifetime: impl FnOnce() -> Result<Lifetime>) -> Result<bool> {
        let Some(range) = &self.expiries else { return Ok(true) };
        Ok(range.contains(&lifetime()?.end.map_or(NEVER, i128::from)))
    }

    fn hold(&self, head: &KeyStart<'_>, value: &mut ValueReader<'_>, format: Format) -> Result<bool> {
        if !self.hold_expiry(|| Lifetime::of(head.meta, value, format))? {
            return Ok(false);
        }
        let Some(range) = &self.sizes else { return Ok(true) };
        let mut sizes = || self.assumptions.model(format).key(head.name, head.meta, value, |_| {});
        Ok(range.contains(&match self.measure {
            Measure::Memory => sizes()?.memory,
            Measure::Decoded => sizes()?.decoded,
            Measure::Stored => head.stored + value.end()? - value.at,
        }))
    }

    #[inline]
    pub(crate) fn hold_current(&self, walker: &mut Walker) -> Result<bool> {
        if self.is_open() {
            return Ok(true);
        }
        let format = walker.format;
        let (key, mut value) = walker.value();
        self.hold(&KeyStart { name: &key.name, meta: &key.meta, stored: key.value_at - key.start }, &mut value, format)
    }

    pub(crate) fn hold_stored(&self, key: &StoredKey, format: Format) -> Result<bool> {
        let head = KeyStart { name: &key.name, meta: &key.meta, stored: key.value.at - key.start };
        key.value.open(|value| self.hold(&head, value, format))
    }

    /// For a key that is in no dump. It is measured as the newest server that can hold it would have it.
    pub(crate) fn hold_decoded(&self, name: &[u8], meta: &Meta, data: &mut Data<'_>) -> Result<bool> {
        if self.sizes.is_none() {
            return self.hold_expiry(|| Lifetime::of_data(meta, data));
        }
        let product = if data.kind() == Kind::PathHash { Product::Valkey } else { Product::Redis };
        let format = Release::newest_of(product).format();
        let (value, _) = transcode::store(data, format, true)?;
        let mut written = Vec::new();
        Writer::new(&mut written, format, true).key_head(meta, value.layout, name)?;
        value.open(|value| self.hold(&KeyStart { name, meta, stored: written.len() as u64 }, value, format))
    }
}
