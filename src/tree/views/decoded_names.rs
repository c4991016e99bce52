//! The names in `.decoded`. A key or a field whose name Java has serialised is listed under its text there.
//!
//! Several names can have one text. The plain name then keeps it, or else the first of the serialised spellings, and the others
//! are listed under their exact names. An exact name always works, because `grep` prints that.

use std::ops::ControlFlow;

use super::elements::ElementsView;
use super::{ListingBatch, View, per_key};
use crate::text::java_names;
use crate::text::names::{self, Ident};
use crate::tree::node::{Facet, Node, Shape, mirror_of};
use crate::tree::scene::Scene;
use crate::tree::{FileKind, Result};

/// How a serialised name starts as a file name.
const ESCAPED_MAGIC: &[u8] = b"%AC%ED%00%05";
const ENTRIES_AT_ONCE: usize = 128;

/// `dir` is a db or a collection, and not its mirror. So is the result.
fn find_exact(scene: Scene<'_>, dir: Node, name: &[u8]) -> Result<Option<Node>> {
    match dir {
        Node::Key(..) => ElementsView.child(scene, dir, name),
        _ => per_key::child(scene, dir, name, |_| true),
    }
}

/// Whether the dump had this name, even if it has been removed since.
fn was_stored(scene: Scene<'_>, dir: Node, ident: &Ident) -> Result<bool> {
    Ok(match dir {
        Node::Db(db) => scene.data.snapshot.find(db, ident)?.is_some(),
        _ => scene.data.contents(&scene.key_of(dir)?.1)?.id_of(ident)?.is_some(),
    })
}

pub(crate) fn find(scene: Scene<'_>, dir: Node, name: &[u8]) -> Result<Option<Node>> {
    if let Some(exact) = find_exact(scene, dir, name)? {
        return Ok(Some(exact));
    }
    let Some(Ident::Whole(text)) = names::parse(name) else { return Ok(None) };
    let mut absent = vec![Ident::of(&text)];
    for spelling in java_names::spellings(text.bytes()) {
        let Some(found) = find_exact(scene, dir, &names::file_name_bytes(&spelling))? else {
            absent.push(Ident::of_bytes(&spelling));
            continue;
        };
        // A removed name keeps its text. Otherwise a second `rm` of that text would remove another key.
        for ident in &absent {
            if was_stored(scene, dir, ident)? {
                return Ok(None);
            }
        }
        return Ok(Some(found));
    }
    Ok(None)
}

/// Like [`find`], but only for a name that is a text, and not the exact name.
pub(super) fn find_by_text(scene: Scene<'_>, dir: Node, name: &[u8]) -> Result<Option<Node>> {
    if find_exact(scene, dir, name)?.is_some() { Ok(None) } else { find(scene, dir, name) }
}

/// Returns the file name of a key's or an element's text, if that leads to it.
pub(super) fn text_name(scene: Scene<'_>, dir: Node, plain: Node) -> Result<Option<String>> {
    let file_name = |name: &[u8]| java_names::text_of(name).map(|text| names::file_name(&text).into_owned());
    let name = match plain {
        Node::Key(id, Facet::Element(element)) => file_name(scene.element(id, element)?.name.bytes()),
        _ => file_name(&scene.key_of(plain)?.1.name),
    };
    let Some(name) = name else { return Ok(None) };
    Ok((find(scene, dir, name.as_bytes())? == Some(plain)).then_some(name))
}

/// Lists the mirror of what `list_plain` lists.
pub(super) fn list(
    scene: Scene<'_>,
    dir: Node,
    walk: &mut ListingBatch<'_>,
    list_plain: impl Fn(&mut ListingBatch<'_>) -> Result<ControlFlow<()>>,
) -> Result<ControlFlow<()>> {
    let mut from = walk.from;
    loop {
        // The entries are collected first, because no name can be looked up while the index is being walked.
        let mut entries: Vec<(u64, Vec<u8>, Node, Shape)> = Vec::new();
        let emit = &mut |position: u64, name: &[u8], plain: Node, shape: Shape| {
            if entries.len() == ENTRIES_AT_ONCE {
                return ControlFlow::Break(());
            }
            entries.push((position, name.into(), plain, shape));
            ControlFlow::Continue(())
        };
        let listed = list_plain(&mut ListingBatch { from, with_attrs: walk.with_attrs, kept: walk.kept, emit });
        for (position, exact, plain, shape) in entries {
            let text = if exact.starts_with(ESCAPED_MAGIC) { text_name(scene, dir, plain)? } else { None };
            let (name, size) =
                (text.map_or(exact, String::into_bytes), shape.size.filter(|_| shape.kind == FileKind::Dir));
            if (walk.emit)(position, &name, mirror_of(plain, shape.kind), Shape { size, ..shape }).is_break() {
                return Ok(ControlFlow::Break(()));
            }
            from = position;
        }
        if listed?.is_continue() {
            return Ok(ControlFlow::Continue(()));
        }
    }
}
