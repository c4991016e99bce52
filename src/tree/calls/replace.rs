//! Replacing a file in two calls: its name is removed or renamed away, and then taken again.
//!
//! The second call starts by putting the old value back in the store, where it stays until the new one is committed
//! over it. So a later refusal has nothing to undo, and a save in between has the old value.

use crate::tree::budget::Allowance;
use crate::tree::drafts::recent::{OldValue, Unlinked};
use crate::tree::node::Node;
use crate::tree::plan::Plan;
use crate::tree::scene::Scene;
use crate::tree::{Call, Cause, Error, Refusal, Result, Tree};

/// What to remember about a file that is about to lose its name, or `None` if it stands for nothing in the store.
pub(super) fn unlinked(scene: Scene<'_>, node: Node) -> Result<Option<Unlinked>> {
    let is_scratch = matches!(node, Node::Unstored(id) if !scene.unstored(id)?.is_pending());
    if is_scratch || scene.stored_behind(node).is_none() {
        return Ok(None);
    }
    let old_value = scene.undo(node)?.map_or(OldValue::NotNeeded, OldValue::Kept);
    Ok(Some(Unlinked { inherited: scene.inherited(node)?, old_value, lingers: false }))
}

/// Restores the value that a process has just removed from a name, unless the store has something else there. Returns
/// the file that the store then has under the name, if any.
pub(super) fn revive(plan: &mut Plan<'_>, dir: Node, name: &[u8], unlinked: Option<&Unlinked>) -> Result<Option<Node>> {
    if let Some(Unlinked { old_value: OldValue::Kept(edit), .. }) = unlinked
        && plan.scene().stored_child(dir, name)?.is_none()
    {
        let warnings = plan.transaction.warnings.len();
        plan.apply(edit.clone())?;
        plan.transaction.warnings.truncate(warnings);
    }
    let Some(stored) = plan.scene().stored_child(dir, name)? else { return Ok(None) };
    let stays_hidden = plan.entries.hidden.contains(&stored) && unlinked.is_none();
    if stays_hidden || plan.scene().shape(stored)?.kind != crate::tree::FileKind::File {
        return Ok(None);
    }
    plan.entries.show(stored);
    Ok(Some(stored))
}

impl Tree {
    /// Runs a call that creates a name. If it is refused, the value that its process had removed from there is
    /// restored.
    pub(super) fn take_name<T>(
        &mut self,
        call: &Call,
        (dir, name): (Node, &[u8]),
        allowance: Allowance,
        make: impl FnOnce(&mut Plan<'_>, Option<&Unlinked>) -> Result<T>,
    ) -> Result<T> {
        let unlinked = self.drafts.recent.get(dir, name, call.caller.pid).cloned();
        let result = self.transact(call, allowance, |plan| make(plan, unlinked.as_ref()));
        match &result {
            Err(Error::NotYet(_)) => return result,
            Err(Error::Refused(_)) => self.put_back(call, dir, name, unlinked.as_ref())?,
            Ok(_) => {}
        }
        if unlinked.is_some() {
            self.drafts.recent.remove(&(dir, name.to_vec()));
        }
        result.map_err(|error| error.at(|| self.scene(call).path_in(dir, name)))
    }

    fn put_back(&mut self, call: &Call, dir: Node, name: &[u8], unlinked: Option<&Unlinked>) -> Result<()> {
        // A value that was renamed to a backup name is still in the store, so it can be shown again whoever renamed it.
        let has_backup = self
            .scene(call)
            .stored_child(dir, name)
            .is_ok_and(|stored| stored.is_some_and(|stored| self.namespace.entries.shadow_of(stored).is_some()));
        if unlinked.is_none() && !has_backup {
            return Ok(());
        }
        match self.transact(call, Allowance::Always, |plan| revive(plan, dir, name, unlinked)) {
            Err(wait @ Error::NotYet(_)) => return Err(wait),
            Ok(None) | Err(_) if unlinked.is_some() => self.report_loss(call, dir, name),
            _ => {}
        }
        Ok(())
    }

    pub(super) fn report_loss(&mut self, call: &Call, dir: Node, name: &[u8]) {
        let scene = self.scene(call);
        if !matches!(scene.child(dir, name), Ok(Some(_))) {
            let path = scene.path_in(dir, name);
            self.notices.refuse_unnoticed(&Refusal::at(path, Cause::ReplacementRefused));
        }
    }
}
