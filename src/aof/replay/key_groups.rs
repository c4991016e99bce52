//! Assigning keys to partitions, so that all the keys of any one command are in the same partition.

use std::collections::BTreeSet;

use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64;

use crate::aof::effect::Uses;

/// The number of partitions decides the order of the keys in the output, so it does not depend on the machine.
pub(crate) const PARTITIONS: usize = 1024;
/// If `SORT` patterns have more distinct prefixes than this, every key is assumed to match one.
const MOST_PREFIXES: usize = 64;
/// A stand-in hash for all the keys that a `SORT` pattern may look up, which puts them in one partition.
const MATCHES: u64 = 0;

/// Hashes a key's name, regardless of its db. A collision is harmless: it only puts two keys in the same partition.
#[inline]
pub(crate) fn hash_of(name: &[u8]) -> u64 {
    xxh3_64(name)
}

/// A union-find structure that groups the keys which occur together in a command, such as the two keys of a `RENAME`.
#[derive(Default)]
pub(crate) struct KeyGroups {
    /// The parent of each key that occurs together with others. Following the parents leads to the root of the key's
    /// group.
    parents: HashMap<u64, u64>,
    /// The prefixes of the keys that `SORT` patterns may look up.
    prefixes: BTreeSet<Vec<u8>>,
}

impl KeyGroups {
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

    pub(crate) fn note(&mut self, uses: &Uses<'_>) {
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

    /// Returns whether any `SORT` has a pattern. If so, every command must also be passed to [`Self::note_matches`] in
    /// a second pass, because the stored hashes do not tell which names match a pattern.
    pub(crate) fn has_patterns(&self) -> bool {
        !self.prefixes.is_empty()
    }

    #[inline]
    fn matches(&self, name: &[u8]) -> bool {
        self.has_patterns() && self.prefixes.iter().any(|prefix| name.starts_with(prefix))
    }

    pub(crate) fn note_matches(&mut self, uses: &Uses<'_>) {
        for name in uses.names() {
            if self.matches(name) && self.is_tied(name) {
                self.tie(MATCHES, hash_of(name));
            }
        }
    }

    pub(crate) fn is_tied(&self, name: &[u8]) -> bool {
        self.parents.contains_key(&hash_of(name))
    }

    /// Points each key directly at the root of its group. Call this before [`Self::partition`].
    pub(crate) fn settle(&mut self) {
        let keys: Vec<u64> = self.parents.keys().copied().collect();
        for key in keys {
            let root = self.root(key);
            self.parents.insert(key, root);
        }
    }

    /// Returns the partition of a key, or `None` if the final state does not depend on the key: its db is flushed
    /// later, and no command ties it to another key.
    #[inline]
    pub(crate) fn partition(&self, name: &[u8], is_flushed_later: bool) -> Option<usize> {
        let hash = if self.matches(name) { MATCHES } else { hash_of(name) };
        match self.parents.get(&hash) {
            Some(root) => Some(*root as usize % PARTITIONS),
            None if is_flushed_later => None,
            None => Some(hash as usize % PARTITIONS),
        }
    }
}
