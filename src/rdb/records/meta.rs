//! The prefixes of a key's record: its expiry, its eviction data, and what other producers attach to it.

use crate::rdb::formats::format::Format;

/// What precedes a key's type byte and belongs to the key.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Meta {
    /// Unix milliseconds.
    pub expires: Option<i64>,
    pub idle: Option<u64>,
    pub freq: Option<u8>,
    /// Other producers' prefixes, as stored.
    pub foreign: Vec<u8>,
    /// Redis's KEY_META record, as stored.
    pub key_meta: Vec<u8>,
}

pub const EVICTION_DATA: &str = "a key's idle time or access counter";
impl Meta {
    /// Keeps the buffers, for the next key.
    #[inline]
    pub(super) fn clear(&mut self) {
        self.expires = None;
        self.idle = None;
        self.freq = None;
        self.foreign.clear();
        self.key_meta.clear();
    }

    /// Drops what the format has no place for, and names it.
    pub fn fit(&mut self, format: Format) -> Vec<&'static str> {
        let mut losses = Vec::new();
        if format.version < 9 && (self.idle.is_some() || self.freq.is_some()) {
            self.idle = None;
            self.freq = None;
            losses.push(EVICTION_DATA);
        }
        if format.redis_level() < 13 && !self.key_meta.is_empty() {
            self.key_meta.clear();
            losses.push("a module's metadata on a key");
        }
        losses
    }
}
