//! Entries that the store does not have: scratch, files not yet committed, and files removed while open.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::heritage::Heritage;
use super::node::{LooseId, Node};
use crate::rdb::Text;
use crate::store::KeyId;

pub enum What {
    File(Text<'static>),
    /// A new file under an ordinary name, until its first draft is committed.
    Pending(Creation),
    Dir,
    Symlink(Vec<u8>),
    /// A collection that was renamed to a scratch name.
    Alias(KeyId),
}

#[derive(Clone, Copy)]
pub struct Creation {
    /// Made with `O_EXCL`, as by a tool that copies or replaces files.
    pub exclusive: bool,
    /// Also with mode 0600, as `sed -i` does.
    pub looks_temporary: bool,
}

pub struct Loose {
    /// The directory and name; `None` once it is removed.
    pub place: Option<(Node, Vec<u8>)>,
    pub what: What,
    /// What it brings along if it becomes data.
    pub heritage: Heritage,
    /// The stored node that was renamed to this, and that is still saved under its old name.
    pub shadows: Option<Node>,
}

impl Loose {
    pub fn new(place: Option<(Node, &[u8])>, what: What) -> Self {
        Self {
            place: place.map(|(dir, name)| (dir, name.to_vec())),
            what,
            heritage: Heritage::default(),
            shadows: None,
        }
    }

    fn weight(&self) -> u64 {
        match &self.what {
            What::File(text) if self.place.is_some() => 256 + text.held().map_or(0, <[u8]>::len) as u64,
            _ => 256,
        }
    }
}

#[derive(Default)]
pub struct LooseTable {
    entries: HashMap<LooseId, Loose>,
    names: HashMap<(Node, Vec<u8>), LooseId>,
    children: BTreeSet<(Node, LooseId)>,
    shadowed: BTreeMap<Node, LooseId>,
    count: LooseId,
    bytes: u64,
}

impl LooseTable {
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub fn get(&self, id: LooseId) -> Option<&Loose> {
        self.entries.get(&id)
    }

    pub fn find(&self, dir: Node, name: &[u8]) -> Option<LooseId> {
        if self.names.is_empty() { None } else { self.names.get(&(dir, name.to_vec())).copied() }
    }

    pub fn iter(&self) -> impl Iterator<Item = (LooseId, &Loose)> {
        self.entries.iter().map(|(id, loose)| (*id, loose))
    }

    /// The entries of a directory, from an id on.
    pub fn children(&self, dir: Node, from: LooseId) -> Vec<LooseId> {
        self.children.range((dir, from)..=(dir, LooseId::MAX)).map(|child| child.1).collect()
    }

    /// The scratch entry under which a stored node goes now.
    pub fn shadow_of(&self, node: Node) -> Option<LooseId> {
        self.shadowed.get(&node).copied()
    }

    pub fn shadowed(&self, nodes: impl std::ops::RangeBounds<Node>) -> Vec<(Node, LooseId)> {
        self.shadowed.range(nodes).map(|(node, id)| (*node, *id)).collect()
    }

    pub fn add(&mut self, loose: Loose) -> LooseId {
        self.count += 1;
        self.enter(self.count, loose);
        self.count
    }

    fn enter(&mut self, id: LooseId, loose: Loose) {
        if let Some(place) = &loose.place {
            self.names.insert(place.clone(), id);
            self.children.insert((place.0, id));
        }
        self.shadowed.extend(loose.shadows.map(|node| (node, id)));
        self.bytes += loose.weight();
        self.entries.insert(id, loose);
    }

    pub fn remove(&mut self, id: LooseId) -> Option<Loose> {
        let loose = self.entries.remove(&id)?;
        if let Some(place) = &loose.place {
            self.names.remove(place);
            self.children.remove(&(place.0, id));
        }
        loose.shadows.map(|node| self.shadowed.remove(&node));
        self.bytes -= loose.weight();
        Some(loose)
    }

    pub fn update(&mut self, id: LooseId, change: impl FnOnce(&mut Loose)) {
        if let Some(mut loose) = self.remove(id) {
            change(&mut loose);
            self.enter(id, loose);
        }
    }
}
