//! Commits drafts to the store. That happens at a close that follows a write, at an fsync, and at the last close.

use std::collections::BTreeSet;

use crate::rdb::Text;
use crate::store::Edit;
use crate::tree::budget::Allowance;
use crate::tree::drafts::{Draft, DraftOrigin, DraftState};
use crate::tree::namespace::UnstoredKind;
use crate::tree::node::Node;
use crate::tree::plan::Plan;
use crate::tree::{Call, Cause, Error, Ino, Refusal, Result, Tree};

/// What is known about a close. Each copy of a descriptor is closed, and the kernel says only later which was the last.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Close {
    /// More writes may follow, so the draft may be incomplete and the old value is kept in case it is needed.
    MayBeFollowed,
    /// The writer has finished, as shown by its last close or by an fsync.
    Last,
}

/// A file that is being written from scratch, so that it matters who closes it.
pub(crate) struct OverwriteInProgress {
    /// The thread that opened the file.
    pub(crate) opener: u32,
    pub(crate) has_content: bool,
}

/// Gives a file new content, and returns its node afterwards. `is_exact` turns off `newline=auto`.
pub(super) fn write_file(plan: &mut Plan<'_>, node: Node, content: Text<'static>, is_exact: bool) -> Result<Node> {
    let scene = plan.scene();
    let unstored = if let Node::Unstored(id) = node { Some(id) } else { None };
    let creation = unstored.and_then(|id| scene.entries.get(id)?.creation());
    let looks_temporary = creation.is_some_and(|creation| creation.looks_temporary);
    let target = scene.target_of(node)?.filter(|it| !(looks_temporary && it.view.belongs_elsewhere(it, &content)));
    let written = match (target, unstored) {
        (Some(target), _) => {
            let mut inherited = scene.inherited(node)?;
            inherited.is_exact |= is_exact || scene.has_copied_time(node);
            if let Some(id) = unstored {
                plan.entries.remove(id);
            }
            plan.write(&target, content, &inherited)?
        }
        (None, Some(id)) => {
            plan.entries.update(id, |scratch| scratch.kind = UnstoredKind::File(content));
            node
        }
        (None, None) => return Err(Cause::ReadOnlyView.into()),
    };
    plan.carry(node, written);
    Ok(written)
}

/// Whether two edits from `View::undo` restore the same value.
fn is_same_edit(a: &Edit, b: &Edit) -> bool {
    match (a, b) {
        (Edit::Restore(_, a), Edit::Restore(_, b)) => {
            a.has_place_of(b) && a.meta == b.meta && a.body.is(&b.body) && a.edits.slots.ptr_eq(&b.edits.slots)
        }
        (Edit::PutElement(_, a), Edit::PutElement(_, b)) => a.name == b.name && a.is_plainly_same(b),
        (Edit::Expire(_, a), Edit::Expire(_, b)) => a == b,
        (Edit::SetStream(_, a), Edit::SetStream(_, b)) => a == b,
        (Edit::PutLibrary(a), Edit::PutLibrary(b)) => a == b,
        _ => false,
    }
}

/// The edit that would restore the old value, in case a draft that a close commits turns out to be incomplete.
fn value_to_keep(plan: &Plan<'_>, node: Node, origin: &DraftOrigin) -> Result<Option<Edit>> {
    match origin {
        DraftOrigin::Edit => Ok(None),
        DraftOrigin::Creation if !matches!(node, Node::Unstored(id) if plan.scene().unstored(id)?.is_pending()) => {
            Ok(None)
        }
        DraftOrigin::Truncation if matches!(node, Node::Unstored(_)) => Ok(None),
        DraftOrigin::Creation | DraftOrigin::Truncation => plan.scene().undo(node),
        DraftOrigin::Replacement { old, ours } => {
            let is_still_ours = plan.scene().undo(node)?.is_some_and(|now| is_same_edit(&now, ours));
            Ok(is_still_ours.then(|| (**old).clone()))
        }
    }
}

impl Tree {
    fn open_node(&self, ino: Ino) -> Result<Node> {
        self.namespace.node(ino).ok_or(Cause::ReplacedWhileOpen.into())
    }

