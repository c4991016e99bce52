//! Directory listings. Offsets are positions in the dump, so concurrent edits never make a listing skip or repeat.

use std::collections::HashMap;
use std::ops::ControlFlow;
use std::time::Duration;

use super::Attr;
use crate::tree::node::{Facet, Node, Shape};
use crate::tree::scene::Scene;
use crate::tree::views::{self, Emit, ListingBatch, ListingState};
use crate::tree::{Call, FileKind, Ino, Result, Tree};

/// The offsets up to this one belong to `.`, `..`, `.type` and `.stream`. The stored entries follow.
const STORED: u64 = 4;
/// The first offset of the entries that the store does not have.
const UNSTORED: u64 = 1 << 50;

pub struct DirEntry<'a> {
    pub name: &'a [u8],
    /// The offset from which the listing goes on after this entry.
    pub next: u64,
    pub ino: Ino,
    pub kind: FileKind,
    /// The entry's attributes, if they were asked for.
    pub(crate) attr: Option<Attr>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BatchEnd {
    ToTheEnd,
    InPart,
}

#[derive(Default)]
pub(crate) struct Listings {
    kept: HashMap<u64, ListingState>,
    handle_count: u64,
}

impl Tree {
    pub fn opendir(&mut self, ino: Ino) -> Result<u64> {
        self.node(ino)?;
        self.listings.handle_count += 1;
        Ok(self.listings.handle_count)
    }

    pub fn releasedir(&mut self, handle: u64) {
        self.listings.kept.remove(&handle);
    }

    /// Passes the entries after `offset` to `sink`, until `sink` breaks because it has no room for the current one.
    pub fn list(
        &mut self,
        call: &Call,
        (ino, handle): (Ino, u64),
        offset: u64,
        with_attrs: bool,
        sink: &mut dyn FnMut(DirEntry<'_>) -> ControlFlow<()>,
    ) -> Result<BatchEnd> {
        let dir = self.node(ino)?;
        let mut kept = self.listings.kept.remove(&handle).unwrap_or_default();
        if offset == 0 {
            kept = ListingState::default();
        }
        let scene = self.scene(call);
        let may_refuse_keys = self.data().base.may_refuse_keys();
        let mut taken = 0;
        let result = walk(scene, dir, offset, with_attrs, &mut kept, &mut |next, name, node, mut shape| {
            if with_attrs && shape.size.is_none() && !node.is_derived() {
                // If the size cannot be found, the entry is not cached, and the kernel asks for it separately.
                shape.size = scene.content(node).ok().map(|content| content.size());
            }
            let mut attr = with_attrs.then(|| self.build_attr(node, shape));
            // Force a lookup, which alone finds out that a second shard has the name or that the key is unknown.
            if let Some(attr) = attr.as_mut().filter(|_| may_refuse_keys && matches!(node, Node::Key(_, Facet::Value)))
            {
                attr.ttl = Duration::ZERO;
            }
            let ino = attr.map_or_else(|| self.namespace.number(node), |attr| attr.ino);
            sink(DirEntry { name, next, ino, kind: shape.kind, attr })?;
            taken += 1;
            ControlFlow::Continue(())
        });
        if !kept.is_empty() {
            self.listings.kept.insert(handle, kept);
        }
        match result {
            Ok(ControlFlow::Continue(())) => Ok(BatchEnd::ToTheEnd),
            Err(error) if taken == 0 => Err(error),
            // Return the entries so far. If an error ended this batch, the next batch meets it before its first entry.
            _ => Ok(BatchEnd::InPart),
        }
    }
}

fn walk(
    scene: Scene<'_>,
    dir: Node,
    offset: u64,
    with_attrs: bool,
    kept: &mut ListingState,
    emit: Emit<'_>,
) -> Result<ControlFlow<()>> {
    if offset < STORED {
        for (next, name, node, shape) in leading(scene, dir)? {
            if next > offset && emit(next, name.as_bytes(), node, shape).is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
    }
    if offset < UNSTORED && stored(scene, dir, offset.saturating_sub(STORED), with_attrs, kept, emit)?.is_break() {
        return Ok(ControlFlow::Break(()));
    }
    for (id, name) in scene.entries.children(dir, offset.saturating_sub(UNSTORED)) {
        let node = scene.entries.node_of(id);
        if emit(UNSTORED + id + 1, name, node, scene.shape(node)?).is_break() {
            return Ok(ControlFlow::Break(()));
        }
    }
    Ok(ControlFlow::Continue(()))
}

/// The entries that come before the stored ones, each with its offset.
fn leading(scene: Scene<'_>, dir: Node) -> Result<Vec<(u64, &'static str, Node, Shape)>> {
    let parent = scene.place_of(dir).map_or(Node::Root, |(parent, _)| parent);
    let mut entries = vec![(1, ".", dir, Shape::DIR), (2, "..", parent, Shape::DIR)];
    if let Node::Key(id, Facet::Value) = dir {
        for (next, (name, node)) in (3..).zip(views::describing(id, &*scene.key(id)?)) {
            if scene.entries.shows(node) {
                entries.push((next, name, node, Shape::FILE));
            }
        }
    }
    Ok(entries)
}

fn stored(
    scene: Scene<'_>,
    dir: Node,
    from: u64,
    with_attrs: bool,
    kept: &mut ListingState,
    emit: Emit<'_>,
) -> Result<ControlFlow<()>> {
    let Some(view) = views::inside(dir) else { return Ok(ControlFlow::Continue(())) };
    let mut emit_shown = |position: u64, name: &[u8], node: Node, shape: Shape| {
        if scene.entries.shows(node) { emit(STORED + position, name, node, shape) } else { ControlFlow::Continue(()) }
    };
    view.list(scene, dir, &mut ListingBatch { from, with_attrs, kept, emit: &mut emit_shown })
}

/// Whether a directory holds nothing but `.type` and `.stream`.
pub(super) fn is_empty(scene: Scene<'_>, dir: Node) -> Result<bool> {
    if scene.entries.children(dir, 0).next().is_some() {
        return Ok(false);
    }
    Ok(stored(scene, dir, 0, false, &mut ListingState::default(), &mut |_, _, _, _| ControlFlow::Break(()))?
        .is_continue())
}
