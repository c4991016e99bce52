//! Removing files and directories.

use std::sync::Arc;

use super::heritage::Heritage;
use super::loose::{Loose, What};
use super::node::{Facet, LooseId, Node};
use super::{Caller, Error, FileKind, Ino, Result, Tree};
use crate::rdb::Text;
use crate::store::{Edit, Outcome};

impl Tree {
    pub fn unlink(&mut self, caller: Caller, dir: Ino, name: &[u8]) -> Result<()> {
        self.remove(caller, dir, name, false)
    }

    pub fn rmdir(&mut self, caller: Caller, dir: Ino, name: &[u8]) -> Result<()> {
        self.remove(caller, dir, name, true)
    }

    fn remove(&mut self, caller: Caller, dir: Ino, name: &[u8], is_dir: bool) -> Result<()> {
        let parent = self.node(dir)?;
        let mut attempt = || {
            self.check_writable()?;
            let node = self.child(parent, name)?.ok_or(Error::plain(libc::ENOENT))?;
            self.check_removable(node, is_dir)?;
            let (heritage, content) = (
                Heritage { undo: self.undo_of(node)?.map(Arc::new), ..self.heritage_of(node)? },
                self.last_content(node),
            );
            self.atomically(|tree, outcomes| tree.stage_removal(node, outcomes))?;
            self.orphan(node, content);
            self.settle_removal(node);
            if (heritage.exists || heritage.undo.is_some()) && !is_dir {
                self.departures.note(parent, name, caller.pid, heritage);
            }
            Ok(())
        };
        attempt().map_err(|error: Error| error.at(|| self.path_in(parent, name)))?;
        self.inodes.touch(dir);
        Ok(())
    }

    /// The edit that brings a node back after its removal.
    fn undo_of(&self, node: Node) -> Result<Option<Edit>> {
        Ok(Some(match node {
            Node::Key(id, Facet::Value | Facet::Json | Facet::Dump) => Edit::Put((*self.key(id)?).clone().into()),
            Node::Key(id, Facet::Element(element)) => Edit::PutElement(id, (*self.element(id, element)?).clone()),
            Node::Key(id, Facet::Expires) => Edit::Expire(id, self.key(id)?.meta.expires),
            Node::Function(_) => Edit::SetFunctions(self.data().functions()?.to_vec()),
            _ => return Ok(None),
        }))
    }

    /// Ends a new file whose content was refused. If its process had removed the name to replace it, as `install` does, the old value returns.
    pub(super) fn abandon(&mut self, id: LooseId) {
        let Some(loose) = self.loose.remove(id) else { return };
        self.stale.extend(self.inodes.release(Node::Loose(id)));
        let (Some(undo), Some((dir, name))) = (loose.heritage.undo, loose.place) else { return };
        let restore = |tree: &mut Self| {
            if tree.child(dir, &name)?.is_none() { tree.apply(Arc::unwrap_or_clone(undo)).map(drop) } else { Ok(()) }
        };
        if restore(self).is_err() {
            self.notices.refuse_unnoticed(&format!(
                "{}: it was removed to be replaced, and its new content was refused",
                self.path_in(dir, &name)
            ));
        }
    }

    pub(super) fn check_removable(&mut self, node: Node, is_dir: bool) -> Result<()> {
        match (self.kind_of(node)? == FileKind::Dir, is_dir) {
            (true, false) => Err(Error::plain(libc::EISDIR)),
            (false, true) => Err(Error::plain(libc::ENOTDIR)),
            (true, true) if !matches!(node, Node::Db(_) | Node::Key(..) | Node::Loose(_)) => {
                Err(Error::refused(libc::EPERM, "a view cannot be removed or replaced"))
            }
            (true, true) if !self.is_empty(node)? => Err(Error::plain(libc::ENOTEMPTY)),
            _ => Ok(()),
        }
    }

    /// What a file that is about to go reads as, for those who still have it open.
    pub(super) fn last_content(&self, node: Node) -> Option<Text<'static>> {
        // A view's reader holds its own copy.
        if node.is_derived() { None } else { self.content(node).ok() }
    }

    /// The stored node that goes when this one does.
    pub(super) fn stored_behind(&self, node: Node) -> Option<Node> {
        if let Node::Loose(id) = node { self.loose.get(id)?.shadows } else { Some(node) }
    }

    pub(super) fn stage_removal(&mut self, node: Node, outcomes: &mut Vec<Outcome>) -> Result<()> {
        let edit = match self.stored_behind(node) {
            None | Some(Node::Db(_) | Node::Key(_, Facet::TypeFile | Facet::StreamFile)) => return Ok(()),
            Some(Node::Key(id, Facet::Value | Facet::Json | Facet::Dump)) => Edit::Remove(id),
            Some(Node::Key(id, Facet::Element(element))) => Edit::RemoveElement(id, element),
            Some(Node::Key(id, Facet::Expires)) => Edit::Expire(id, None),
            Some(Node::Function(name)) => {
                let name = self.inodes.bytes_of(name);
                Edit::SetFunctions(
                    self.data().functions()?.iter().filter(|library| *library.name() != *name).cloned().collect(),
                )
            }
            Some(_) => return Err(Error::refused(libc::EACCES, "this view is read-only")),
        };
        self.stage(edit, outcomes).map(drop)
    }

    /// Lets a removed or replaced file's inode live on, nameless, until the kernel forgets it.
    pub(super) fn orphan(&mut self, node: Node, content: Option<Text<'static>>) {
        let Some(ino) = self.inodes.known(node) else { return };
        if let Some(content) = content {
            let orphan = self.loose.add(Loose::new(None, What::File(content)));
            self.inodes.rebind(ino, Node::Loose(orphan));
        } else {
            self.inodes.release(node);
        }
    }

    /// Follows [`Tree::stage_removal`], once the node's inode has been orphaned or given to another node.
    pub(super) fn settle_removal(&mut self, node: Node) {
        let stored = self.stored_behind(node);
        if let Node::Loose(id) = node {
            self.loose.remove(id);
        }
        match stored {
            Some(Node::Key(id, Facet::Value | Facet::Json | Facet::Dump)) => self.retire_key(id, true),
            Some(file @ Node::Key(_, Facet::TypeFile | Facet::StreamFile)) => self.hidden.extend([file]),
            Some(Node::Db(db)) => {
                self.made_dbs.remove(&db);
                self.removed_dbs.insert(db);
            }
            _ => {}
        }
    }
}
