//! `db0/.tree/user/1`: keys split at a separator into directories and symlinks. The first access to a db's `.tree`
//! sorts all its key names. From then on, its [`Outline`] is updated at each commit.

use std::cell::{Ref, RefCell};
use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use super::outline::{After, KeysAtPath, Outline, path_of, segments, sort_names};
use super::{ListingBatch, View, per_key};
use crate::rdb::Text;
use crate::store::{KeyChange, KeyId, changes};
use crate::text::names;
use crate::tree::call::SlowWork;
use crate::tree::node::{Facet, Node, Shape};
use crate::tree::scene::Scene;
use crate::tree::{Cause, Result, TreeOptions};

/// The file name of a key that is listed inside the directory of the same name. No escaped name looks like this.
const INNER_LEAF: &str = "%self";
/// The first listing position of stored children, each of which adds its first record's offset. The inner leaf has 1.
const STORED: u64 = 2;
/// The first listing position of the children that edits have created, each of which adds the symbol of its path.
const EDITED: u64 = 1 << 48;

#[derive(Default)]
pub(crate) struct Outlines(RefCell<HashMap<u32, Outline>>);

impl Outlines {
    pub(crate) fn follow(&mut self, changes: &[KeyChange], options: &TreeOptions) {
        for (db, outline) in self.0.get_mut() {
            outline.follow(*db, changes, options);
        }
    }

    fn known(&self, db: u32) -> Option<Ref<'_, Outline>> {
        Ref::filter_map(self.0.borrow(), |outlines| outlines.get(&db)).ok()
    }

    fn of(&self, scene: Scene<'_>, db: u32) -> Result<Ref<'_, Outline>> {
        if let Some(outline) = self.known(db) {
            return Ok(outline);
        }
        scene.data.base.ending()?;
        let committed = scene.tree.data();
        let (base, options) = (committed.base.clone(), scene.options().clone());
        let stored =
            scene.call.slowly(SlowWork::SortNames(db), move || sort_names(&base, db, &options).map(Arc::new))?;
        let mut outline = Outline::new(stored);
        let edits: Vec<KeyChange> = changes::between(&committed.at_mount(), committed).collect();
        outline.follow(db, &edits, scene.options());
        self.0.borrow_mut().insert(db, outline);
        self.of(scene, db)
    }
}

pub(crate) struct Branches;

/// A directory in `.tree`, given as the first `depth` segments of a key name.
struct Dir {
    db: u32,
    name: Vec<u8>,
    depth: usize,
}

impl Dir {
    fn of(scene: Scene<'_>, node: Node) -> Result<Self> {
        match node {
            Node::View(db, _) => Ok(Self { db, name: Vec::new(), depth: 0 }),
            Node::Branch(db, name) => Ok(Self::named(scene, db, &scene.views().symbols.bytes(name))),
            Node::StoredBranch(first, depth) => {
                let key = scene.data.original(first)?.ok_or(Cause::NotDirectory)?;
                Ok(Self { db: key.db, name: key.name.clone(), depth: depth as usize })
            }
            _ => Err(Cause::NotDirectory.into()),
        }
    }

    /// The directory that consists of all the segments of a name.
    fn named(scene: Scene<'_>, db: u32, name: &[u8]) -> Self {
        Self { db, name: name.to_vec(), depth: segments(name, &scene.options().separator).count() }
    }

    fn segments<'a>(&'a self, scene: Scene<'a>) -> impl Iterator<Item = &'a [u8]> {
        segments(&self.name, &scene.options().separator).take(self.depth)
    }

    /// The directory's node. It is `None` before the first access to the db's `.tree`, when nobody can know the node
    /// yet.
    fn node(&self, scene: Scene<'_>) -> Option<Node> {
        if self.depth == 0 {
            return Some(Node::View(self.db, Facet::Leaf));
        }
        let spot = scene.views().outlines.known(self.db)?.spot(&path_of(self.segments(scene))).ok()?;
        Some(
            spot.first_stored
                .map_or_else(|| self.edited_node(scene), |first| Node::StoredBranch(first, self.depth as u32)),
        )
    }

    fn edited_node(&self, scene: Scene<'_>) -> Node {
        let name = self.segments(scene).collect::<Vec<_>>().join(&scene.options().separator[..]);
        Node::Branch(self.db, scene.views().symbols.of(&name))
    }

