//! `.tree`: keys split at a separator into directories. One pass over a db's names builds a trie that holds no names.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::quality::RandomState;
use parking_lot::Mutex;

use super::node::{Facet, Node, Symbol};
use super::{Error, Result, Tree};
use crate::rdb;
use crate::snapshot::table::Table;
use crate::snapshot::{Filter, Wait, blocking};
use crate::store::{Dataset, KeyId};
use crate::text::names::{self, Ident};

/// The name of a key inside the directory that it shares a name with. No escaped name looks like this.
pub const INNER_LEAF: &str = "%self";
const NONE: u32 = u32::MAX;

struct Twig {
    /// With the table's 32 bits, 96 random bits of the parent and segment stand in for the name.
    fingerprint: u64,
    /// The key that ends here, or else any key below, whose name has this segment.
    key: KeyId,
    is_key: bool,
    first_child: u32,
    next_sibling: u32,
}

#[derive(Default)]
pub struct Trie {
    twigs: Vec<Twig>,
    table: Table,
    hashers: [RandomState; 2],
}

/// A trie, with its db and the version of the names that it was built from.
type Built = ((u32, u64), rdb::Result<Arc<Trie>>);

/// The latest trie.
#[derive(Clone, Default)]
pub struct Branches(Arc<Mutex<Option<Built>>>);

fn segments<'a>(name: &'a [u8], separator: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
    let mut start = 0;
    memchr::memmem::find_iter(name, separator)
        .chain([name.len()])
        .map(move |end| &name[std::mem::replace(&mut start, end + separator.len())..end])
}

impl Trie {
    fn hashes(&self, parent: u32, segment: &Ident) -> (u32, u64) {
        (self.hashers[0].hash_one((parent, segment)) as u32, self.hashers[1].hash_one((parent, segment)))
    }

    fn child(&self, parent: u32, segment: &Ident) -> Option<u32> {
        let (hash, fingerprint) = self.hashes(parent, segment);
        self.table
            .candidates(hash)
            .find(|twig| self.twigs[*twig as usize].fingerprint == fingerprint)
            .map(|twig| twig as u32)
    }

    fn push(&mut self, (hash, fingerprint): (u32, u64), key: KeyId, next_sibling: u32) -> u32 {
        self.table.extend(&[hash], 0);
        self.twigs.push(Twig { fingerprint, key, is_key: false, first_child: NONE, next_sibling });
        self.twigs.len() as u32 - 1
    }

    fn build(data: &Dataset, db: u32, separator: &[u8], now: Option<i64>) -> rdb::Result<Arc<Self>> {
        let (mut trie, mut from) = (Self::default(), 0);
        trie.push((0, 0), KeyId(0), NONE);
        blocking(|| {
            data.each_key(db, from, Filter::default(), |next, id, key| {
                from = next;
                if key.expires().zip(now).is_none_or(|(expires, now)| expires > now) {
                    trie.insert(id, key.name(), separator);
                }
                Ok(std::ops::ControlFlow::Continue(()))
            })
        })
        .map(drop)?;
        Ok(Arc::new(trie))
    }

    fn insert(&mut self, key: KeyId, name: &[u8], separator: &[u8]) {
        let mut at = 0;
        for segment in segments(name, separator).map(Ident::of_bytes) {
            at = self.child(at, &segment).unwrap_or_else(|| {
                let child = self.push(self.hashes(at, &segment), key, self.twigs[at as usize].first_child);
                self.twigs[at as usize].first_child = child;
                child
            });
        }
        (self.twigs[at as usize].key, self.twigs[at as usize].is_key) = (key, true);
    }

    /// The twig and depth of a directory, whose prefix is empty or ends in the separator.
    fn directory(&self, prefix: &[u8], separator: &[u8]) -> Option<(u32, usize)> {
        let depth = segments(prefix, separator).count() - 1;
        let twig = segments(prefix, separator)
            .take(depth)
            .try_fold(0, |at, segment| self.child(at, &Ident::of_bytes(segment)));
        Some((twig?, depth))
    }
}

impl Tree {
    pub(super) fn trie(&self, db: u32) -> Result<Arc<Trie>> {
        let version = (db, self.store.edit_count());
        if let Some((_, trie)) = self.branches.0.lock().as_ref().filter(|latest| latest.0 == version) {
            return Ok(trie.clone()?);
        }
        let (data, branches, separator) = (self.data().clone(), self.branches.clone(), self.options.separator.clone());
        let now = self.options.hide_expired.then(crate::text::time::now_ms);
        Err(Error::NotYet(Wait::new(move || {
            let trie = Trie::build(&data, db, &separator, now);
            *branches.0.lock() = Some((version, trie));
        })))
    }

    /// A twig's name and node; `None` if its key has gone since the trie was built.
    fn twig_entry(&mut self, db: u32, prefix: &[u8], twig: &Twig, depth: usize) -> Result<Option<(String, Node)>> {
        let Some(key) = self.data().key(twig.key)? else { return Ok(None) };
        let Some(segment) = segments(&key.name, &self.options.separator).nth(depth) else { return Ok(None) };
        let node = match twig.first_child {
            NONE => Node::Key(twig.key, Facet::Leaf),
            _ => Node::Branch(db, self.inodes.symbol(&[prefix, segment, &self.options.separator].concat())),
        };
        Ok(Some((names::file_name(segment).into(), node)))
    }

    pub(super) fn branch_child(&mut self, db: u32, prefix: Symbol, name: &[u8]) -> Result<Option<Node>> {
        let (trie, prefix) = (self.trie(db)?, self.inodes.bytes_of(prefix));
        let Some((at, depth)) = trie.directory(&prefix, &self.options.separator) else { return Ok(None) };
        if name == INNER_LEAF.as_bytes() {
            let twig = &trie.twigs[at as usize];
            return Ok(twig.is_key.then_some(Node::Key(twig.key, Facet::InnerLeaf)));
        }
        let Some(child) = names::parse(name).and_then(|segment| trie.child(at, &segment)) else { return Ok(None) };
        Ok(self.twig_entry(db, &prefix, &trie.twigs[child as usize], depth)?.map(|entry| entry.1))
    }

    /// Position 0 is the inner leaf, 1 the first child, and any other a twig's number plus 2.
    pub(super) fn list_branch(
        &mut self,
        (db, prefix): (u32, Symbol),
        trie: &Trie,
        from: u64,
        emit: &mut dyn FnMut(&mut Self, u64, &str, Node) -> bool,
    ) -> Result<bool> {
        let prefix = self.inodes.bytes_of(prefix);
        let Some((at, depth)) = trie.directory(&prefix, &self.options.separator) else { return Ok(true) };
        let dir = &trie.twigs[at as usize];
        if from == 0 && dir.is_key && !emit(self, 1, INNER_LEAF, Node::Key(dir.key, Facet::InnerLeaf)) {
            return Ok(false);
        }
        let mut next = from.checked_sub(2).unwrap_or(dir.first_child.into());
        while let Some(twig) = trie.twigs.get(next as usize) {
            next = twig.next_sibling.into();
            if let Some((name, node)) = self.twig_entry(db, &prefix, twig, depth)?
                && !emit(self, next + 2, &name, node)
            {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
