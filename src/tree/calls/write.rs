//! Writing to a draft, and truncating.

use std::ops::Range;
use std::sync::Arc;

use super::commit::write_file;
use crate::rdb::Text;
use crate::rdb::pages::{PAGE, Pages};
use crate::store::key::LONG;
use crate::tree::budget::Allowance;
use crate::tree::call::SlowWork;
use crate::tree::drafts::{Draft, DraftState};
use crate::tree::node::Node;
use crate::tree::plan::Plan;
use crate::tree::views::newline;
use crate::tree::{Call, Cause, Error, Ino, Refusal, Result, Tree, is_same_process};

/// The largest size of a draft, which is the limit for any string that is held in memory.
const MAX_SIZE: u64 = 2 << 30;

fn allowance_for(size: u64) -> Result<Allowance> {
    match size {
        ..=LONG => Ok(Allowance::Limit),
        _ if size <= MAX_SIZE => Ok(Allowance::LimitForLarge),
        _ => Err(Cause::TooLarge.into()),
    }
}

impl Tree {
    /// Writes to a file that is open with `O_APPEND`. The kernel sends the size that it knows as the offset. That size
    /// may be out of date, or be that of the normalised value. Only an offset that cannot be such a size means
    /// `RWF_NOAPPEND`.
    pub(crate) fn append(&mut self, call: &Call, ino: Ino, handle: u64, offset: u64, data: &[u8]) -> Result<()> {
        let scene = self.scene(call);
        let size = self.node(ino).and_then(|node| scene.current_content(node)).map(|content| content.size());
        let size = match size {
            Err(wait @ Error::NotYet(_)) => return Err(wait),
            size => size.ok(),
        };
        // The size of an untouched stored file has never changed, so it is the size that the kernel knows.
        if let Some(size) = size
            && self.namespace.attributes.get(ino).is_none()
            && self.node(ino).is_ok_and(Node::is_data)
        {
            self.namespace.attributes.edit(ino).known_size.note_told(size);
        }
        let is_at_end = size == Some(offset)
            || self.drafts.is_rewritten(ino)
            || self.namespace.attributes.get(ino).is_none_or(|own| own.known_size.may_be(offset));
        self.write(call, ino, handle, (!is_at_end).then_some(offset), data)?;
        if is_at_end {
            self.namespace.attributes.edit(ino).known_size.note_append(offset.saturating_add(data.len() as u64));
        }
        Ok(())
    }

    /// Writes pages that were changed through a mapping. They hold old bytes beside the new ones, so they would undo an edit
    /// that has come through another path.
    pub(crate) fn write_mapped(&mut self, call: &Call, ino: Ino, handle: u64, offset: u64, data: &[u8]) -> Result<()> {
        if self.drafts.is_rewritten(ino) {
            let refusal = Refusal::at(self.path(call, ino), Cause::ChangedMeanwhile);
            self.notices.refuse_unnoticed(&refusal);
            return Err(Error::Refused(refusal));
        }
        self.write(call, ino, handle, Some(offset), data)
    }

    /// Writes to a file's draft at an offset, or with `None` at its end.
    pub fn write(&mut self, call: &Call, ino: Ino, handle: u64, offset: Option<u64>, data: &[u8]) -> Result<()> {
        self.drafts.writer(handle).ok_or(Cause::NotOpen)?;
        let written = self.write_draft(call, ino, offset, data);
        if matches!(written, Err(Error::NotYet(_))) {
            return written;
        }
        // An edit through another path also loses the earlier, successful writes, so the close must still report it.
        let is_overtaken = written.as_ref().is_err_and(|error| {
            error.refusal().is_some_and(|refusal| matches!(refusal.cause, Cause::ChangedMeanwhile))
        });
        if !is_overtaken {
            self.drafts.set_written(handle, written.is_ok());
        }
        written.map_err(|error| self.fail_draft(call, ino, error))
    }

