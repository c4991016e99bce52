//! `db0/.tree/user/1`: keys split at a separator into directories and symlinks.
//! The first look at a db reads all of its names; from then on its trie follows each commit.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use parking_lot::Mutex;

use super::trie::{Trie, segments};
use super::{View, Walk, per_key};
use crate::rdb::{self, Text, memory};
use crate::snapshot::{Filter, blocking};
use crate::store::dataset::Listed;
use crate::store::{Change, Dataset, changes};
use crate::text::names;
use crate::tree::call::Job;
use crate::tree::node::{Facet, Node, Shape};
use crate::tree::scene::Scene;
use crate::tree::{Cause, Options, Result};

/// The name of a key inside the directory that it shares a name with. No escaped name looks like this.
const INNER_LEAF: &str = "%self";
/// A node and its slot in the table, in buffers that double.
const BYTES_PER_KEY: u64 = 128;

pub type SharedTrie = Arc<Mutex<Trie>>;

#[derive(Default)]
pub struct Tries(RefCell<HashMap<u32, SharedTrie>>);

fn build(data: &Dataset, db: u32, options: &Options) -> rdb::Result<Trie> {
    memory::check_available(BYTES_PER_KEY * data.key_count(db))?;
    let (mut trie, mut from) = (Trie::new(&options.separator), 0);
    let _ended = blocking(|| {
        data.each_key(db, from, Filter::default(), |position, id, key| {
            from = position;
            if !options.hides(key.expires()) {
                trie.set(key.name(), Some(id), matches!(key, Listed::Stored(..)).then_some(id));
            }
            Ok(ControlFlow::Continue(()))
        })
    })?;
    Ok(trie)
}

fn follow(trie: &mut Trie, db: u32, changes: &[Change], options: &Options) {
    let is_relevant = |change: &&Change| match (&change.before, &change.after) {
        (Some(before), Some(after)) => !before.has_place_of(after) || before.meta.expires != after.meta.expires,
        _ => true,
    };
    // Every old name goes first, as one change may take the name that another leaves.
    for change in changes.iter().filter(is_relevant) {
        if let Some(before) = change.before.as_ref().filter(|key| key.db == db) {
            trie.set(&before.name, None, None);
        }
    }
    for change in changes.iter().filter(is_relevant) {
        if let Some(after) = change.after.as_ref().filter(|key| key.db == db && !options.hides(key.meta.expires)) {
            trie.set(&after.name, Some(change.id), None);
        }
    }
}

impl Tries {
    pub fn follow(&mut self, changes: &[Change], options: &Options) {
        self.0.get_mut().retain(|db, trie| {
            let trie = &mut *trie.lock();
            follow(trie, *db, changes, options);
            !trie.is_bloated()
        });
    }

    fn of(&self, scene: Scene<'_>, db: u32) -> Result<SharedTrie> {
        if let Some(trie) = self.0.borrow().get(&db) {
            return Ok(trie.clone());
        }
        scene.data.snapshot.ending()?;
        let committed = scene.tree.data();
        let (data, options) = (committed.clone(), scene.options().clone());
        let (trie, built_from) = scene
            .call
            .slowly(Job::BuildTrie(db), move || Ok((Arc::new(Mutex::new(build(&data, db, &options)?)), data)))?;
        let meanwhile: Vec<Change> = changes::between(&built_from, committed).collect();
        follow(&mut trie.lock(), db, &meanwhile, scene.options());
        self.0.borrow_mut().insert(db, trie.clone());
        Ok(trie)
    }
}

pub struct Branches;

fn db_and_prefix(scene: Scene<'_>, dir: Node) -> Result<(u32, Arc<[u8]>)> {
    match dir {
        Node::View(db, _) => Ok((db, Arc::default())),
        Node::Branch(db, prefix) => Ok((db, scene.views().symbols.bytes(prefix))),
        _ => Err(Cause::NotDirectory.into()),
    }
}

