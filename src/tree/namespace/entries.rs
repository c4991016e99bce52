//! The entries in which the tree differs from the store: scratch files, uncommitted files, files removed while open,
//! hidden files and empty dbs. The maps are persistent, so that a plan can cheaply have its own copy.

use std::ops::RangeBounds;
use std::sync::Arc;

use imbl::ordmap::DiffItem;
use imbl::{OrdMap, OrdSet};

use crate::rdb::Text;
use crate::store::KeyId;
use crate::tree::inherited::InheritedMeta;
use crate::tree::node::{DirAndName, Node, UnstoredId};

#[derive(Clone)]
pub(crate) enum UnstoredKind {
    File(Text<'static>),
    /// A new file under an ordinary name, until its first draft is committed.
    Pending(Creation),
    Dir,
    Symlink(Vec<u8>),
    /// A collection that was renamed to a scratch name.
    Alias(KeyId),
}

#[derive(Clone, Copy)]
pub(crate) struct Creation {
    /// Whether the file was created with `O_EXCL`, as by a tool that copies or replaces files.
    pub(crate) exclusive: bool,
    /// Whether it was created with `O_EXCL` and mode 0600, like the temporary file of `sed -i`.
    pub(crate) looks_temporary: bool,
}

#[derive(Clone)]
pub(crate) struct Unstored {
    /// The entry's directory and name, or `None` once it has been removed.
    pub(crate) place: Option<DirAndName>,
    pub(crate) kind: UnstoredKind,
    /// The metadata that the entry gets if it becomes a value in the store.
    pub(crate) inherited: InheritedMeta,
    /// The stored node that this entry hides: one that was renamed to it, or that it is about to replace. That node is
    /// not listed but is still saved, and it shows again if this entry is abandoned.
    pub(crate) shadows: Option<Node>,
}

impl Unstored {
    pub(crate) fn new(place: Option<DirAndName>, kind: UnstoredKind) -> Self {
        Self { place, kind, inherited: InheritedMeta::default(), shadows: None }
    }

    pub(crate) fn creation(&self) -> Option<Creation> {
        if let UnstoredKind::Pending(creation) = self.kind { Some(creation) } else { None }
    }

    pub(crate) fn is_pending(&self) -> bool {
        self.creation().is_some()
    }

    /// The memory that the entry takes, not counting pages, which have their own meter.
    fn weight(&self) -> u64 {
        let content = match &self.kind {
            UnstoredKind::File(Text::Shared(bytes)) => bytes.len(),
            UnstoredKind::Symlink(target) => target.len(),
            _ => 0,
        };
        512 + (content + 2 * self.place.as_ref().map_or(0, |place| place.1.len())) as u64
    }
}

/// A line ending that `newline=auto` has taken off a value.
#[derive(Clone)]
pub(crate) struct DroppedNewline {
    pub(crate) ending: &'static [u8],
    /// The value that was stored without the line ending.
    pub(crate) value: Text<'static>,
    /// The thread that wrote the value.
    pub(crate) writer: u32,
}

/// An entry that compares by address, so that two tables can be diffed without comparing their entries' content.
#[derive(Clone)]
struct ByAddress(Arc<Unstored>);

impl PartialEq for ByAddress {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

#[derive(Clone, Default)]
pub(crate) struct UnstoredEntries {
    unstored: OrdMap<UnstoredId, ByAddress>,
    names: OrdMap<DirAndName, UnstoredId>,
    children: OrdSet<(Node, UnstoredId)>,
    shadowed: OrdMap<Node, UnstoredId>,
    /// `.type` and `.stream` files that were removed, or not yet written.
    pub(crate) hidden: OrdSet<Node>,
    /// The dbs that are listed although they never had a key. `removed_dbs` are not listed although they had one.
    pub(crate) made_dbs: OrdSet<u32>,
    pub(crate) removed_dbs: OrdSet<u32>,
    /// The dropped newlines, by the file in the db itself and never by its mirror in `.decoded`.
    pub(crate) dropped_newlines: OrdMap<Node, DroppedNewline>,
    count: UnstoredId,
    bytes: u64,
}

impl UnstoredEntries {
    pub(crate) fn bytes(&self) -> u64 {
        self.bytes + 64 * (self.hidden.len() + self.made_dbs.len()) as u64 + 160 * self.dropped_newlines.len() as u64
    }

