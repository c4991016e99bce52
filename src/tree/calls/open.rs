//! Opening and reading files.

use crate::index::large::SharedBytes;
use crate::tree::drafts::{Draft, DraftOrigin, DraftState};
use crate::tree::node::Node;
use crate::tree::{Call, Error, Ino, Result, Tree};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OpenMode {
    Read,
    Write,
    Truncate,
    Create,
}

pub struct OpenReply {
    /// The file handle, which is 0 for a reader that needs no state.
    pub handle: u64,
    /// Whether the kernel must bypass its page cache.
    pub(crate) direct: bool,
    /// Whether the content that the kernel has cached is still valid.
    pub(crate) keep_cache: bool,
    /// Whether the content tends to change behind the kernel. A read through its cache that meets such a change can
    /// return one value at the size of another, so the cache should be bypassed if that is possible.
    pub(crate) is_volatile: bool,
}

impl Tree {
    pub fn open(&mut self, call: &Call, ino: Ino, access: OpenMode) -> Result<OpenReply> {
        let node = self.node(ino)?;
        let at_path = |error: Error| error.at(|| self.scene(call).path_of(node));
        if access != OpenMode::Read {
            self.check_writable().map_err(at_path)?;
            self.scene(call).target_of(node).map_err(at_path)?;
            let handle = self.open_writer(call, ino, access);
            return Ok(OpenReply { handle, direct: node.is_derived(), keep_cache: false, is_volatile: false });
        }
        if node.is_derived() {
            let content = self.scene(call).content(node).map_err(at_path)?;
            return Ok(OpenReply {
                handle: self.drafts.pin(content),
                direct: true,
                keep_cache: false,
                is_volatile: false,
            });
        }
        let own = self.namespace.attributes.get(ino);
        Ok(OpenReply {
            handle: 0,
            direct: false,
            keep_cache: own.is_none(),
            is_volatile: own.is_some_and(|own| own.is_rewritten),
        })
    }

    pub(super) fn open_writer(&mut self, call: &Call, ino: Ino, access: OpenMode) -> u64 {
        let is_unfilled = self.is_pending(ino) && self.drafts.get(ino).is_none();
        let is_placeholder = self.namespace.attributes.get(ino).is_some_and(|own| own.is_placeholder);
        let handle = self.drafts.open(ino, call.caller.pid);
        if access == OpenMode::Create || is_unfilled {
            self.drafts
                .set(ino, Draft::empty(&self.store.data().meter, DraftState::Emptied(handle), DraftOrigin::Creation));
        } else if access == OpenMode::Truncate || is_placeholder {
            self.empty_draft(ino, DraftState::Emptied(handle));
            self.namespace.attributes.edit(ino).is_placeholder = false;
        }
        handle
    }

    /// Replaces a file's draft with an empty one.
    pub(super) fn empty_draft(&mut self, ino: Ino, state: DraftState) {
        let origin = if self.drafts.get(ino).is_some_and(Draft::is_creation) {
            DraftOrigin::Creation
        } else {
            DraftOrigin::Truncation
        };
        self.drafts.set(ino, Draft::empty(&self.store.data().meter, state, origin));
        self.namespace.attributes.touch(ino).known_size.note_told(0);
    }

    pub(super) fn is_pending(&self, ino: Ino) -> bool {
        let Some(Node::Unstored(id)) = self.namespace.node(ino) else { return false };
        self.namespace.entries.get(id).is_some_and(|unstored| unstored.is_pending())
    }

    pub fn read(&self, call: &Call, ino: Ino, handle: u64, offset: u64, len: u32) -> Result<SharedBytes> {
        let content = match self.drafts.pinned(handle) {
            Some(content) => content.clone(),
            None => self.scene(call).current_content(self.node(ino)?)?,
        };
        let read = self.data().values.read(&content, offset, len.into());
        read.map_err(|blocked| Error::from(blocked).at(|| self.path(call, ino)))
    }
}
