//! Names and inodes: the entries that the store does not have, inode numbers, and what has been set on inodes.
//!
//! Only [`UnstoredEntries`] is part of a plan. [`Namespace::reconcile`] derives the rest after the plan is committed.

mod attributes;
mod entries;
mod inodes;
mod known_size;
mod moves;
mod reconcile;

use std::cell::RefCell;

use super::node::Node;
pub use attributes::{Attributes, Overrides};
pub use entries::{Creation, DroppedNewline, Unstored, UnstoredEntries, UnstoredKind};
pub use inodes::{Ino, ROOT, unpack};
pub use moves::Moves;

#[derive(Default)]
pub struct Namespace {
    pub entries: UnstoredEntries,
    /// The inode numbers. They are in a cell, because reading assigns numbers to the nodes that it shows.
    inodes: RefCell<inodes::Inodes>,
    pub attributes: Attributes,
}

impl Namespace {
    pub fn node(&self, ino: Ino) -> Option<Node> {
        self.inodes.borrow().node(ino)
    }

    /// A node's inode number, if it already has one that the kernel may know.
    pub fn known(&self, node: Node) -> Option<Ino> {
        self.inodes.borrow().known(node)
    }

    #[inline]
    pub fn number(&self, node: Node) -> Ino {
        self.inodes.borrow_mut().number(node)
    }

    /// Frees a removed file's content once the kernel has dropped its inode.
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