    pub(super) fn commit_content(&mut self, call: &Call, ino: Ino, content: Text<'static>) -> Result<()> {
        let node = self.open_node(ino)?;
        self.transact(call, Allowance::Reserve, |plan| write_file(plan, node, content, false))?;
        Ok(())
    }

    /// Commits the draft, if it has uncommitted content. If more writes may follow, the old value is remembered.
    fn commit_draft(&mut self, call: &Call, ino: Ino, close: Close) -> Result<()> {
        let Some(content) = self.drafts.shown(ino) else { return Ok(()) };
        let node = self.open_node(ino)?;
        let committed = self.transact(call, Allowance::Reserve, |plan| {
            let old = match plan.tree.drafts.get(ino) {
                Some(draft) if close == Close::MayBeFollowed => value_to_keep(plan, node, &draft.origin)?,
                _ => None,
            };
            let size = content.size();
            let is_exact = plan.tree.drafts.get(ino).is_some_and(|draft| draft.is_exact);
            let written = write_file(plan, node, content, is_exact)?;
            if written.is_derived() || plan.tree.store.growth(&plan.transaction) > size / 2 {
                // The store holds the content in another form, so the draft's memory will be freed.
                plan.freed += size;
            }
            let ours = if old.is_some() { plan.scene().undo(written)? } else { None };
            let origin = match old.zip(ours) {
                Some((old, ours)) => DraftOrigin::Replacement { old: old.into(), ours: ours.into() },
                None => DraftOrigin::Edit,
            };
            Ok((origin, plan.replaces_no_line))
        });
        let (origin, replaces_no_line) = committed.map_err(|error| error.at(|| self.path(call, ino)))?;
        if let Some(draft) = self.drafts.get_mut(ino) {
            draft.state = DraftState::Committed;
            draft.origin = origin;
            draft.is_exact |= replaces_no_line;
        }
        Ok(())
    }

    /// Records that the store has the draft's complete content, so that there is no old value to restore.
    pub(super) fn note_committed(&mut self, ino: Ino) {
        if let Some(draft) = self.drafts.get_mut(ino).filter(|draft| draft.refusal().is_none()) {
            draft.state = DraftState::Committed;
            draft.origin = DraftOrigin::Edit;
        }
    }

    /// Marks a draft as failed after a write error and frees its content, so that it cannot be committed in part.
    pub(super) fn fail_draft(&mut self, call: &Call, ino: Ino, error: Error) -> Error {
        let error = error.at(|| self.path(call, ino));
        if let (Some(refusal), Some(draft)) = (error.refusal(), self.drafts.get_mut(ino)) {
            let origin = std::mem::replace(&mut draft.origin, DraftOrigin::Edit);
            *draft = Draft::empty(&self.store.data().meter, DraftState::Failed(refusal.clone()), origin);
            self.after_refusal(call, ino);
        }
        error
    }

    fn reject_draft(&mut self, call: &Call, ino: Ino, refusal: &Refusal) {
        if let Some(draft) = self.drafts.get_mut(ino) {
            draft.state = DraftState::Rejected(refusal.clone());
            self.after_refusal(call, ino);
        }
    }

    fn after_refusal(&mut self, call: &Call, ino: Ino) {
        // Reads of the file returned the draft until now, and from here on return the stored value again.
        self.namespace.attributes.touch(ino);
        self.effects.stale_inodes.push(ino);
        // Ignore the error here: if this has to wait, the last close tries again.
        let _ = self.withdraw(call, ino);
    }

    /// Restores the old value after a refusal, if earlier closes have committed part of its replacement.
    fn withdraw(&mut self, call: &Call, ino: Ino) -> Result<()> {
        if !self.drafts.get(ino).is_some_and(|draft| matches!(draft.origin, DraftOrigin::Replacement { .. })) {
            return Ok(());
        }
        if let Some(node) = self.namespace.node(ino) {
            self.transact(call, Allowance::Always, |plan| {
                let origin = plan.tree.drafts.get(ino).map_or(&DraftOrigin::Edit, |draft| &draft.origin);
                if let Some(old) = value_to_keep(plan, node, origin)? {
                    plan.apply(old)?;
                    plan.address(node);
                }
                Ok(())
            })?;
        }
        if let Some(draft) = self.drafts.get_mut(ino) {
            draft.origin = DraftOrigin::Truncation;
        }
        Ok(())
    }

