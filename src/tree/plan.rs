//! A change that a call is preparing. It edits copies, so dropping it undoes it. [`Tree::transact`] commits it.

use super::inherited::InheritedMeta;
use super::namespace::{Moves, UnstoredEntries};
use super::node::{Facet, Node};
use super::scene::Scene;
use super::views::{self, Target};
use super::{Call, Result, Tree};
use crate::rdb::Text;
use crate::store::state::FoundKey;
use crate::store::{AppliedEdit, DETACHED, Edit, Transaction};
use crate::text::names::Ident;
use crate::text::time;

pub(crate) struct Plan<'a> {
    pub(crate) tree: &'a Tree,
    pub(crate) call: &'a Call,
    pub(crate) transaction: Transaction,
    pub(crate) entries: UnstoredEntries,
    /// What the kernel does to its own cache if the call succeeds.
    pub(crate) moves: Moves,
    /// The memory that is counted as used now, but will be freed once the plan is committed.
    pub(crate) freed: u64,
    /// Whether the plan writes a new value, or replaces one that was not a single line. See [`views::newline`].
    pub(crate) replaces_no_line: bool,
}

impl<'a> Plan<'a> {
    pub(crate) fn new(tree: &'a Tree, call: &'a Call) -> Self {
        let transaction = tree.store.begin(time::now_ms());
        Self {
            tree,
            call,
            transaction,
            entries: tree.namespace.entries.clone(),
            moves: Moves::default(),
            freed: 0,
            replaces_no_line: false,
        }
    }

    pub(crate) fn scene(&self) -> Scene<'_> {
        Scene { tree: self.tree, data: self.transaction.data(), entries: &self.entries, call: self.call }
    }

    /// How much more memory the edits take once the plan is committed.
    pub(crate) fn growth(&self) -> u64 {
        let more = self.tree.store.growth(&self.transaction) + self.entries.bytes();
        more.saturating_sub(self.tree.namespace.entries.bytes() + self.freed)
    }

    pub(crate) fn apply(&mut self, edit: Edit) -> Result<AppliedEdit> {
        Ok(self.transaction.apply(edit)?)
    }

    pub(crate) fn warn(&mut self, warning: String) {
        self.transaction.warnings.push(warning);
    }

    /// Makes `content` the value at `target`, and returns the file that then holds it.
    pub(crate) fn write(&mut self, target: &Target, content: Text<'static>, inherited: &InheritedMeta) -> Result<Node> {
        let written = target.view.parse(self, target, content, inherited)?;
        // The name is in use again, so a scratch file that stood for its old value becomes an ordinary scratch file.
        match written {
            Node::Key(id, Facet::Json | Facet::Dump) => self.entries.show(Node::value(id)),
            _ => self.entries.show(written),
        }
        Ok(written)
    }

    /// Removes a file or an empty directory, and the stored value that it stands for.
    pub(crate) fn remove(&mut self, node: Node) -> Result<()> {
        let stored = self.scene().stored_behind(node);
        if let Node::Unstored(id) = node {
            self.entries.remove(id);
        }
        match stored {
            Some(stored) => views::of(stored).remove(self, stored),
            None => Ok(()),
        }
    }

    /// Records that the kernel drops a node's name. Call this before removing the node, so that open files can still
    /// read.
    pub(crate) fn unlink(&mut self, node: Node) {
        // A view's reader has its own copy of the content. A reader of a value that is slow to render gets ESTALE.
        let content = if node.is_derived() { None } else { self.scene().content(node).ok() };
        self.moves.unlinked.push((node, content));
    }

    /// Drops the name of the node that a rename replaces. The caller then overwrites what the store has there.
    pub(crate) fn displace(&mut self, victim: Option<Node>) {
        let Some(victim) = victim else { return };
        self.unlink(victim);
        if let Node::Unstored(id) = victim {
            self.entries.remove(id);
        }
    }

    /// Records that `to` takes over the inode of `from`.
    pub(crate) fn carry(&mut self, from: Node, to: Node) {
        if from == to {
            self.moves.addressed.push(from);
        } else {
            self.moves.carried.push((from, to));
        }
    }

    /// Records that the call changes this node through its own inode, so that the kernel already knows about it.
    pub(crate) fn address(&mut self, node: Node) {
        self.moves.addressed.push(node);
    }

    /// Returns the key whose name is about to be taken. If that is a collection that was renamed to a scratch name, it
    /// is detached instead, and remains as scratch.
    pub(crate) fn make_way(&mut self, db: u32, name: &[u8]) -> Result<Option<FoundKey>> {
        match self.transaction.data().find(db, &Ident::of_bytes(name))? {
            Some((id, key)) if key.kind().is_collection() && self.entries.shadow_of(Node::value(id)).is_some() => {
                self.apply(Edit::Move { id, db: DETACHED, name: name.to_vec() })?;
                Ok(None)
            }
            found => Ok(found),
        }
    }
}
