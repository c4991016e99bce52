//! Inode numbers. An untouched entry's number is packed from its ordinals and needs no table.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;
use std::time::SystemTime;

use super::node::{Facet, Node, Symbol};
use crate::store::{ElementId, KeyId};

pub type Ino = u64;
pub const ROOT: Ino = 1;

/// Below this, numbers come from a counter. Above it: the key's ordinal and four bits of facet.
const KEYS: Ino = 1 << 48;
/// From here: 32 bits of key ordinal and 31 of element ordinal.
const ELEMENTS: Ino = 1 << 63;
const ELEMENT_BITS: u32 = 31;

/// What has been set on an inode. It lasts until unmount.
#[derive(Clone, Debug, Default)]
pub struct Touched {
    pub mode: Option<u32>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub accessed: Option<SystemTime>,
    pub modified: Option<SystemTime>,
    pub changed: Option<SystemTime>,
    /// The file was made during this mount and has replaced nothing yet.
    pub is_new: bool,
    /// It was made with `O_EXCL`, as by a tool that copies files.
    pub by_copy: bool,
    /// Its value only stands in until the first write, which starts from nothing.
    pub is_placeholder: bool,
}

#[derive(Default)]
pub struct Inodes {
    nodes: HashMap<Ino, Node>,
    numbers: BTreeMap<Node, Ino>,
    /// Packed numbers that no longer stand for what they spell.
    retired: HashSet<Ino>,
    /// Keys none of whose value's packed numbers do.
    renumbered: HashSet<KeyId>,
    pub touched: HashMap<Ino, Touched>,
    count: u64,
    symbols: Vec<Arc<[u8]>>,
    symbol_of: HashMap<Arc<[u8]>, Symbol>,
}

fn pack(node: Node) -> Option<Ino> {
    match node {
        Node::Root => Some(ROOT),
        Node::Key(key, Facet::Element(element)) => {
            Some(ELEMENTS | key.ordinal()? << ELEMENT_BITS | element.ordinal().filter(|n| n >> ELEMENT_BITS == 0)?)
        }
        Node::Key(key, facet) => {
            Some(KEYS | key.ordinal()? << 4 | Facet::SIMPLE.iter().position(|f| *f == facet)? as u64)
        }
        _ => None,
    }
}

pub(super) fn unpack(ino: Ino) -> Option<Node> {
    match ino {
        ROOT => Some(Node::Root),
        ELEMENTS.. => {
            let (key, element) = ((ino - ELEMENTS) >> ELEMENT_BITS, ino % (1 << ELEMENT_BITS));
            Some(Node::Key(KeyId(key), Facet::Element(ElementId(element))))
        }
        KEYS.. => Some(Node::Key(KeyId((ino - KEYS) >> 4), *Facet::SIMPLE.get(ino as usize & 15)?)),
        _ => None,
    }
}

impl Inodes {
    fn is_live(&self, ino: Ino, node: Node) -> bool {
        let is_renumbered = matches!(node, Node::Key(id, facet) if !facet.is_view() && self.renumbered.contains(&id));
        !is_renumbered && !self.retired.contains(&ino)
    }

    pub fn node(&self, ino: Ino) -> Option<Node> {
        self.nodes.get(&ino).copied().or_else(|| unpack(ino).filter(|node| self.is_live(ino, *node)))
    }

    /// The number that a node has, if the kernel may know it under one.
    pub fn known(&self, node: Node) -> Option<Ino> {
        self.numbers.get(&node).copied().or_else(|| pack(node).filter(|ino| self.is_live(*ino, node)))
    }

    #[inline]
    pub fn number(&mut self, node: Node) -> Ino {
        self.known(node).unwrap_or_else(|| {
            self.count += 1;
            self.enter(ROOT + self.count, node)
        })
    }

    fn enter(&mut self, ino: Ino, node: Node) -> Ino {
        self.nodes.insert(ino, node);
        self.numbers.insert(node, ino);
        ino
    }

    /// Takes a node's number from it.
    fn detach(&mut self, node: Node) -> Option<Ino> {
        let ino = self.known(node)?;
        self.numbers.remove(&node);
        self.nodes.remove(&ino);
        self.retired.extend(pack(node));
        Some(ino)
    }

    /// Ends a node's number, and returns it.
    pub fn release(&mut self, node: Node) -> Option<Ino> {
        self.detach(node).inspect(|ino| _ = self.touched.remove(ino))
    }

    /// Makes a number stand for another node, as a rename does. Returns the number that this node had.
    pub fn rebind(&mut self, ino: Ino, node: Node) -> Option<Ino> {
        if let Some(old) = self.node(ino) {
            self.detach(old);
        }
        let replaced = self.release(node);
        self.enter(ino, node);
        replaced
    }

    /// Ends the numbers of a key's value, and if asked of its views. Returns those that the kernel must hear of.
    pub fn release_key(&mut self, id: KeyId, views: bool) -> Vec<Ino> {
        let mut nodes: Vec<Node> = self.numbers.range(Node::all_of(id, views)).map(|entry| *entry.0).collect();
        nodes.push(Node::value(id));
        let released = nodes.into_iter().filter_map(|node| self.release(node)).collect();
        self.renumbered.extend(id.ordinal().map(KeyId));
        released
    }

    pub fn symbol(&mut self, bytes: &[u8]) -> Symbol {
        self.symbol_of.get(bytes).copied().unwrap_or_else(|| {
            let (symbol, bytes) = (self.symbols.len() as Symbol, Arc::<[u8]>::from(bytes));
            self.symbols.push(bytes.clone());
            self.symbol_of.insert(bytes, symbol);
            symbol
        })
    }

    pub fn bytes_of(&self, symbol: Symbol) -> Arc<[u8]> {
        self.symbols[symbol as usize].clone()
    }

    /// Notes that an inode's content changed now.
    pub fn touch(&mut self, ino: Ino) -> &mut Touched {
        let (touched, now) = (self.touched.entry(ino).or_default(), Some(SystemTime::now()));
        (touched.modified, touched.changed) = (now, now);
        touched
    }
}