/// The name and node of a child in the trie; `None` if no key is at or below it.
fn entry(scene: Scene<'_>, dir: Node, trie: &Trie, child: u32, depth: usize) -> Result<Option<(String, Node)>> {
    let found = &trie.nodes[child as usize];
    if !found.is_live() {
        return Ok(None);
    }
    let Some(segment) = trie.segment(scene.data, child, depth)? else { return Ok(None) };
    let node = match found.key {
        Some(key) if !found.is_directory() => Node::Key(key, Facet::Leaf),
        _ => {
            let (db, prefix) = db_and_prefix(scene, dir)?;
            Node::Branch(db, scene.views().symbols.of(&[&prefix, &segment[..], &scene.options().separator].concat()))
        }
    };
    Ok(Some((names::file_name(&segment).into(), node)))
}

/// The directory that holds the last segment of a name, and that segment's file name.
fn place_of_name(scene: Scene<'_>, db: u32, name: &[u8]) -> Option<(Node, String)> {
    let last = segments(name, &scene.options().separator).last()?;
    let dir = match &name[..name.len() - last.len()] {
        [] => Node::View(db, Facet::Leaf),
        prefix => Node::Branch(db, scene.views().symbols.of(prefix)),
    };
    Some((dir, names::file_name(last).into()))
}

impl View for Branches {
    fn name(&self) -> &'static str {
        ".tree"
    }

    fn child(&self, scene: Scene<'_>, dir: Node, name: &[u8]) -> Result<Option<Node>> {
        let (db, prefix) = db_and_prefix(scene, dir)?;
        let trie = scene.views().tries.of(scene, db)?;
        let trie = trie.lock();
        let Some((at, depth)) = trie.directory(&prefix) else { return Ok(None) };
        if name == INNER_LEAF.as_bytes() {
            return Ok(trie.nodes[at as usize].key.map(|key| Node::Key(key, Facet::InnerLeaf)));
        }
        let Some(child) = names::parse(name).and_then(|segment| trie.child(at, &segment)) else { return Ok(None) };
        Ok(entry(scene, dir, &trie, child, depth)?.map(|(_, node)| node))
    }

    /// The inner leaf has position 1, and a child its number in the trie plus 2.
    fn list(&self, scene: Scene<'_>, dir: Node, walk: &mut Walk<'_>) -> Result<ControlFlow<()>> {
        let (db, prefix) = db_and_prefix(scene, dir)?;
        let trie = match &walk.kept.trie {
            Some(trie) => trie.clone(),
            None => walk.kept.trie.insert(scene.views().tries.of(scene, db)?).clone(),
        };
        let trie = trie.lock();
        let Some((at, depth)) = trie.directory(&prefix) else { return Ok(ControlFlow::Continue(())) };
        let own = &trie.nodes[at as usize];
        if walk.from == 0
            && let Some(key) = own.key
            && (walk.emit)(1, INNER_LEAF.as_bytes(), Node::Key(key, Facet::InnerLeaf), Shape::SYMLINK).is_break()
        {
            return Ok(ControlFlow::Break(()));
        }
        let mut next = match walk.from.checked_sub(2) {
            Some(last) => trie.nodes.get(last as usize).map_or(super::trie::NONE, |last| last.next_sibling),
            None => own.first_child,
        };
        while let Some(child) = trie.nodes.get(next as usize) {
            if let Some((name, node)) = entry(scene, dir, &trie, next, depth)? {
                let shape = if child.is_directory() { Shape::DIR } else { Shape::SYMLINK };
                if (walk.emit)(u64::from(next) + 2, name.as_bytes(), node, shape).is_break() {
                    return Ok(ControlFlow::Break(()));
                }
            }
            next = child.next_sibling;
        }
        Ok(ControlFlow::Continue(()))
    }

    fn place(&self, scene: Scene<'_>, node: Node) -> Option<(Node, String)> {
        let separator = &scene.options().separator[..];
        match node {
            Node::Branch(db, prefix) => {
                place_of_name(scene, db, scene.views().symbols.bytes(prefix).strip_suffix(separator)?)
            }
            Node::Key(id, Facet::Leaf) => {
                let key = scene.key(id).ok()?;
                place_of_name(scene, key.db, &key.name)
            }
            Node::Key(id, _) => {
                let key = scene.key(id).ok()?;
                let prefix = scene.views().symbols.of(&[&key.name, separator].concat());
                Some((Node::Branch(key.db, prefix), INNER_LEAF.into()))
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
        Ok(format!("{}{}", "../".repeat(levels), names::file_name(&key.name)).into())
    }
}