    pub(crate) fn get(&self, id: UnstoredId) -> Option<&Unstored> {
        self.unstored.get(&id).map(|shared| &*shared.0)
    }

    pub(crate) fn find(&self, dir: Node, name: &[u8]) -> Option<UnstoredId> {
        if self.names.is_empty() { None } else { self.names.get(&(dir, name.to_vec())).copied() }
    }

    pub(crate) fn node_of(&self, id: UnstoredId) -> Node {
        match self.get(id).map(|unstored| &unstored.kind) {
            Some(UnstoredKind::Alias(key)) => Node::value(*key),
            _ => Node::Unstored(id),
        }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (UnstoredId, &Unstored)> {
        self.unstored.iter().map(|(id, shared)| (*id, &*shared.0))
    }

    /// The entries of a directory from an id on, with their names.
    pub(crate) fn children(&self, dir: Node, from: UnstoredId) -> impl Iterator<Item = (UnstoredId, &[u8])> {
        let ids = self.children.range((dir, from)..=(dir, UnstoredId::MAX));
        ids.filter_map(|(_, id)| Some((*id, &self.get(*id)?.place.as_ref()?.1[..])))
    }

    /// The entry that hides a stored node.
    pub(crate) fn shadow_of(&self, node: Node) -> Option<UnstoredId> {
        self.shadowed.get(&node).copied()
    }

    pub(crate) fn shadowed(&self, nodes: impl RangeBounds<Node>) -> Vec<Node> {
        self.shadowed.range(nodes).map(|(node, _)| *node).collect()
    }

    /// Whether a stored node is listed under its own name.
    #[inline]
    pub(crate) fn shows(&self, node: Node) -> bool {
        !self.shadowed.contains_key(&node) && !self.hidden.contains(&node)
    }

    /// Lists a stored node under its own name again, unless a replacement of it is under way.
    pub(crate) fn show(&mut self, node: Node) {
        self.hidden.remove(&node);
        if !self.shadow_of(node).and_then(|id| self.get(id)).is_some_and(Unstored::is_pending) {
            self.unshadow(node);
        }
    }

    /// Stops an entry from hiding a stored node. A file stays as an independent copy, and an alias is removed.
    pub(crate) fn unshadow(&mut self, node: Node) {
        let Some(id) = self.shadow_of(node) else { return };
        if self.node_of(id) == node {
            self.remove(id);
        } else {
            self.update(id, |unstored| unstored.shadows = None);
        }
    }

    pub(crate) fn add(&mut self, unstored: Unstored) -> UnstoredId {
        self.count += 1;
        self.enter(self.count, unstored);
        self.count
    }

    fn enter(&mut self, id: UnstoredId, unstored: Unstored) {
        if let Some(place) = &unstored.place {
            self.names.insert(place.clone(), id);
            self.children.insert((place.0, id));
        }
        if let Some(node) = unstored.shadows {
            self.shadowed.insert(node, id);
        }
        self.bytes += unstored.weight();
        self.unstored.insert(id, ByAddress(Arc::new(unstored)));
    }

    pub(crate) fn remove(&mut self, id: UnstoredId) -> Option<Arc<Unstored>> {
        let ByAddress(unstored) = self.unstored.remove(&id)?;
        if let Some(place) = &unstored.place {
            self.names.remove(place);
            self.children.remove(&(place.0, id));
        }
        if let Some(node) = &unstored.shadows {
            self.shadowed.remove(node);
        }
        self.bytes -= unstored.weight();
        Some(unstored)
    }

    pub(crate) fn update(&mut self, id: UnstoredId, change: impl FnOnce(&mut Unstored)) {
        if let Some(unstored) = self.remove(id) {
            let mut unstored = Arc::unwrap_or_clone(unstored);
            change(&mut unstored);
            self.enter(id, unstored);
        }
    }

    /// The entries that differ in `after`, each as its id, its state in `self` and its state in `after`.
    pub(crate) fn changes_to<'a>(
        &'a self,
        after: &'a Self,
    ) -> impl Iterator<Item = (UnstoredId, Option<&'a Unstored>, Option<&'a Unstored>)> {
        self.unstored.diff(&after.unstored).map(|item| match item {
            DiffItem::Add(id, new) => (*id, None, Some(&*new.0)),
            DiffItem::Remove(id, old) => (*id, Some(&*old.0), None),
            DiffItem::Update { old, new } => (*old.0, Some(&*old.1.0), Some(&*new.1.0)),
        })
    }
}
