//! Making a scratch directory a collection, by renaming it to an ordinary name.

use super::create::add_collection;
use crate::rdb::{Kind, Text};
use crate::text::{names, scalar};
use crate::tree::inherited::InheritedMeta;
use crate::tree::node::{Node, UnstoredId};
use crate::tree::plan::Plan;
use crate::tree::scene::Scene;
use crate::tree::views::{STREAM_FILE, TYPE_FILE};
use crate::tree::{Cause, FileKind, Result};

struct ScratchFile {
    node: Node,
    name: Vec<u8>,
    content: Text<'static>,
    inherited: InheritedMeta,
}

fn says_stream(scene: Scene<'_>, dir: Node) -> bool {
    let content = scene.entries.find(dir, TYPE_FILE.as_bytes()).and_then(|id| scene.content(Node::Unstored(id)).ok());
    content
        .as_ref()
        .and_then(Text::held)
        .is_some_and(|text| scalar::parse_kind(text).is_ok_and(|kind| kind == Kind::Stream))
}

/// The files that become data, in the order in which they can be written.
fn data_files(scene: Scene<'_>, dir: Node) -> Result<Vec<ScratchFile>> {
    let is_stream = says_stream(scene, dir);
    let mut files = Vec::new();
    for (id, name) in scene.entries.children(dir, 0) {
        if names::is_scratch(name) && name != TYPE_FILE.as_bytes() && !(is_stream && name == STREAM_FILE.as_bytes()) {
            continue;
        }
        let node = scene.entries.node_of(id);
        if scene.shape(node)?.kind != FileKind::File {
            return Err(Cause::NotPermitted("a collection can hold only files").into());
        }
        let (content, inherited) = (scene.content(node)?, scene.inherited(node)?.moved());
        files.push(ScratchFile { node, name: name.to_vec(), content, inherited });
    }
    // Write `.type` first, and `.stream` after the stream's entries.
    files.sort_by_key(|file| (file.name != TYPE_FILE.as_bytes(), file.name.starts_with(b".")));
    Ok(files)
}

pub(super) fn directory(
    plan: &mut Plan<'_>,
    scratch: UnstoredId,
    (db, name): (u32, &[u8]),
    victim: Option<Node>,
) -> Result<()> {
    let source = Node::Unstored(scratch);
    let files = data_files(plan.scene(), source)?;
    let meta = plan.scene().inherited(source)?.meta;
    // First remove the values that the files were renamed from, as they may be in the key that is about to be replaced.
    for file in &files {
        plan.remove(file.node)?;
    }
    plan.displace(victim);
    let dir = Node::value(add_collection(plan, db, name, meta)?);
    for file in files {
        let target = plan.scene().target_in(dir, &file.name)?;
        let written = plan.write(&target, file.content, &file.inherited)?;
        plan.carry(file.node, written);
    }
    let rest: Vec<(UnstoredId, Vec<u8>)> =
        plan.entries.children(source, 0).map(|(id, name)| (id, name.to_vec())).collect();
    for (id, name) in rest {
        plan.entries.update(id, |unstored| unstored.place = Some((dir, name)));
    }
    plan.entries.remove(scratch);
    plan.carry(source, dir);
    Ok(())
}