    /// The parent directory and the file name of this directory, or of the key that has the same name.
    fn place(self, scene: Scene<'_>) -> Option<(Node, String)> {
        let file_name = names::file_name(self.segments(scene).last()?).into();
        Some((Self { depth: self.depth - 1, ..self }.node(scene)?, file_name))
    }

    /// The node of a child, or `None` if there is no key at or below it.
    fn child(&self, scene: Scene<'_>, spot: &KeysAtPath) -> Result<Option<(Node, Shape)>> {
        let depth = self.depth + 1;
        let leaf = |id: KeyId| (Node::Key(id, Facet::Leaf), Shape::SYMLINK);
        let Some(below) = spot.below else { return Ok(spot.key.map(leaf)) };
        let node = match spot.first_stored {
            Some(first) => Node::StoredBranch(first, depth as u32),
            None => {
                let Some(key) = scene.tree.data().key(below)? else { return Ok(None) };
                Self { db: self.db, name: key.name.clone(), depth }.edited_node(scene)
            }
        };
        Ok(Some((node, Shape::DIR)))
    }
}

impl View for Branches {
    fn name(&self) -> &'static str {
        ".tree"
    }

    fn child(&self, scene: Scene<'_>, dir: Node, name: &[u8]) -> Result<Option<Node>> {
        let dir = Dir::of(scene, dir)?;
        let outline = scene.views().outlines.of(scene, dir.db)?;
        let path = path_of(dir.segments(scene));
        if name == INNER_LEAF.as_bytes() {
            return Ok(outline.spot(&path)?.key.map(|key| Node::Key(key, Facet::InnerLeaf)));
        }
        Ok(dir.child(scene, &outline.spot(&[&path, name, b"/"].concat())?)?.map(|(node, _)| node))
    }

    fn list(&self, scene: Scene<'_>, dir: Node, walk: &mut ListingBatch<'_>) -> Result<ControlFlow<()>> {
        let dir = Dir::of(scene, dir)?;
        let outline = scene.views().outlines.of(scene, dir.db)?;
        let path = path_of(dir.segments(scene));
        if walk.from == 0
            && let Some(key) = outline.spot(&path)?.key
            && (walk.emit)(1, INNER_LEAF.as_bytes(), Node::Key(key, Facet::InnerLeaf), Shape::SYMLINK).is_break()
        {
            return Ok(ControlFlow::Break(()));
        }
        let symbols = &scene.views().symbols;
        let last_edited = walk.from.checked_sub(EDITED).map(|symbol| symbols.bytes(symbol as u32));
        let after = match (&last_edited, walk.from.checked_sub(STORED)) {
            // A program may seek to a position that it was never given.
            (Some(last), _) if !last.ends_with(b"/") => return Ok(ControlFlow::Continue(())),
            (Some(last), _) => After::Edited(last),
            (None, Some(offset)) => After::Stored(offset),
            (None, None) => After::Nothing,
        };
        outline.each_child(&path, after, |child, spot, after| {
            let Some((node, shape)) = dir.child(scene, &spot)? else { return Ok(ControlFlow::Continue(())) };
            let position = match after {
                After::Stored(offset) => STORED + offset,
                _ => EDITED + u64::from(symbols.of(child)),
            };
            Ok((walk.emit)(position, &child[path.len()..child.len() - 1], node, shape))
        })
    }

    fn place(&self, scene: Scene<'_>, node: Node) -> Option<(Node, String)> {
        match node {
            Node::Branch(..) | Node::StoredBranch(..) => Dir::of(scene, node).ok()?.place(scene),
            Node::Key(id, facet) => {
                let key = scene.key(id).ok()?;
                let dir = Dir::named(scene, key.db, &key.name);
                if facet == Facet::Leaf { dir.place(scene) } else { Some((dir.node(scene)?, INNER_LEAF.into())) }
            }
            _ => per_key::place(scene, node, self.name()),
        }
    }

    fn shape(&self, scene: Scene<'_>, node: Node) -> Result<Shape> {
        per_key::shape(scene, node, Shape::SYMLINK)
    }

    fn render(&self, scene: Scene<'_>, node: Node) -> Result<Text<'static>> {
        let (_, key) = scene.key_of(node)?;
        let is_inner = matches!(node, Node::Key(_, Facet::InnerLeaf));
        let levels = segments(&key.name, &scene.options().separator).count() + usize::from(is_inner);
        let target = format!("{}{}", "../".repeat(levels), names::file_name(&key.name));
        if target.len() >= libc::PATH_MAX as usize { Err(Cause::NameTooLong.into()) } else { Ok(target.into()) }
    }
}
