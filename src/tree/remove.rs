//! Removing files and directories.

use super::loose::{Loose, What};
use super::node::{Facet, Node};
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
            let (heritage, content) = (self.heritage_of(node)?, self.last_content(node));
            self.atomically(|tree, outcomes| tree.stage_removal(node, outcomes))?;
            self.orphan(node, content);
            self.settle_removal(node);
            if heritage.exists && !is_dir {
                self.departures.note(parent, name, caller.pid, heritage);
            }
            Ok(())
        };
        attempt().map_err(|error: Error| error.at(|| self.path_in(parent, name)))?;
        self.inodes.touch(dir);
        Ok(())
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
