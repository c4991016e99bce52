//! A least-recently-used cache bounded in bytes.

use std::hash::Hash;

use lru::LruCache;

/// The number of newest entries that stay whatever their size. One operation may need two entries, and must not evict
/// either of them.
const ALWAYS_KEPT: usize = 2;

/// The ID of a source and an offset in it, which together identify a value or a block in a cache.
pub(crate) type CacheKey = (u64, u64);

pub struct ByteLru<K: Hash + Eq, V> {
    entries: LruCache<K, (V, u64)>,
    weight: u64,
    limit: u64,
}

impl<K: Hash + Eq, V: Clone> ByteLru<K, V> {
    pub fn new(limit: u64) -> Self {
        Self { entries: LruCache::unbounded(), weight: 0, limit }
    }

    pub fn get(&mut self, key: &K) -> Option<V> {
        self.entries.get(key).map(|entry| entry.0.clone())
    }

    pub fn put(&mut self, key: K, value: V, weight: u64) {
        self.weight += weight;
        self.weight -= self.entries.put(key, (value, weight)).map_or(0, |old| old.1);
        while self.weight > self.limit && self.entries.len() > ALWAYS_KEPT {
            self.weight -= self.entries.pop_lru().map_or(0, |(_, old)| old.1);
        }
    }

    pub fn weight(&self) -> u64 {
        self.weight
    }
}