    /// Whether a handle has emptied its file, and nobody has written to it since.
    fn is_unwritten(&self, ino: Ino, handle: u64) -> bool {
        matches!(self.drafts.state(ino), Some(DraftState::Emptied(by)) if *by == handle)
            && self.drafts.writer(handle).is_some()
    }

    /// Whether a draft replaces the whole value and has been written to, so that it may be incomplete until it is
    /// closed.
    fn is_partial(&self, ino: Ino) -> bool {
        self.drafts.get(ino).is_some_and(|draft| {
            matches!(draft.state, DraftState::Written) && !matches!(draft.origin, DraftOrigin::Edit)
        })
    }

    /// Describes a handle that is writing its file from scratch. With `None`, any close of it can be treated alike.
    pub(crate) fn overwrite_in_progress(&self, ino: Ino, handle: u64) -> Option<OverwriteInProgress> {
        let opener = self.drafts.writer(handle)?.opener;
        let has_content = self.is_partial(ino);
        (has_content || self.is_unwritten(ino, handle)).then_some(OverwriteInProgress { opener, has_content })
    }

    /// Handles a close of one copy of a descriptor.
    pub fn flush(&mut self, call: &Call, ino: Ino, handle: u64, close: Close) -> Result<()> {
        if close == Close::Last && self.is_unwritten(ino, handle) {
            return self.commit_unwritten(call, ino);
        }
        if !self.drafts.writer(handle).is_some_and(|writer| writer.has_written) {
            return Ok(());
        }
        let result = match self.drafts.state(ino) {
            Some(DraftState::Written) => self.commit_or_reject(call, ino, Close::MayBeFollowed),
            Some(DraftState::Failed(refusal)) => {
                let refusal = refusal.clone();
                let is_overtaken = matches!(refusal.cause, Cause::ChangedMeanwhile);
                let cause = if is_overtaken { Cause::ChangedMeanwhile } else { Cause::OtherWriteFailed };
                self.notices.refuse_unnoticed(&Refusal::at(self.path(call, ino), cause));
                Err(Error::Refused(refusal).at(|| self.path(call, ino)))
            }
            _ => Ok(()),
        };
        if !matches!(result, Err(Error::NotYet(_))) {
            self.drafts.set_written(handle, false);
        }
        result
    }

    fn commit_or_reject(&mut self, call: &Call, ino: Ino, close: Close) -> Result<()> {
        let result = self.commit_draft(call, ino, close);
        if let Err(Error::Refused(refusal)) = &result {
            self.reject_draft(call, ino, refusal);
        }
        result
    }

    /// Commits a file that was closed empty. If empty content is invalid, a new file stays pending, as it may be vim's
    /// probe or be filled next. A copy over an existing value is known to be complete, and is refused now.
    fn commit_unwritten(&mut self, call: &Call, ino: Ino) -> Result<()> {
        let own = self.namespace.attributes.get(ino).cloned().unwrap_or_default();
        if !self.is_pending(ino) || (own.is_copy && !own.is_new) {
            return self.commit_or_reject(call, ino, Close::MayBeFollowed);
        }
        match self.commit_draft(call, ino, Close::MayBeFollowed) {
            Err(Error::Refused(refusal)) if refusal.cause.errno() == libc::EINVAL => Ok(()),
            Err(Error::Refused(refusal)) => {
                self.reject_draft(call, ino, &refusal);
                Err(Error::Refused(refusal))
            }
            result => result,
        }
    }

    /// Commits the draft as complete. Returns whether the file is in the store, so that the fsync must make it durable.
    pub fn fsync(&mut self, call: &Call, ino: Ino, handle: u64) -> Result<bool> {
        // An fsync through another handle must not commit a file that its writer has only emptied or partly rewritten.
        let is_whole = matches!(self.drafts.state(ino), Some(DraftState::Written)) && !self.is_partial(ino);
        if self.drafts.writer(handle).is_some() || is_whole {
            let synced = match self.drafts.get(ino).and_then(Draft::refusal) {
                Some(refusal) => Err(Error::Refused(refusal.clone())),
                None => self.commit_draft(call, ino, Close::Last),
            };
            if let Err(wait @ Error::NotYet(_)) = synced {
                return Err(wait);
            }
            self.drafts.set_written(handle, false);
            synced.map_err(|error| self.fail_draft(call, ino, error))?;
            self.note_committed(ino);
        }
        Ok(!matches!(self.node(ino)?, Node::Unstored(_)))
    }

