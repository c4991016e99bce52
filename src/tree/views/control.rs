//! `.rdbfs/info`, `status` and `changes`, which describe the mount itself, and the root's `.editorconfig`.

use std::ops::ControlFlow;

use super::{CONTROL, ListingBatch, View};
use crate::dataset::summary::Summary;
use crate::index::blocking;
use crate::rdb::Text;
use crate::store::changes;
use crate::tree::call::SlowWork;
use crate::tree::node::{ControlFile, Node, Shape};
use crate::tree::scene::Scene;
use crate::tree::{Cause, Newline, Result};

const ENTRIES: [(&str, Node); 5] = [
    ("info", Node::Control(ControlFile::Info)),
    ("status", Node::Control(ControlFile::Status)),
    ("changes", Node::Control(ControlFile::Changes)),
    ("functions", Node::Functions),
    ("scripts", Node::Scripts),
];

pub(crate) const EDITOR_CONFIG: (&str, Node) = (".editorconfig", Node::Control(ControlFile::EditorConfig));

pub(crate) struct Control;

/// The text of `.editorconfig`. With `newline=text` a file has an added final newline, which an editor must keep.
fn editor_config(newline: Newline) -> String {
    format!(
        "# A value is stored as it is saved, so an editor must add nothing.\nroot = true\n\n[*]\n\
         insert_final_newline = {}\ntrim_trailing_whitespace = false\n",
        newline == Newline::Text
    )
}

fn shape_of(node: Node) -> Shape {
    if matches!(node, CONTROL | Node::Functions | Node::Scripts) { Shape::DIR } else { Shape::FILE }
}

impl View for Control {
    fn name(&self) -> &'static str {
        ".rdbfs"
    }

    fn child(&self, _: Scene<'_>, _: Node, name: &[u8]) -> Result<Option<Node>> {
        Ok(ENTRIES.iter().find(|entry| entry.0.as_bytes() == name).map(|entry| entry.1))
    }

    fn list(&self, _: Scene<'_>, _: Node, walk: &mut ListingBatch<'_>) -> Result<ControlFlow<()>> {
        Ok(walk.few((1..).zip(ENTRIES).map(|(position, (name, node))| (position, name.into(), node, shape_of(node)))))
    }

    fn place(&self, _: Scene<'_>, node: Node) -> Option<(Node, String)> {
        match ENTRIES.iter().find(|entry| entry.1 == node) {
            Some((name, _)) => Some((CONTROL, (*name).into())),
            None if node == EDITOR_CONFIG.1 => Some((Node::Root, EDITOR_CONFIG.0.into())),
            None => Some((Node::Root, self.name().into())),
        }
    }

    fn shape(&self, _: Scene<'_>, node: Node) -> Result<Shape> {
        Ok(shape_of(node))
    }

    fn render(&self, scene: Scene<'_>, node: Node) -> Result<Text<'static>> {
        match node {
            Node::Control(ControlFile::Info) => {
                let base = scene.data.base.clone();
                base.ending()?;
                scene.call.slowly(SlowWork::Render(node), move || {
                    Ok(blocking(|| Summary::of_union(&base))?.to_string().into())
                })
            }
            Node::Control(ControlFile::Status) => {
                Ok(scene.views().status.as_ref().map(|status| status(scene.tree)).unwrap_or_default().into())
            }
            Node::Control(ControlFile::Changes) => {
                let (frozen, pad) = (scene.tree.store().freeze(), scene.options().pad);
                scene.call.slowly(SlowWork::Render(node), move || Ok(changes::describe(&frozen, pad).into()))
            }
            Node::Control(ControlFile::EditorConfig) => Ok(editor_config(scene.options().newline).into()),
            _ => Err(Cause::IsDirectory.into()),
        }
    }
}
