//! Inode numbers. An untouched entry's number is packed from its ordinals and needs no table.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::RangeInclusive;

use crate::store::{ElementId, KeyId};
use crate::tree::node::{Facet, Node};

pub type Ino = u64;
pub const ROOT: Ino = 1;

/// Numbers below this come from a counter. From here on, a number holds a key's ordinal and four bits of facet.
const KEYS: Ino = 1 << 48;
/// From here on, a number holds 32 bits of key ordinal and 16 bits of depth in `.tree`.
const BRANCHES: Ino = 1 << 56;
/// From here on, a number holds 32 bits of key ordinal and 30 bits of element ordinal.
const DECODED_ELEMENTS: Ino = 1 << 62;
const DECODED_ELEMENT_BITS: u32 = 30;
/// From here on, a number holds 32 bits of key ordinal and 31 bits of element ordinal.
const ELEMENTS: Ino = 1 << 63;
const ELEMENT_BITS: u32 = 31;

#[derive(Default)]
pub(crate) struct Inodes {
    nodes: HashMap<Ino, Node>,
    numbers: BTreeMap<Node, Ino>,
    /// The packed numbers that no longer refer to the node that they encode.
    retired: HashSet<Ino>,
    /// The keys whose value was replaced, which retires the packed numbers of that value and all its elements.
    renumbered: HashSet<KeyId>,
    count: u64,
}

fn pack_element(key: KeyId, element: ElementId, bits: u32) -> Option<u64> {
    Some(key.ordinal()? << bits | element.ordinal().filter(|ordinal| ordinal >> bits == 0)?)
}

fn unpack_element(packed: u64, bits: u32, facet: fn(ElementId) -> Facet) -> Node {
    Node::Key(KeyId(packed >> bits), facet(ElementId(packed % (1 << bits))))
}

fn pack(node: Node) -> Option<Ino> {
    match node {
        Node::Root => Some(ROOT),
        Node::Key(key, Facet::Element(element)) => Some(ELEMENTS | pack_element(key, element, ELEMENT_BITS)?),
        Node::Key(key, Facet::DecodedElement(element)) => {
            Some(DECODED_ELEMENTS | pack_element(key, element, DECODED_ELEMENT_BITS)?)
        }
        Node::Key(key, facet) => {
            Some(KEYS | key.ordinal()? << 4 | Facet::SIMPLE.iter().position(|f| *f == facet)? as u64)
        }
        Node::StoredBranch(key, depth) => Some(BRANCHES | key.ordinal()? << 16 | u64::from(u16::try_from(depth).ok()?)),
        _ => None,
    }
}

pub(crate) fn unpack(ino: Ino) -> Option<Node> {
    match ino {
        ROOT => Some(Node::Root),
        ELEMENTS.. => Some(unpack_element(ino - ELEMENTS, ELEMENT_BITS, Facet::Element)),
        DECODED_ELEMENTS.. => Some(unpack_element(ino - DECODED_ELEMENTS, DECODED_ELEMENT_BITS, Facet::DecodedElement)),
        BRANCHES.. => Some(Node::StoredBranch(KeyId((ino - BRANCHES) >> 16), u32::from(ino as u16))),
        KEYS.. => Some(Node::Key(KeyId((ino - KEYS) >> 4), *Facet::SIMPLE.get(ino as usize & 15)?)),
        _ => None,
    }
}

impl Inodes {
    fn is_live(&self, ino: Ino, node: Node) -> bool {
        let is_renumbered =
            matches!(node, Node::Key(id, facet) if !facet.outlives_value() && self.renumbered.contains(&id));
        !is_renumbered && !self.retired.contains(&ino)
    }

    pub(crate) fn node(&self, ino: Ino) -> Option<Node> {
        self.nodes.get(&ino).copied().or_else(|| unpack(ino).filter(|node| self.is_live(ino, *node)))
    }

    /// A node's inode number, if it already has one that the kernel may know.
    pub(crate) fn known(&self, node: Node) -> Option<Ino> {
        self.numbers.get(&node).copied().or_else(|| pack(node).filter(|ino| self.is_live(*ino, node)))
    }

    #[inline]
    pub(crate) fn number(&mut self, node: Node) -> Ino {
        if let Some(ino) = self.known(node) {
            return ino;
        }
        self.count += 1;
        self.bind(ROOT + self.count, node);
        ROOT + self.count
    }

    /// Assigns an unused inode number to a node that has none.
    pub(crate) fn bind(&mut self, ino: Ino, node: Node) {
        self.nodes.insert(ino, node);
        self.numbers.insert(node, ino);
    }

    /// Takes a node's inode number away from it, and returns that number.
    pub(crate) fn detach(&mut self, node: Node) -> Option<Ino> {
        let ino = self.known(node)?;
        self.numbers.remove(&node);
        self.nodes.remove(&ino);
        self.retired.extend(pack(node));
        Some(ino)
    }

    /// Takes the inode numbers away from a range of a key's nodes, which must include its whole value. Returns the
    /// numbers that were in the table. The packed numbers of its elements are retired without being returned.
    pub(crate) fn detach_key(&mut self, id: KeyId, nodes: RangeInclusive<Node>) -> Vec<Ino> {
        let mut nodes: Vec<Node> = self.numbers.range(nodes).map(|(node, _)| *node).collect();
        nodes.push(Node::value(id));
        let detached = nodes.into_iter().filter_map(|node| self.detach(node)).collect();
        if id.ordinal().is_some() {
            self.renumbered.insert(id);
        }
        detached
    }

    /// The memory that the retired numbers take.
    pub(crate) fn bytes(&self) -> u64 {
        20 * (self.retired.len() + self.renumbered.len()) as u64
    }
}
