//! `db0/KEY/.stream`: a stream's last ID, counters, groups and pending lists, as JSON.

use super::{Target, View, per_key, rendering};
use crate::index::blocking;
use crate::rdb::{self, Kind, Text};
use crate::store::{Edit, KeyId, OverlayKey, State};
use crate::text::{json_parser, stream_json};
use crate::tree::Result;
use crate::tree::inherited::InheritedMeta;
use crate::tree::node::{Facet, Node};
use crate::tree::plan::Plan;
use crate::tree::scene::Scene;

pub(crate) const STREAM_FILE: &str = ".stream";

pub(crate) struct StreamFile;

fn render(data: &State, key: &OverlayKey) -> rdb::Result<Text<'static>> {
    let meta = blocking(|| data.contents(key)?.stream_meta()).map_err(|error| error.in_key(&key.name))?;
    Ok(format!("{:#}\n", stream_json::render(&meta)).into())
}

/// Sets a stream's metadata from the JSON in `content`.
pub(crate) fn describe(plan: &mut Plan<'_>, id: KeyId, content: &Text<'static>) -> Result<()> {
    let scene = plan.scene();
    let last_id = scene.data.contents(&*scene.key(id)?)?.stream_meta()?.last_id;
    let meta = per_key::parse_whole(scene, content, Some(Kind::Stream), move |text, _| {
        stream_json::parse(json_parser::document(&text.load()?)?, last_id)
    })?;
    plan.apply(Edit::SetStream(id, meta.into()))?;
    Ok(())
}

impl View for StreamFile {
    fn name(&self) -> &'static str {
        STREAM_FILE
    }

    fn is_one_file(&self) -> bool {
        true
    }

    fn applies(&self, key: &OverlayKey) -> bool {
        key.kind() == Kind::Stream
    }

    fn child(&self, scene: Scene<'_>, dir: Node, _: &[u8]) -> Result<Option<Node>> {
        Ok(Some(Node::Key(scene.key_of(dir)?.0, Facet::StreamFile)))
    }

    fn place(&self, scene: Scene<'_>, node: Node) -> Option<(Node, String)> {
        Some((Node::value(scene.key_of(node).ok()?.0), STREAM_FILE.into()))
    }

    fn render(&self, scene: Scene<'_>, node: Node) -> Result<Text<'static>> {
        rendering::cached(scene, node, render)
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
        !json_parser::is_unfinished(bytes)
    }

    fn parse(&self, plan: &mut Plan<'_>, target: &Target, content: Text<'static>, _: &InheritedMeta) -> Result<Node> {
        describe(plan, target.key()?, &content)?;
        Ok(Node::Key(target.key()?, Facet::StreamFile))
    }

    /// Only hides the file, so that `rm -r` can empty the directory.
    fn remove(&self, plan: &mut Plan<'_>, node: Node) -> Result<()> {
        plan.entries.hidden.insert(node);
        Ok(())
    }

    fn undo(&self, scene: Scene<'_>, node: Node) -> Result<Option<Edit>> {
        let (id, key) = scene.key_of(node)?;
        Ok(Some(Edit::SetStream(id, scene.data.contents(&key)?.stream_meta()?.into())))
    }
}
