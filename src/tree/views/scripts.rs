//! `.rdbfs/scripts/SHA1`: a cached script.

use std::ops::ControlFlow;

use super::{CONTROL, View, Walk};
use crate::rdb::{Reader, Record, Text, Walker};
use crate::snapshot::index::Role;
use crate::text::script::ScriptId;
use crate::tree::node::{Node, Shape};
use crate::tree::scene::Scene;
use crate::tree::{Cause, Result};

pub struct Scripts;

impl View for Scripts {
    fn child(&self, scene: Scene<'_>, _: Node, name: &[u8]) -> Result<Option<Node>> {
        let Some(id) = ScriptId::parse(name) else { return Ok(None) };
        scene.data.snapshot.ending()?;
        let index = scene.data.snapshot.index();
        Ok(index.catalog.markers.iter().position(|marker| marker.role == Role::Script(id)).map(Node::Script))
    }

    fn list(&self, scene: Scene<'_>, _: Node, walk: &mut Walk<'_>) -> Result<ControlFlow<()>> {
        scene.data.snapshot.ending()?;
        let index = scene.data.snapshot.index();
        let markers = index.catalog.markers.iter().enumerate().skip(walk.from as usize);
        Ok(walk.few(markers.filter_map(|(place, marker)| match marker.role {
            Role::Script(id) => Some((place as u64 + 1, id.to_string(), Node::Script(place), Shape::FILE)),
            _ => None,
        })))
    }

    fn place(&self, scene: Scene<'_>, node: Node) -> Option<(Node, String)> {
        let Node::Script(place) = node else { return Some((CONTROL, "scripts".into())) };
        match scene.data.snapshot.index().catalog.markers.get(place)?.role {
            Role::Script(id) => Some((Node::Scripts, id.to_string())),
            _ => None,
        }
    }

    fn shape(&self, _: Scene<'_>, node: Node) -> Result<Shape> {
        Ok(if node == Node::Scripts { Shape::DIR } else { Shape::FILE })
    }

    fn render(&self, scene: Scene<'_>, node: Node) -> Result<Text<'static>> {
        let Node::Script(place) = node else { return Err(Cause::IsDirectory.into()) };
        let snapshot = &scene.data.snapshot;
        let start = snapshot.index().catalog.markers.get(place).ok_or(Cause::Gone)?.range.start;
        match Walker::resume(Reader::new(snapshot.input.source.clone(), start), snapshot.format, 0).advance()? {
            Record::Script { code } => Ok(code.into()),
            _ => Err(Cause::Gone.into()),
        }
    }
}