    fn write_draft(&mut self, call: &Call, ino: Ino, offset: Option<u64>, data: &[u8]) -> Result<()> {
        let is_first = self.drafts.get(ino).is_none();
        self.start_draft(call, ino, offset)?;
        let draft = self.draft_mut(ino)?;
        let size = draft.pages.size();
        // Appending does not replace the value, so `newline=auto` must leave the result alone.
        draft.is_exact |= is_first && offset.is_none_or(|offset| offset >= size && size > 0);
        let start = offset.unwrap_or(size);
        let range = start..start.saturating_add(data.len() as u64);
        self.make_room_in_draft(call, ino, range.clone())?;
        let draft = self.draft_mut(ino)?;
        Arc::make_mut(&mut draft.pages).write(start, data)?;
        draft.state = DraftState::Written;
        let own = self.namespace.attributes.touch(ino);
        if offset.is_some() {
            own.known_size.note_write(range.end);
        }
        if range.end >= size { self.prevalidate(call, ino) } else { Ok(()) }
    }

    fn draft_mut(&mut self, ino: Ino) -> Result<&mut Draft> {
        self.drafts.get_mut(ino).ok_or(Cause::NotOpen.into())
    }

    /// Makes sure that the file has a writable draft. `edited_at` is the offset of the coming edit, or `None` for the
    /// end.
    fn start_draft(&mut self, call: &Call, ino: Ino, edited_at: Option<u64>) -> Result<()> {
        self.check_writable()?;
        match self.drafts.state(ino) {
            Some(DraftState::Failed(refusal)) => Err(Error::Refused(refusal.clone())),
            Some(DraftState::Rejected(_)) if self.drafts.is_rewritten(ino) => Err(Cause::ChangedMeanwhile.into()),
            Some(_) => Ok(()),
            None => {
                let mut pages = self.load(call, ino, u64::MAX)?;
                self.restore_newline(call, ino, &mut pages, edited_at)?;
                self.drafts.set(ino, Draft::committed(pages));
                Ok(())
            }
        }
    }

    /// Puts back the newline that `newline=auto` has dropped, if the next write goes after the end of the value.
    fn restore_newline(&self, call: &Call, ino: Ino, pages: &mut Arc<Pages>, edited_at: Option<u64>) -> Result<()> {
        let end = pages.size();
        if edited_at.is_none_or(|offset| offset > end)
            && let Some(dropped) = newline::dropped_from(self.scene(call), self.node(ino)?)?
        {
            Arc::make_mut(pages).write(end, dropped.ending)?;
        }
        Ok(())
    }

    /// Loads a file's content into pages. Only the first `needed` bytes are certain to be there.
    fn load(&mut self, call: &Call, ino: Ino, needed: u64) -> Result<Arc<Pages>> {
        let meter = self.data().meter.clone();
        if needed == 0 {
            return Ok(Arc::new(Pages::new(&meter)));
        }
        let content = self.scene(call).current_content(self.node(ino)?)?;
        if let Text::Paged(pages) = content {
            return Ok(pages);
        }
        let (size, job) = (content.size().min(needed), SlowWork::Load(content.clone()));
        if !call.has_done(&job) {
            self.make_room(call, allowance_for(size)?, size)?;
        }
        call.work(content.size() > LONG, job, move || Pages::of_start(&content, size, &meter))
    }

    fn make_room_in_draft(&mut self, call: &Call, ino: Ino, range: Range<u64>) -> Result<()> {
        let pages = &self.draft_mut(ino)?.pages;
        let (allowance, cost) = (allowance_for(pages.size().max(range.end))?, pages.cost_of(range));
        self.make_room(call, allowance, cost)
    }

    /// Fails a write if the draft is already certain to be refused, because shells ignore errors from `close`.
    fn prevalidate(&self, call: &Call, ino: Ino) -> Result<()> {
        // Checking more than a page at every write would be quadratic.
        let Some(content) = self.drafts.shown(ino).filter(|draft| draft.size() <= PAGE) else { return Ok(()) };
        let scene = self.scene(call);
        let verdict = self.node(ino).and_then(|node| {
            let Some(target) = scene.target_of(node)? else { return Ok(()) };
            let inherited = scene.inherited(node)?;
            if target.view.is_decided(scene, &target, &inherited, &content.load()?) {
                Plan::new(self, call).write(&target, content.clone(), &inherited)?;
            }
            Ok(())
        });
        match verdict {
            Err(Error::Refused(refusal)) if !matches!(refusal.cause, Cause::Gone) => Err(Error::Refused(refusal)),
            // Do not wait here, as a retry would repeat the write. The close checks the draft again.
            _ => Ok(()),
        }
    }

