//! A change in the making. It edits copies, so dropping it undoes it; see [`Tree::transact`].

use super::inherited::InheritedMeta;
use super::namespace::{Entries, Moves};
use super::node::{Facet, Node};
use super::scene::Scene;
use super::views::{self, Target};
use super::{Call, Result, Tree};
use crate::rdb::Text;
use crate::store::state::FoundKey;
use crate::store::{DETACHED, Edit, Outcome, Transaction};
use crate::text::names::Ident;
use crate::text::time;

pub struct Plan<'a> {
    pub tree: &'a Tree,
    pub call: &'a Call,
    pub transaction: Transaction,
    pub entries: Entries,
    /// What the kernel does to its own picture of the tree if the call succeeds.
    pub moves: Moves,
    /// Memory that is counted now, and that is let go once the plan is real.
    pub freed: u64,
    /// Whether it writes over a value that was not one line, or over none; see [`views::newline`].
    pub replaces_no_line: bool,
}

impl<'a> Plan<'a> {
    pub fn new(tree: &'a Tree, call: &'a Call) -> Self {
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

    pub fn scene(&self) -> Scene<'_> {
        Scene { tree: self.tree, data: self.transaction.data(), entries: &self.entries, call: self.call }
    }

    /// How much more memory is held once the plan is real.
    pub fn growth(&self) -> u64 {
        let more = self.tree.store.growth(&self.transaction) + self.entries.bytes();
        more.saturating_sub(self.tree.namespace.entries.bytes() + self.freed)
    }

    pub fn apply(&mut self, edit: Edit) -> Result<Outcome> {
        Ok(self.transaction.apply(edit)?)
    }

    pub fn warn(&mut self, warning: String) {
        self.transaction.warnings.push(warning);
    }

    /// Makes `content` the value at `target`, and returns the file that then holds it.
    pub fn write(&mut self, target: &Target, content: Text<'static>, inherited: &InheritedMeta) -> Result<Node> {
        let written = target.view.parse(self, target, content, inherited)?;
        // The name is in use again, so scratch that stood for its old value is mere scratch.
        match written {
            Node::Key(id, Facet::Json | Facet::Dump) => self.entries.show(Node::value(id)),
            _ => self.entries.show(written),
        }
        Ok(written)
    }

    /// Removes a file or an empty directory, and the stored value that it stands for.
    pub fn remove(&mut self, node: Node) -> Result<()> {
        let stored = self.scene().stored_behind(node);
        if let Node::Unstored(id) = node {
            self.entries.remove(id);
        }
        match stored {
            Some(stored) => views::of(stored).remove(self, stored),
            None => Ok(()),
        }
    }

    /// Notes that the kernel drops a node's name. Call it before the node goes, as open files go on reading it.
    pub fn unlink(&mut self, node: Node) {
        // A view's reader holds its own copy, and one of a value that is slow to render gets ESTALE.
        let content = if node.is_derived() { None } else { self.scene().content(node).ok() };
        self.moves.unlinked.push((node, content));
    }

    /// Drops the name of the node that a rename replaces. The caller then overwrites what the store has under that name.
    pub fn displace(&mut self, victim: Option<Node>) {
        let Some(victim) = victim else { return };
        self.unlink(victim);
        if let Node::Unstored(id) = victim {
            self.entries.remove(id);
        }
    }

    /// Notes that the inode of `from` is that of `to` from now on.
    pub fn carry(&mut self, from: Node, to: Node) {
        if from == to {
            self.moves.addressed.push(from);
        } else {
            self.moves.carried.push((from, to));
        }
    }

    /// Notes that a change comes through this very node, so that the kernel knows of it.
    pub fn address(&mut self, node: Node) {
        self.moves.addressed.push(node);
    }

    /// Returns the key that has a name which is about to be taken. A collection that goes by a scratch name loses its
    /// stored name instead, and lives on as scratch.
    pub fn make_way(&mut self, db: u32, name: &[u8]) -> Result<Option<FoundKey>> {
        match self.transaction.data().find(db, &Ident::of_bytes(name))? {
            Some((id, key)) if key.kind().is_collection() && self.entries.shadow_of(Node::value(id)).is_some() => {
                self.apply(Edit::Move { id, db: DETACHED, name: name.to_vec() })?;
                Ok(None)
            }
            found => Ok(found),
        }
    }
}
