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
pub(crate) use attributes::{Attributes, Overrides};
pub(crate) use entries::{Creation, DroppedNewline, Unstored, UnstoredEntries, UnstoredKind};
pub(crate) use inodes::unpack;
pub use inodes::{Ino, ROOT};
pub(crate) use moves::Moves;

#[derive(Default)]
pub(crate) struct Namespace {
    pub(crate) entries: UnstoredEntries,
    /// The inode numbers. They are in a cell, because reading assigns numbers to the nodes that it shows.
    inodes: RefCell<inodes::Inodes>,
    pub(crate) attributes: Attributes,
}

impl Namespace {
    pub(crate) fn node(&self, ino: Ino) -> Option<Node> {
        self.inodes.borrow().node(ino)
    }

    /// A node's inode number, if it already has one that the kernel may know.
    pub(crate) fn known(&self, node: Node) -> Option<Ino> {
        self.inodes.borrow().known(node)
    }

    #[inline]
    pub(crate) fn number(&self, node: Node) -> Ino {
        self.inodes.borrow_mut().number(node)
    }

    /// Frees a removed file's content once the kernel has dropped its inode.
    pub(crate) fn forget(&mut self, ino: Ino) {
        if let Some(node @ Node::Unstored(id)) = self.node(ino)
            && self.entries.get(id).is_some_and(|unstored| unstored.place.is_none())
        {
            self.entries.remove(id);
            self.inodes.get_mut().detach(node);
            self.attributes.forget(ino);
        }
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.entries.bytes() + self.attributes.bytes() + self.inodes.borrow().bytes()
    }
}
