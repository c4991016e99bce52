//! `db0/KEY/.type`: a collection's type. Writing it converts a directory that was made during this mount.

use super::{STREAM_FILE, Target, View, stream_file};
use crate::rdb::{Element, Kind, Text};
use crate::store::{Edit, ElementId, KeyBody, KeyId, OverlayKey};
use crate::text::names::{self, Ident};
use crate::text::{entry, scalar};
use crate::tree::inherited::{InheritedMeta, WriteMethod};
use crate::tree::node::{Facet, Node};
use crate::tree::plan::Plan;
use crate::tree::scene::Scene;
use crate::tree::{Error, Result};

pub(crate) const TYPE_FILE: &str = ".type";

pub(crate) struct TypeFile;

/// Converts the elements of a new directory to those of another type.
fn converted(key: &OverlayKey, kind: Kind, pad: usize) -> Result<Vec<(ElementId, Element<'static>)>> {
    let mut elements = Vec::new();
    for (id, slot) in &key.edits.slots {
        let Some(element) = &slot.now else { continue };
        let file = names::element_name(&element.name, pad);
        let misfit = |why: String| Error::invalid(format!("the file {file} does not fit a {kind}: {why}"));
        let name = match names::parse_element(kind, file.as_bytes(), pad) {
            Some(Ident::Whole(name)) => name,
            Some(Ident::Cut(_)) => element.name.clone(),
            None => return Err(misfit(names::rule(kind, file.as_bytes(), pad))),
        };
        let value = entry::parse(kind, entry::render(&element.value)).map_err(|error| misfit(error.to_string()))?;
        elements.push((*id, Element { name, value, expires: element.expires }));
    }
    Ok(elements)
}

/// Applies, hides or shows the `.stream` file of a directory that has just been converted.
fn settle_stream_file(plan: &mut Plan<'_>, id: KeyId, kind: Kind, method: WriteMethod) -> Result<()> {
    let file = Node::Key(id, Facet::StreamFile);
    plan.entries.hidden.remove(&file);
    if kind != Kind::Stream {
        return Ok(());
    }
    if let Some(early) = plan.entries.find(Node::value(id), STREAM_FILE.as_bytes()) {
        // The file was created as scratch, before `.type` said that this is a stream.
        let content = plan.scene().content(Node::Unstored(early))?;
        stream_file::describe(plan, id, &content)?;
        plan.entries.remove(early);
        plan.carry(Node::Unstored(early), file);
    } else if method == WriteMethod::Copied {
        // A tool that created `.type` with O_EXCL will do the same with `.stream`, which must not exist then.
        plan.entries.hidden.insert(file);
    }
    Ok(())
}

impl View for TypeFile {
    fn name(&self) -> &'static str {
        TYPE_FILE
    }

    fn is_one_file(&self) -> bool {
        true
    }

    fn child(&self, scene: Scene<'_>, dir: Node, _: &[u8]) -> Result<Option<Node>> {
        Ok(Some(Node::Key(scene.key_of(dir)?.0, Facet::TypeFile)))
    }

    fn place(&self, scene: Scene<'_>, node: Node) -> Option<(Node, String)> {
        Some((Node::value(scene.key_of(node).ok()?.0), TYPE_FILE.into()))
    }

    fn render(&self, scene: Scene<'_>, node: Node) -> Result<Text<'static>> {
        Ok(format!("{}\n", scene.key_of(node)?.1.kind()).into())
    }

    fn is_writable(&self, _: Node) -> bool {
        true
    }

    fn target_in(&self, scene: Scene<'_>, dir: Node, _: &[u8]) -> Result<Target> {
        self.target_of(scene, dir)
    }

    fn target_of(&self, scene: Scene<'_>, node: Node) -> Result<Target> {
        Ok(Target::in_key(&Self, scene.key_of(node)?.0))
    }

    fn is_decided(&self, _: Scene<'_>, _: &Target, _: &InheritedMeta, bytes: &[u8]) -> bool {
        super::expires::is_whole_line(bytes)
    }

    fn parse(
        &self,
        plan: &mut Plan<'_>,
        target: &Target,
        content: Text<'static>,
        inherited: &InheritedMeta,
    ) -> Result<Node> {
        let id = target.key()?;
        let kind =
            super::per_key::parse_whole(plan.scene(), &content, None, |text, _| scalar::parse_kind(&text.load()?))?;
        let key = plan.scene().key(id)?;
        if kind != key.kind() {
            if !kind.is_collection() {
                return Err(Error::invalid(format!("a {kind} is a file, not a directory")));
            }
            if !matches!(key.body, KeyBody::Empty(_)) {
                let old = key.kind();
                let why = format!("a stored {old} cannot change its type; make a new directory and copy the files");
                return Err(Error::invalid(why));
            }
            plan.apply(Edit::Convert(id, kind, converted(&key, kind, plan.scene().options().pad)?))?;
            settle_stream_file(plan, id, kind, inherited.method)?;
        }
        Ok(Node::Key(id, Facet::TypeFile))
    }

    /// Only hides the file, so that `rm -r` can empty the directory.
    fn remove(&self, plan: &mut Plan<'_>, node: Node) -> Result<()> {
        plan.entries.hidden.insert(node);
        Ok(())
    }
}
