//! The names of a db, split at a separator. The trie holds no name that the dump has, only where to find it.
//!
//! A node is never taken out, only left with no key below it, so its number can serve as a position in a listing.

use std::collections::HashMap;
use std::hash::BuildHasher;

use foldhash::quality::RandomState;

use crate::rdb::Result;
use crate::snapshot::table::Table;
use crate::store::{Dataset, KeyId};
use crate::text::names::Ident;

pub const NONE: u32 = u32::MAX;
pub const TOP: u32 = 0;

pub struct TrieNode {
    /// With the table's 32 bits, 96 random bits of the parent and segment stand in for the name.
    fingerprint: u64,
    /// The key whose name ends here.
    pub key: Option<KeyId>,
    /// The ordinal of a key whose name in the dump has this segment, or [`NONE`].
    witness: u32,
    /// How many keys end here or below.
    keys: u32,
    pub first_child: u32,
    pub next_sibling: u32,
}

impl TrieNode {
    pub fn is_live(&self) -> bool {
        self.keys > 0
    }

    pub fn is_directory(&self) -> bool {
        self.keys > u32::from(self.key.is_some())
    }
}

pub struct Trie {
    pub nodes: Vec<TrieNode>,
    table: Table,
    hashers: [RandomState; 2],
    /// The segments of the nodes that have no witness.
    new_segments: HashMap<u32, Vec<u8>>,
    separator: Vec<u8>,
    dead: usize,
}

pub fn segments<'a>(name: &'a [u8], separator: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
    let mut start = 0;
    memchr::memmem::find_iter(name, separator)
        .chain([name.len()])
        .map(move |end| &name[std::mem::replace(&mut start, end + separator.len())..end])
}

impl Trie {
    pub fn new(separator: &[u8]) -> Self {
        let mut trie = Self {
            nodes: Vec::new(),
            table: Table::default(),
            hashers: Default::default(),
            new_segments: HashMap::new(),
            separator: separator.to_vec(),
            dead: 0,
        };
        trie.push((0, 0), NONE, NONE);
        trie
    }

    fn hashes(&self, parent: u32, segment: &Ident) -> (u32, u64) {
        (self.hashers[0].hash_one((parent, segment)) as u32, self.hashers[1].hash_one((parent, segment)))
    }

    pub fn child(&self, parent: u32, segment: &Ident) -> Option<u32> {
        let (hash, fingerprint) = self.hashes(parent, segment);
        let found = self.table.candidates(hash).find(|node| self.nodes[*node as usize].fingerprint == fingerprint);
        found.map(|node| node as u32)
    }

    fn push(&mut self, (hash, fingerprint): (u32, u64), witness: u32, next_sibling: u32) -> u32 {
        self.table.extend(&[hash], 0);
        self.nodes.push(TrieNode { fingerprint, key: None, witness, keys: 0, first_child: NONE, next_sibling });
        self.dead += 1;
        self.nodes.len() as u32 - 1
    }

    /// The nodes from the top to a name, which are made as needed.
    fn path(&mut self, name: &[u8], witness: u32) -> Vec<u32> {
        let (mut path, mut at) = (vec![TOP], TOP);
        for segment in segments(name, &self.separator.clone()) {
            let ident = Ident::of_bytes(segment);
            at = match self.child(at, &ident) {
                Some(child) => child,
                None => {
                    let child = self.push(self.hashes(at, &ident), witness, self.nodes[at as usize].first_child);
                    self.nodes[at as usize].first_child = child;
                    if witness == NONE {
                        self.new_segments.insert(child, segment.to_vec());
                    }
                    child
                }
            };
            path.push(at);
        }
        path
    }

    /// Gives a name to a key or to none. `witness` is a key that has this name in the dump.
    pub fn set(&mut self, name: &[u8], key: Option<KeyId>, witness: Option<KeyId>) {
        let path = self.path(name, witness.and_then(KeyId::ordinal).map_or(NONE, |ordinal| ordinal as u32));
        let end = &mut self.nodes[path[path.len() - 1] as usize];
        let growth = i32::from(key.is_some()) - i32::from(end.key.is_some());
        end.key = key;
        for at in path {
            let node = &mut self.nodes[at as usize];
            self.dead -= usize::from(!node.is_live());
            node.keys = node.keys.saturating_add_signed(growth);
            self.dead += usize::from(!node.is_live());
        }
    }

    /// Whether most of it is left from keys that have gone.
    pub fn is_bloated(&self) -> bool {
        self.dead > 4096 + self.nodes.len() / 2
    }

    /// The node and depth of a directory, whose prefix is empty or ends in the separator.
    pub fn directory(&self, prefix: &[u8]) -> Option<(u32, usize)> {
        let depth = segments(prefix, &self.separator).count() - 1;
        let mut at = TOP;
        for segment in segments(prefix, &self.separator).take(depth) {
            at = self.child(at, &Ident::of_bytes(segment))?;
        }
        Some((at, depth))
    }

    /// The segment of a node whose parent is at `depth`.
    pub fn segment(&self, data: &Dataset, node: u32, depth: usize) -> Result<Option<Vec<u8>>> {
        match self.nodes[node as usize].witness {
            NONE => Ok(self.new_segments.get(&node).cloned()),
            witness => {
                let key = data.original(KeyId(witness.into()))?;
                Ok(key.and_then(|key| segments(&key.name, &self.separator).nth(depth).map(<[u8]>::to_vec)))
            }
        }
    }
}
