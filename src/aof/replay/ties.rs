//! Sharing out the keys among partitions, such that no command needs keys of two.

use std::collections::BTreeSet;

use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64;

use crate::aof::effect::Uses;

/// It is fixed, as it decides the order of the keys.
pub const PARTITIONS: usize = 1024;
/// With more patterns than this, every key is taken to match one.
const MOST_PREFIXES: usize = 64;
/// Stands for all the keys that a `SORT` may look up.
const MATCHES: u64 = 0;

/// Keys go by the hashes of their names, in whatever db. Two that share a hash only share a partition.
#[inline]
pub fn hash_of(name: &[u8]) -> u64 {
    xxh3_64(name)
}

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

    fn tie(&mut self, first: u64, second: u64) {
        let (first, second) = (self.root(first), self.root(second));
        self.parents.insert(second, first);
    }

    pub fn note(&mut self, uses: &Uses<'_>) {
        let mut hashes = uses.names().map(hash_of);
        let Some(first) = hashes.next() else { return };
        for other in hashes {
            self.tie(first, other);
        }
        for pattern in &uses.patterns {
            if let Some(star) = memchr::memchr(b'*', pattern) {
                self.prefixes.insert(pattern[..star].to_vec());
                self.tie(MATCHES, first);
            }
        }
        if self.prefixes.len() > MOST_PREFIXES {
            self.prefixes = [Vec::new()].into();
        }
    }

    /// If so, each command has to be given to [`Self::note_matches`] too, as hashes do not tell which keys match.
    pub fn has_patterns(&self) -> bool {
        !self.prefixes.is_empty()
    }

    #[inline]
    fn matches(&self, name: &[u8]) -> bool {
        self.has_patterns() && self.prefixes.iter().any(|prefix| name.starts_with(prefix))
    }

    pub fn note_matches(&mut self, uses: &Uses<'_>) {
        for name in uses.names() {
            if self.matches(name) && self.is_tied(name) {
                self.tie(MATCHES, hash_of(name));
            }
        }
    }

    pub fn is_tied(&self, name: &[u8]) -> bool {
        self.parents.contains_key(&hash_of(name))
    }

    /// Makes each key's parent its root. It comes before any [`Self::partition`].
    pub fn settle(&mut self) {
        let keys: Vec<u64> = self.parents.keys().copied().collect();
        for key in keys {
            let root = self.root(key);
            self.parents.insert(key, root);
        }
    }

    /// `None` if nothing in the end depends on the key.
    #[inline]
    pub fn partition(&self, name: &[u8], is_flushed_later: bool) -> Option<usize> {
        let hash = if self.matches(name) { MATCHES } else { hash_of(name) };
        match self.parents.get(&hash) {
            Some(root) => Some(*root as usize % PARTITIONS),
            None if is_flushed_later => None,
            None => Some(hash as usize % PARTITIONS),
        }
    }
}