    pub(super) fn truncate(&mut self, call: &Call, ino: Ino, size: u64, handle: Option<u64>) -> Result<()> {
        let Some(handle) = handle.filter(|handle| self.drafts.writer(*handle).is_some()) else {
            return self.truncate_by_path(call, ino, size).map_err(|error| error.at(|| self.path(call, ino)));
        };
        let is_own_draft = self.drafts.writer(handle).is_some_and(|writer| writer.has_written)
            || matches!(self.drafts.state(ino), Some(DraftState::Emptied(_)));
        match self.resize_draft(call, ino, size) {
            Ok(()) => {
                self.drafts.set_written(handle, true);
                Ok(())
            }
            // The truncation was part of writing the file, as when `cp` makes a hole, so the draft is now incomplete.
            Err(error @ Error::Refused(_)) if is_own_draft => {
                self.drafts.set_written(handle, false);
                Err(self.fail_draft(call, ino, error))
            }
            Err(error) => Err(error.at(|| self.path(call, ino))),
        }
    }

    fn resize_draft(&mut self, call: &Call, ino: Ino, size: u64) -> Result<()> {
        allowance_for(size)?;
        if size == 0 {
            self.empty_draft(ino, DraftState::Written);
        } else {
            self.start_draft(call, ino, Some(size))?;
            let old = self.draft_mut(ino)?.pages.size();
            if size > old {
                self.make_room_in_draft(call, ino, old..size)?;
            }
            let draft = self.draft_mut(ino)?;
            Arc::make_mut(&mut draft.pages).resize(size)?;
            // Keep exactly the size that the writer chose, unless it has just written and is cutting off the old
            // value's tail.
            draft.is_exact |= matches!(draft.state, DraftState::Committed);
            draft.state = DraftState::Written;
        }
        self.namespace.attributes.touch(ino);
        Ok(())
    }

    /// Restores the newline that a close has dropped, when the writer then sets the file's time and so shows that the
    /// file is a copy. Python's `shutil.copy2` works in that order.
    pub(super) fn restore_newline_of_copy(&mut self, call: &Call, ino: Ino) -> Result<()> {
        let node = self.node(ino)?;
        let dropped = newline::dropped_from(self.scene(call), node)?;
        if !dropped.is_some_and(|dropped| is_same_process(dropped.writer, call.caller.pid)) {
            return Ok(());
        }
        let mut pages = self.load(call, ino, u64::MAX)?;
        self.restore_newline(call, ino, &mut pages, None)?;
        self.commit_exactly(call, node, pages)
    }

    fn commit_exactly(&mut self, call: &Call, node: Node, pages: Arc<Pages>) -> Result<()> {
        self.transact(call, Allowance::Reserve, |plan| write_file(plan, node, Text::Paged(pages), true))?;
        Ok(())
    }

    /// Truncates a file without an open handle. No close follows, so this commits at once.
    fn truncate_by_path(&mut self, call: &Call, ino: Ino, size: u64) -> Result<()> {
        let allowance = allowance_for(size)?;
        self.scene(call).target_of(self.node(ino)?)?;
        let mut pages = self.load(call, ino, size)?;
        self.make_room(call, allowance, size.saturating_sub(pages.size()))?;
        self.restore_newline(call, ino, &mut pages, Some(size))?;
        Arc::make_mut(&mut pages).resize(size)?;
        self.commit_exactly(call, self.node(ino)?, pages.clone())?;
        self.drafts.set(ino, Draft::committed(pages));
        self.namespace.attributes.touch(ino);
        Ok(())
    }
}
