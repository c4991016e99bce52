//! Names and inodes: the entries that the store does not have, inode numbers, and what has been set on inodes.
//!
//! Only [`Entries`] is part of a plan. The rest follows from a committed one, in [`Namespace::reconcile`].

mod attributes;
mod entries;
mod inodes;
mod known_size;
mod moves;
mod reconcile;

use std::cell::RefCell;

use super::node::Node;
pub use attributes::{Attributes, Overrides};
pub use entries::{Creation, DroppedNewline, Entries, Unstored, UnstoredKind};
pub use inodes::{Ino, ROOT, unpack};
pub use moves::Moves;

#[derive(Default)]
pub struct Namespace {
    pub entries: Entries,
    /// In a cell, because reading gives numbers to the nodes that it shows.
    inodes: RefCell<inodes::Inodes>,
    pub attributes: Attributes,
}

impl Namespace {
    pub fn node(&self, ino: Ino) -> Option<Node> {
        self.inodes.borrow().node(ino)
    }

    /// The number that a node has, if the kernel may know it under one.
    pub fn known(&self, node: Node) -> Option<Ino> {
        self.inodes.borrow().known(node)
    }

    #[inline]
    pub fn number(&self, node: Node) -> Ino {
        self.inodes.borrow_mut().number(node)
    }

    /// The kernel has dropped an inode, so a removed file's content is no longer needed.
    pub fn forget(&mut self, ino: Ino) {
        if let Some(node @ Node::Unstored(id)) = self.node(ino)
            && self.entries.get(id).is_some_and(|unstored| unstored.place.is_none())
        {
            self.entries.remove(id);
            self.inodes.get_mut().detach(node);
            self.attributes.forget(ino);
        }
    }

    pub fn bytes(&self) -> u64 {
        self.entries.bytes() + self.attributes.bytes() + self.inodes.borrow().bytes()
    }
}
