//! Removing files and directories.

use super::{listing, replace};
use crate::tree::budget::Allowance;
use crate::tree::node::Node;
use crate::tree::plan::Plan;
use crate::tree::scene::Scene;
use crate::tree::{Call, Cause, FileKind, Ino, Result, Tree};

/// Fails unless a node may be removed, or be replaced by an entry of this kind.
pub(super) fn check_removable(scene: Scene<'_>, node: Node, kind: FileKind) -> Result<()> {
    let cause = match (scene.shape(node)?.kind == FileKind::Dir, kind == FileKind::Dir) {
        (true, false) => Cause::IsDirectory,
        (false, true) => Cause::NotDirectory,
        (true, true) if !matches!(node, Node::Db(_) | Node::Key(..) | Node::Unstored(_)) => {
            Cause::NotPermitted("a view cannot be removed or replaced")
        }
        (true, true) if !listing::is_empty(scene, node)? => Cause::NotEmpty,
        _ => return Ok(()),
    };
    Err(cause.into())
}

/// Keeps the stored value when a tool removes a new file that it failed to write in that value's place.
fn spare_old_value(plan: &mut Plan<'_>, node: Node) {
    let draft = plan.tree.namespace.known(node).and_then(|ino| plan.tree.drafts.get(ino));
    if let Node::Unstored(id) = node
        && draft.is_some_and(|draft| draft.refusal().is_some())
        && plan.entries.get(id).is_some_and(|unstored| unstored.is_pending())
    {
        plan.entries.update(id, |unstored| unstored.shadows = None);
    }
}

impl Tree {
    pub fn unlink(&mut self, call: &Call, dir: Ino, name: &[u8]) -> Result<()> {
        self.remove(call, dir, name, FileKind::File)
    }

    pub fn rmdir(&mut self, call: &Call, dir: Ino, name: &[u8]) -> Result<()> {
        self.remove(call, dir, name, FileKind::Dir)
    }

    fn remove(&mut self, call: &Call, dir: Ino, name: &[u8], kind: FileKind) -> Result<()> {
        let dir = self.node(dir)?;
        let removed = self.transact(call, Allowance::Reserve, |plan| {
            let node = plan.scene().child(dir, name)?.ok_or(Cause::NotFound)?;
            check_removable(plan.scene(), node, kind)?;
            spare_old_value(plan, node);
            let unlinked = if kind == FileKind::File { replace::unlinked(plan.scene(), node)? } else { None };
            plan.unlink(node);
            plan.remove(node)?;
            Ok(unlinked)
        });
        if let Some(unlinked) = removed.map_err(|error| error.at(|| self.scene(call).path_in(dir, name)))? {
            self.drafts.recent.note((dir, name.to_vec()), call.caller.pid, unlinked);
        }
        Ok(())
    }
}
