//! `rdbfs edit`: reading a file for an editor, and replacing it unless it has changed meanwhile.

use serde::{Deserialize, Serialize};

use super::commit::write_file;
use crate::rdb::Text;
use crate::text::scalar::size_text;
use crate::tree::budget::Allowance;
use crate::tree::call::SlowWork;
use crate::tree::node::{Facet, Node, mirror_of};
use crate::tree::scene::Scene;
use crate::tree::views::decoded_names;
use crate::tree::{Call, Cause, Error, FileKind, Result, Tree};

/// The largest file that is given to an editor. Editors hold the whole file in memory, several times over.
const LARGEST: u64 = 64 << 20;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct EditRequest {
    /// The components of a path below the mount point.
    pub(crate) parts: Vec<Vec<u8>>,
    /// Whether to edit the value as it is stored, without decoding it.
    pub(crate) is_raw: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Editable {
    pub(crate) content: Vec<u8>,
    /// Whether the content is the JSON record of a whole key.
    pub(crate) is_record: bool,
}

/// The file to edit for the requested path: a collection's JSON record, or a value's decoded or plain file.
fn file_for(scene: Scene<'_>, request: &EditRequest) -> Result<Node> {
    let mut node = Node::Root;
    for part in &request.parts {
        if scene.shape(node)?.kind != FileKind::Dir {
            return Err(Cause::NotFound.into());
        }
        let child = match (scene.child(node, part)?, node) {
            (None, Node::Db(_) | Node::Key(_, Facet::Value)) => decoded_names::find(scene, node, part)?,
            (child, _) => child,
        };
        node = child.ok_or(Cause::NotFound)?;
    }
    let node = match node {
        Node::Key(id, Facet::TypeLink | Facet::Leaf | Facet::InnerLeaf) => Node::value(id),
        other => other,
    };
    let file = match (node, scene.shape(node)?.kind) {
        (Node::Key(id, _), FileKind::Dir) => Node::Key(id, Facet::Json),
        (_, FileKind::Dir) => return Err(Error::invalid("it is neither a key nor an element")),
        _ if node.is_data() && !request.is_raw => mirror_of(node, FileKind::File),
        _ => node,
    };
    scene.target_of(file)?;
    Ok(file)
}

fn content_of(scene: Scene<'_>, file: Node) -> Result<Vec<u8>> {
    let content = scene.content(file)?;
    if content.size() > LARGEST {
        let why =
            format!("it has {}, and an editor is given at most {}", size_text(content.size()), size_text(LARGEST));
        return Err(Error::invalid(why));
    }
    match content.held() {
        Some(bytes) => Ok(bytes.to_vec()),
        None => scene.call.slowly(SlowWork::Fetch(file), move || Ok(content.load()?.into_owned())),
    }
}

impl Tree {
    pub(crate) fn begin_edit(&self, call: &Call, request: &EditRequest) -> Result<Editable> {
        let path = || String::from_utf8_lossy(&request.parts.join(&b'/')).into();
        self.check_writable().map_err(|error| self.naming_shard(error.at(path)))?;
        let scene = self.scene(call);
        let file = file_for(scene, request)?;
        Ok(Editable { content: content_of(scene, file)?, is_record: matches!(file, Node::Key(_, Facet::Json)) })
    }

    pub(crate) fn finish_edit(
        &mut self,
        call: &Call,
        request: &EditRequest,
        old: &[u8],
        new: &Text<'static>,
    ) -> Result<()> {
        self.transact(call, Allowance::Limit, |plan| {
            let file = file_for(plan.scene(), request)?;
            if content_of(plan.scene(), file)? != old {
                return Err(Cause::ChangedMeanwhile.into());
            }
            write_file(plan, file, new.clone(), false)?;
            // This edit does not come through the kernel, so every inode that it changes must be invalidated.
            plan.moves = Default::default();
            Ok(())
        })
    }
}