    /// Handles the release of an open file. Its caller sees no error, so a refusal is kept for the next save to report.
    pub fn release(&mut self, call: &Call, ino: Ino, handle: u64) -> Result<()> {
        let is_unwritten = self.is_unwritten(ino, handle);
        if is_unwritten || (self.drafts.writer(handle).is_some() && self.drafts.writers_of(ino) == 1) {
            let committed = if matches!(self.drafts.state(ino), Some(DraftState::Emptied(_))) {
                self.commit_unwritten(call, ino)
            } else {
                self.commit_or_reject(call, ino, Close::Last)
            };
            if let Err(wait @ Error::NotYet(_)) = committed {
                return Err(wait);
            }
            if let Err(wait @ Error::NotYet(_)) = self.end_refused(call, ino) {
                return Err(wait);
            }
        }
        self.drafts.close(ino, handle);
        Ok(())
    }

    /// Clears up after a draft that will never be committed.
    fn end_refused(&mut self, call: &Call, ino: Ino) -> Result<()> {
        if self.drafts.get(ino).and_then(Draft::refusal).is_none() {
            return Ok(());
        }
        self.withdraw(call, ino)?;
        let Some(draft) = self.drafts.get(ino) else { return Ok(()) };
        let is_creation = draft.is_creation();
        if let DraftState::Rejected(refusal) = &draft.state {
            self.notices.refuse_unnoticed(refusal);
        }
        if is_creation {
            self.abandon(call, ino)?;
        }
        self.effects.stale_inodes.push(ino);
        Ok(())
    }

    /// Removes a new file that was never committed. If it was hiding a stored value, that value shows again.
    fn abandon(&mut self, call: &Call, ino: Ino) -> Result<()> {
        let Some(Node::Unstored(id)) = self.namespace.node(ino) else { return Ok(()) };
        let Some(file) = self.namespace.entries.get(id).cloned() else { return Ok(()) };
        let Some((dir, name)) = file.place.clone() else { return Ok(()) };
        self.transact(call, Allowance::Always, |plan| {
            plan.entries.remove(id);
            Ok(())
        })?;
        if file.is_pending() && file.inherited.replaces && file.shadows.is_none() {
            self.report_loss(call, dir, &name);
        }
        Ok(())
    }

    /// Commits each new file that is unwritten and not open. If it cannot be empty, it is reported and removed.
    pub(crate) fn settle_unfilled(&mut self, call: &Call) -> Result<()> {
        let pending = self.namespace.entries.iter().filter(|(_, file)| file.is_pending() && file.place.is_some());
        let inodes: Vec<Ino> = pending.map(|(id, _)| self.namespace.number(Node::Unstored(id))).collect();
        for ino in inodes {
            if self.drafts.writers_of(ino) > 0 {
                continue;
            }
            match self.commit_content(call, ino, Text::default()) {
                Ok(()) => {}
                Err(wait @ Error::NotYet(_)) => return Err(wait),
                Err(Error::Refused(_)) => {
                    self.notices.refuse_unnoticed(&Refusal::at(self.path(call, ino), Cause::LeftEmpty));
                    self.abandon(call, ino)?;
                }
            }
        }
        Ok(())
    }

    /// The paths of what would be lost at unmount: scratch files, and drafts that were never closed.
    pub(crate) fn leftovers(&self, call: &Call) -> Vec<String> {
        let unstored = self.namespace.entries.iter().map(|(id, _)| Node::Unstored(id));
        let drafts = self.drafts.uncommitted().filter_map(|ino| self.namespace.node(ino));
        let paths: BTreeSet<String> = unstored.chain(drafts).map(|node| self.scene(call).path_of(node)).collect();
        paths.into_iter().filter(|path| !path.is_empty()).collect()
    }
}
