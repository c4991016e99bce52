//! Open files, and replacements under way.
//!
//! Writes go to one draft per inode, and the store does not see them until the draft is committed.
//! `docs/architecture.md` has a diagram of a draft's states.

mod draft;
pub(crate) mod recent;

use std::collections::HashMap;

use super::{Cause, Ino, Refusal};
use crate::rdb::Text;
use crate::store::KeyChange;
pub(crate) use draft::{Draft, DraftOrigin, DraftState};

/// The memory that an open file takes in the tables.
const HANDLE_BYTES: u64 = 256;

pub(crate) struct WriteHandle {
    /// The thread that opened the file.
    pub(crate) opener: u32,
    /// Whether the handle has writes that have been neither committed nor reported to it as lost.
    pub(crate) has_written: bool,
}

enum Handle {
    /// A reader of a view, with the content at the time of opening, so that it sees a single version.
    Pinned(Text<'static>),
    Writer(WriteHandle),
}

#[derive(Default)]
struct OpenFile {
    writers: u32,
    draft: Option<Draft>,
    /// Whether the file has been changed through another path since it was opened.
    is_rewritten: bool,
}

#[derive(Default)]
pub(crate) struct Drafts {
    files: HashMap<Ino, OpenFile>,
    handles: HashMap<u64, Handle>,
    /// The last handle given out. Handles start at 1, and 0 stands for a reader that needs no state.
    handle_count: u64,
    pub(crate) recent: recent::RecentUnlinks,
}

impl Drafts {
    fn add(&mut self, handle: Handle) -> u64 {
        self.handle_count += 1;
        self.handles.insert(self.handle_count, handle);
        self.handle_count
    }

    pub(crate) fn pin(&mut self, content: Text<'static>) -> u64 {
        self.add(Handle::Pinned(content))
    }

    pub(crate) fn pinned(&self, handle: u64) -> Option<&Text<'static>> {
        match self.handles.get(&handle)? {
            Handle::Pinned(content) => Some(content),
            Handle::Writer(_) => None,
        }
    }

    pub(crate) fn open(&mut self, ino: Ino, opener: u32) -> u64 {
        self.files.entry(ino).or_default().writers += 1;
        self.add(Handle::Writer(WriteHandle { opener, has_written: false }))
    }

    pub(crate) fn close(&mut self, ino: Ino, handle: u64) {
        if let Some(Handle::Writer(_)) = self.handles.remove(&handle)
            && let Some(file) = self.files.get_mut(&ino)
        {
            file.writers -= 1;
            if file.writers == 0 {
                self.files.remove(&ino);
            }
        }
    }

    pub(crate) fn writer(&self, handle: u64) -> Option<&WriteHandle> {
        match self.handles.get(&handle)? {
            Handle::Writer(writer) => Some(writer),
            Handle::Pinned(_) => None,
        }
    }

    pub(crate) fn set_written(&mut self, handle: u64, has_written: bool) {
        if let Some(Handle::Writer(writer)) = self.handles.get_mut(&handle) {
            writer.has_written = has_written;
        }
    }

    pub(crate) fn writers_of(&self, ino: Ino) -> u32 {
        self.files.get(&ino).map_or(0, |file| file.writers)
    }

    /// Whether an open file was changed through another path, so that the size which the kernel knows may be anything.
    pub(crate) fn is_rewritten(&self, ino: Ino) -> bool {
        self.files.get(&ino).is_some_and(|file| file.is_rewritten)
    }

    pub(crate) fn get(&self, ino: Ino) -> Option<&Draft> {
        self.files.get(&ino)?.draft.as_ref()
    }

    pub(crate) fn get_mut(&mut self, ino: Ino) -> Option<&mut Draft> {
        self.files.get_mut(&ino)?.draft.as_mut()
    }

    pub(crate) fn state(&self, ino: Ino) -> Option<&DraftState> {
        self.get(ino).map(|draft| &draft.state)
    }

    /// Sets a file's draft, unless the file is not open for writing.
    pub(crate) fn set(&mut self, ino: Ino, draft: Draft) {
        if let Some(file) = self.files.get_mut(&ino) {
            file.draft = Some(draft);
        }
    }

    /// The draft's content if it is uncommitted, in which case reads of the file return it.
    #[inline]
    pub(crate) fn shown(&self, ino: Ino) -> Option<Text<'static>> {
        self.get(ino).filter(|draft| draft.is_uncommitted()).map(Draft::content)
    }

    pub(crate) fn uncommitted(&self) -> impl Iterator<Item = Ino> {
        self.files.keys().copied().filter(|ino| self.get(*ino).is_some_and(Draft::is_uncommitted))
    }

    /// Drops what a commit has made out of date. `rewritten` are the files that changed through another path.
    pub(crate) fn follow(&mut self, changes: &[KeyChange], rewritten: &[Ino]) {
        for ino in rewritten {
            let Some(file) = self.files.get_mut(ino) else { continue };
            file.is_rewritten = true;
            file.draft.take_if(|draft| matches!(draft.state, DraftState::Committed));
            // Committing this draft would silently undo the other edit.
            if let Some(draft) = file.draft.as_mut().filter(|draft| matches!(draft.state, DraftState::Written)) {
                draft.state = DraftState::Failed(Refusal { cause: Cause::ChangedMeanwhile, path: None });
                draft.origin = DraftOrigin::Edit;
            }
        }
        for change in changes {
            self.recent.follow(change);
        }
    }

    /// The memory that open files and recent removals take, not counting pages.
    pub(crate) fn bytes(&self) -> u64 {
        self.files.len() as u64 * HANDLE_BYTES + self.recent.bytes()
    }
}
