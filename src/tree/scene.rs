//! Reading the tree: from a directory and a name to a node, and from a node to its content and its path.

use std::sync::Arc;

use super::inherited::InheritedMeta;
use super::namespace::{Overrides, Unstored, UnstoredEntries, UnstoredKind};
use super::node::{Facet, Node, Shape, UnstoredId};
use super::views::{self, Target, Views};
use super::{Call, Cause, Result, Tree, TreeOptions};
use crate::index::Answer;
use crate::rdb::Text;
use crate::store::slot::SharedElement;
use crate::store::state::FoundKey;
use crate::store::{Edit, ElementId, KeyId, OverlayKey, State};
use crate::text::names;

/// The tree as one call sees it, which is either its current state or the state that a plan would produce.
#[derive(Clone, Copy)]
pub(crate) struct Scene<'a> {
    pub(crate) tree: &'a Tree,
    pub(crate) data: &'a State,
    pub(crate) entries: &'a UnstoredEntries,
    pub(crate) call: &'a Call,
}

impl<'a> Scene<'a> {
    pub(crate) fn views(self) -> &'a Views {
        &self.tree.views
    }

    pub(crate) fn options(self) -> &'a TreeOptions {
        &self.tree.views.options
    }

    pub(crate) fn key(self, id: KeyId) -> Result<Arc<OverlayKey>> {
        self.data.key(id)?.ok_or(Cause::Gone.into())
    }

    /// The key that a node is a facet of.
    pub(crate) fn key_of(self, node: Node) -> Result<FoundKey> {
        match node {
            Node::Key(id, _) => Ok((id, self.key(id)?)),
            _ => Err(Cause::IsDirectory.into()),
        }
    }

    pub(crate) fn element(self, id: KeyId, element: ElementId) -> Result<SharedElement> {
        let key = self.key(id)?;
        let found = self.data.contents(&key)?.get(element).map_err(|blocked| blocked.in_key(&key.name))?;
        found.ok_or(Cause::Gone.into())
    }

    pub(crate) fn unstored(self, id: UnstoredId) -> Result<&'a Unstored> {
        self.entries.get(id).ok_or(Cause::Gone.into())
    }

    /// Whether `-o expired=hide` hides the key. A hash is also hidden once all its fields have expired.
    pub(crate) fn hides(self, key: &OverlayKey) -> Answer<bool> {
        if !self.options().hide_expired {
            return Ok(false);
        }
        if self.options().hides(key.meta.expires) {
            return Ok(true);
        }
        if !key.stored().is_some_and(|value| value.layout.has_element_expiries()) || !key.edits.is_empty() {
            return Ok(false);
        }
        Ok(self.options().hides(self.data.contents(key)?.whole()?.and_then(|whole| whole.last_expiry)))
    }

    /// The key that a file name stands for, even if it is hidden.
    pub(crate) fn key_named(self, db: u32, name: &[u8]) -> Result<Option<FoundKey>> {
        let Some(ident) = names::parse(name) else { return Ok(None) };
        let Some((id, key)) = self.data.find(db, &ident)? else { return Ok(None) };
        if names::file_name(&key.name).as_bytes() != name {
            return Ok(None);
        }
        self.views().long_names.note(&key.name);
        Ok(Some((id, key)))
    }

    pub(crate) fn child(self, dir: Node, name: &[u8]) -> Result<Option<Node>> {
        if name.len() > names::NAME_MAX {
            return Err(Cause::NameTooLong.into());
        }
        if let Some(id) = self.entries.find(dir, name) {
            return Ok(Some(self.entries.node_of(id)));
        }
        let Some(node) = self.stored_child(dir, name)? else { return Ok(None) };
        let is_renamed_away = node.is_derived() && self.tree.drafts.recent.hides(dir, name, self.call.caller.pid);
        Ok((self.entries.shows(node) && !is_renamed_away).then_some(node))
    }

    /// The stored node under a name, even if it has been renamed to a scratch name or is hidden.
    pub(crate) fn stored_child(self, dir: Node, name: &[u8]) -> Result<Option<Node>> {
        match views::of_name(self, dir, name)? {
            Some(view) => view.child(self, dir, name),
            None => Ok(None),
        }
    }

    /// Whether whatever is created under this name is scratch.
    pub(crate) fn is_scratch_place(self, dir: Node, name: &[u8]) -> Result<bool> {
        match views::of_name(self, dir, name)? {
            Some(view) => Ok(names::is_scratch(name) && !view.is_one_file()),
            None => Ok(true),
        }
    }

    pub(crate) fn shape(self, node: Node) -> Result<Shape> {
        let Node::Unstored(id) = node else { return views::of(node).shape(self, node) };
        Ok(match &self.unstored(id)?.kind {
            UnstoredKind::File(text) => Shape::FILE.sized(text.size()),
            UnstoredKind::Pending(_) => Shape::FILE.sized(0),
            UnstoredKind::Symlink(target) => Shape::SYMLINK.sized(target.len() as u64),
            UnstoredKind::Dir | UnstoredKind::Alias(_) => Shape::DIR,
        })
    }

    /// The committed content of a file or symlink.
    pub(crate) fn content(self, node: Node) -> Result<Text<'static>> {
        let Node::Unstored(id) = node else { return views::of(node).render(self, node) };
        match &self.unstored(id)?.kind {
            UnstoredKind::File(text) => Ok(text.clone()),
            UnstoredKind::Pending(_) => Ok(Text::default()),
            UnstoredKind::Symlink(target) => Ok(target.clone().into()),
            UnstoredKind::Dir | UnstoredKind::Alias(_) => Err(Cause::IsDirectory.into()),
        }
    }

    /// The content that a read of the file returns: its uncommitted draft, or else its committed content.
    pub(crate) fn current_content(self, node: Node) -> Result<Text<'static>> {
        match self.tree.namespace.known(node).and_then(|ino| self.tree.drafts.shown(ino)) {
            Some(draft) => Ok(draft),
            None => self.content(node),
        }
    }

    /// The stored node that is removed when this node is removed.
    pub(crate) fn stored_behind(self, node: Node) -> Option<Node> {
        match node {
            Node::Unstored(id) => self.entries.get(id)?.shadows,
            stored => Some(stored),
        }
    }

    fn overrides(self, node: Node) -> Option<&'a Overrides> {
        self.tree.namespace.attributes.get(self.tree.namespace.known(node)?)
    }

    pub(crate) fn has_copied_time(self, node: Node) -> bool {
        self.overrides(node).is_some_and(|own| own.has_copied_time)
    }

    /// The metadata that the file keeps when it gets new content.
    pub(crate) fn inherited(self, node: Node) -> Result<InheritedMeta> {
        let Node::Unstored(id) = node else {
            // After `touch k`, the first content counts as that of a new key, and keeps its newline.
            let is_exact = self.overrides(node).is_some_and(|own| own.is_new) && self.shape(node)?.size == Some(0);
            return Ok(InheritedMeta { is_exact, ..views::of(node).inherited(self, node)? });
        };
        let unstored = self.unstored(id)?;
        match unstored.shadows {
            // A key that was renamed to a scratch name can still get an expiry through a view, so ask the key itself.
            Some(stored) if !unstored.is_pending() => self.inherited(stored),
            _ => Ok(unstored.inherited.clone()),
        }
    }

    /// The edit that would restore the value that the store now has for this file.
    pub(crate) fn undo(self, node: Node) -> Result<Option<Edit>> {
        match self.stored_behind(node) {
            Some(stored) => views::of(stored).undo(self, stored),
            None => Ok(None),
        }
    }

    /// Where a file of this name would go in the store. Fails if the name does not fit the directory.
    pub(crate) fn target_in(self, dir: Node, name: &[u8]) -> Result<Target> {
        views::of_name(self, dir, name)?.ok_or(Cause::ReadOnlyView)?.target_in(self, dir, name)
    }

    /// Where this file's content goes in the store, or `None` for a scratch file.
    pub(crate) fn target_of(self, node: Node) -> Result<Option<Target>> {
        let Node::Unstored(id) = node else { return views::of(node).target_of(self, node).map(Some) };
        let unstored = self.unstored(id)?;
        match &unstored.place {
            Some((dir, name)) if unstored.is_pending() => self.target_in(*dir, name).map(Some),
            _ => Ok(None),
        }
    }

    /// A node's directory and name, or `None` for the root and for a node that is gone.
    pub(crate) fn place_of(self, node: Node) -> Option<(Node, String)> {
        let id = match node {
            Node::Unstored(id) => Some(id),
            Node::Key(_, Facet::Value) => self.entries.shadow_of(node),
            _ => None,
        };
        let Some(id) = id else { return views::of(node).place(self, node) };
        let (dir, name) = self.entries.get(id)?.place.as_ref()?;
        Some((*dir, String::from_utf8_lossy(name).into()))
    }

    /// A node's path below the mount point, which is empty if the node is gone.
    pub(crate) fn path_of(self, node: Node) -> String {
        self.place_of(node).map(|(dir, name)| self.path_in(dir, name.as_bytes())).unwrap_or_default()
    }

    pub(crate) fn path_in(self, mut dir: Node, name: &[u8]) -> String {
        let mut parts = vec![String::from_utf8_lossy(name).into_owned()];
        while let Some((parent, name)) = self.place_of(dir) {
            parts.push(name);
            dir = parent;
        }
        parts.reverse();
        parts.join("/")
    }
}
