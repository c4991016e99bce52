//! `db0/.by-type/TYPE/KEY`: a symlink to each key of a type.

use std::ops::ControlFlow;

use super::{ListingBatch, View, per_key};
use crate::index::KeyFilter;
use crate::rdb::{Kind, Text};
use crate::text::names;
use crate::tree::Result;
use crate::tree::node::{Facet, Node, Shape};
use crate::tree::scene::Scene;

pub(crate) struct ByType;

impl View for ByType {
    fn name(&self) -> &'static str {
        ".by-type"
    }

    fn child(&self, scene: Scene<'_>, dir: Node, name: &[u8]) -> Result<Option<Node>> {
        match dir {
            Node::ByType(_, kind) => per_key::child(scene, dir, name, |key| key.kind() == kind),
            Node::View(db, _) => {
                let kind = Kind::ALL.into_iter().find(|kind| kind.name().as_bytes() == name);
                Ok(kind.map(|kind| Node::ByType(db, kind)))
            }
            _ => Ok(None),
        }
    }

    fn list(&self, scene: Scene<'_>, dir: Node, walk: &mut ListingBatch<'_>) -> Result<ControlFlow<()>> {
        match dir {
            Node::ByType(_, kind) => {
                let filter = KeyFilter { kind: Some(kind), expiring: false };
                per_key::list(scene, dir, filter, walk, |_| Shape::SYMLINK, |_| Ok(Shape::SYMLINK))
            }
            Node::View(db, _) => {
                let entry =
                    |(position, kind): (u64, Kind)| (position, kind.name().into(), Node::ByType(db, kind), Shape::DIR);
                Ok(walk.few((1..).zip(Kind::ALL).map(entry)))
            }
            _ => Ok(ControlFlow::Continue(())),
        }
    }

    fn place(&self, scene: Scene<'_>, node: Node) -> Option<(Node, String)> {
        match node {
            Node::ByType(db, kind) => Some((Node::View(db, Facet::TypeLink), kind.name().into())),
            Node::Key(id, _) => {
                let key = scene.key(id).ok()?;
                Some((Node::ByType(key.db, key.kind()), names::file_name(&key.name).into()))
            }
            _ => per_key::place(scene, node, self.name()),
        }
    }

    fn shape(&self, scene: Scene<'_>, node: Node) -> Result<Shape> {
        per_key::shape(scene, node, Shape::SYMLINK)
    }

    fn render(&self, scene: Scene<'_>, node: Node) -> Result<Text<'static>> {
        Ok(format!("../../{}", names::file_name(&scene.key_of(node)?.1.name)).into())
    }
}
