//! `.rdbfs/scripts/SHA1`: a cached script.

use std::ops::ControlFlow;

use super::{CONTROL, ListingBatch, View};
use crate::rdb::Text;
use crate::text::script::ScriptId;
use crate::tree::node::{Node, Shape};
use crate::tree::scene::Scene;
use crate::tree::{Cause, Result};

pub(crate) struct Scripts;

impl View for Scripts {
    fn child(&self, scene: Scene<'_>, _: Node, name: &[u8]) -> Result<Option<Node>> {
        let Some(id) = ScriptId::parse(name) else { return Ok(None) };
        Ok(scene.data.base.scripts()?.iter().position(|(known, _)| *known == id).map(Node::Script))
    }

    fn list(&self, scene: Scene<'_>, _: Node, walk: &mut ListingBatch<'_>) -> Result<ControlFlow<()>> {
        let scripts = scene.data.base.scripts()?.iter().enumerate().skip(walk.from as usize);
        Ok(walk
            .few(scripts.map(|(place, (id, _))| (place as u64 + 1, id.to_string(), Node::Script(place), Shape::FILE))))
    }

    fn place(&self, scene: Scene<'_>, node: Node) -> Option<(Node, String)> {
        let Node::Script(place) = node else { return Some((CONTROL, "scripts".into())) };
        Some((Node::Scripts, scene.data.base.scripts().ok()?.get(place)?.0.to_string()))
    }

    fn shape(&self, _: Scene<'_>, node: Node) -> Result<Shape> {
        Ok(if node == Node::Scripts { Shape::DIR } else { Shape::FILE })
    }

    fn render(&self, scene: Scene<'_>, node: Node) -> Result<Text<'static>> {
        let Node::Script(place) = node else { return Err(Cause::IsDirectory.into()) };
        let (_, record) = scene.data.base.scripts()?.get(place).ok_or(Cause::Gone)?;
        Ok(scene.data.base.code_at(record)?.into())
    }
}
