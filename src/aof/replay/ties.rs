//! Sharing out the keys among partitions, such that no command needs keys of two.

use std::collections::BTreeSet;

use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64;

use crate::aof::effect::Uses;

/// It is fixed, as it decides the order of the keys.
pub const PARTITIONS: usize = 1024;
/// With more patterns than this, every key is taken to match one.
const MOST_PREFIXES: usize = 64;

/// Keys go by the hashes of their names, in whatever db. Two that share a hash only share a partition.
#[derive(Default)]
pub struct Ties {
    /// For each key that a command names with others, one that leads to the root of its group.
    parents: HashMap<u64, u64>,
    /// Of the keys that a `SORT` may look up.
    prefixes: BTreeSet<Vec<u8>>,
}

impl Ties {
    fn root(&mut self, mut key: u64) -> u64 {
        loop {
            let parent = *self.parents.entry(key).or_insert(key);
            if parent == key {
                return key;
            }
            let grandparent = self.parents[&parent];
            self.parents.insert(key, grandparent);
            key = grandparent;
        }
    }

    #[inline]
    pub fn note(&mut self, uses: &Uses<'_>) {
        if uses.names().nth(1).is_none() {
            return;
        }
        let mut group = None;
        for name in uses.names() {
            let root = self.root(xxh3_64(name));
            self.parents.insert(root, *group.get_or_insert(root));
        }
        for pattern in &uses.patterns {
            self.prefixes.extend(memchr::memchr(b'*', pattern).map(|star| pattern[..star].to_vec()));
        }
        if self.prefixes.len() > MOST_PREFIXES {
            self.prefixes = [Vec::new()].into();
        }
    }

    /// `None` for a key that no command ties to another.
    #[inline]
    fn tied_partition(&mut self, name: &[u8], hash: u64) -> Option<usize> {
        let is_tied = self.parents.contains_key(&hash);
        if self.prefixes.is_empty() {
            return is_tied.then(|| self.root(hash) as usize % PARTITIONS);
        }
        // The hashes do not tell which groups have a key that matches.
        (is_tied || self.prefixes.iter().any(|prefix| name.starts_with(prefix))).then_some(0)
    }

    /// `None` if nothing in the end depends on the key.
    #[inline]
    pub fn partition(&mut self, name: &[u8], is_flushed_later: bool) -> Option<usize> {
        let hash = xxh3_64(name);
        self.tied_partition(name, hash).or((!is_flushed_later).then_some(hash as usize % PARTITIONS))
    }
}
