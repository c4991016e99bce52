//! The prefixes of a key's record: its expiry, its eviction data, and what other producers attach to it.

use crate::rdb::formats::format::Format;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Meta {
    /// The key's expiry, in Unix milliseconds.
    pub expires: Option<i64>,
    pub(crate) idle: Option<u64>,
    pub(crate) freq: Option<u8>,
    /// The prefixes of KeyDB, Dragonfly and Redis Enterprise, as they are stored.
    pub(crate) foreign: Vec<u8>,
    /// Redis's KEY_META record, as stored.
    pub(crate) key_meta: Vec<u8>,
}

pub(crate) const EVICTION_DATA: &str = "a key's idle time or access counter";
impl Meta {
    /// Resets the prefixes, but keeps their buffers for the next key.
    #[inline]
    pub(super) fn clear(&mut self) {
        self.expires = None;
        self.idle = None;
        self.freq = None;
        self.foreign.clear();
        self.key_meta.clear();
    }

    /// Removes the prefixes that the format cannot hold, and returns a description of each loss.
    #[inline]
    pub(crate) fn fit(&mut self, format: Format) -> Vec<&'static str> {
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
