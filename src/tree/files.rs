//! Open files. Writes go to one draft per inode, which enters the store at fsync, at a close that follows a write, or at release.

use std::collections::HashMap;
use std::sync::Arc;

use super::loose::{Creation, What};
use super::node::Node;
use super::target::Target;
use super::{Error, Ino, Result, Tree};
use crate::rdb::Text;
use crate::snapshot::large::Slice;
use crate::text::function;

/// As for any string held in memory.
const MAX_SIZE: u64 = 2 << 30;
/// Content up to this size is judged at the write that completes it; checking more at every write would be quadratic.
const JUDGED_SIZE: usize = 256 << 10;

pub struct Opened {
    /// 0 for a reader that needs no state.
    pub handle: u64,
    /// The kernel must not cache the content.
    pub direct: bool,
    /// What the kernel has cached is still right.
    pub keep_cache: bool,
}

enum State {
    /// As committed, apart from normal form.
    Clean,
    /// Created or emptied on opening, and not written since: a slow command's output may yet come. With the handle that did it.
    Emptied(u64),
    Written,
    /// A close refused it. A later write may still complete it.
    Rejected(i32, String),
    /// A write or fsync failed, which its caller has heard. It is never committed.
    Failed(i32),
}

struct Draft {
    bytes: Arc<Vec<u8>>,
    state: State,
}

#[derive(Default)]
struct Writers {
    count: u32,
    draft: Option<Draft>,
}

enum Handle {
    /// A view as it was at open, so that one reader sees one version.
    Pinned(Text<'static>),
    /// `has_written` lasts until its writes are committed, or it has been told that they never will be.
    Writer { has_written: bool },
}

#[derive(Default)]
pub struct Files {
    writers: HashMap<Ino, Writers>,
    handles: HashMap<u64, Handle>,
    count: u64,
}

impl Files {
    pub fn new_handle(&mut self) -> u64 {
        self.count += 1;
        self.count
    }

    fn add(&mut self, handle: Handle) -> u64 {
        let number = self.new_handle();
        self.handles.insert(number, handle);
        number
    }

    fn draft(&self, ino: Ino) -> Option<&Draft> {
        self.writers.get(&ino)?.draft.as_ref()
    }

    fn set_state(&mut self, ino: Ino, state: State) {
        if let Some(draft) = self.writers.get_mut(&ino).and_then(|writers| writers.draft.as_mut()) {
            draft.state = state;
        }
    }

    pub fn mark_committed(&mut self, ino: Ino) {
        if self.shown_draft(ino).is_some() {
            self.set_state(ino, State::Clean);
        }
    }

    /// The draft, if that is what the file reads as.
    pub fn shown_draft(&self, ino: Ino) -> Option<Text<'static>> {
        let draft = self.draft(ino).filter(|draft| matches!(draft.state, State::Emptied(_) | State::Written));
        draft.map(|draft| Text::Shared(draft.bytes.clone()))
    }

    pub fn draft_size(&self, ino: Ino) -> Option<u64> {
        self.shown_draft(ino).map(|draft| draft.size())
    }

    pub fn has_written_draft(&self, ino: Ino) -> bool {
        self.draft(ino).is_some_and(|draft| matches!(draft.state, State::Written))
    }

    pub fn is_open_for_writing(&self, ino: Ino) -> bool {
        self.writers.contains_key(&ino)
    }

    pub fn drop_clean_draft(&mut self, ino: Ino) {
        self.writers.get_mut(&ino).map(|writers| writers.draft.take_if(|draft| matches!(draft.state, State::Clean)));
    }

    /// The memory in drafts that the store does not share.
    pub fn bytes(&self) -> u64 {
        let drafts = self.writers.values().filter_map(|writers| writers.draft.as_ref());
        drafts.filter(|draft| Arc::strong_count(&draft.bytes) == 1).map(|draft| draft.bytes.len() as u64).sum()
    }
}

impl Tree {
    pub fn open(&mut self, ino: Ino, write: bool, truncate: bool) -> Result<Opened> {
        let node = self.node(ino)?;
        let direct = node.is_derived();
        if !write {
            let pinned = if direct { Some(self.content(node)?) } else { None };
            let handle = pinned.map_or(0, |content| self.files.add(Handle::Pinned(content)));
            return Ok(Opened { handle, direct, keep_cache: !direct && !self.inodes.touched.contains_key(&ino) });
        }
        self.check_writable().and_then(|()| self.target_of(node)).map_err(|error| error.at(|| self.path_of(node)))?;
        let is_placeholder =
            self.inodes.touched.get_mut(&ino).is_some_and(|touched| std::mem::take(&mut touched.is_placeholder));
        let handle = self.files.add(Handle::Writer { has_written: false });
        let writers = self.files.writers.entry(ino).or_default();
        writers.count += 1;
        if truncate || is_placeholder {
            writers.draft = Some(Draft { bytes: Arc::default(), state: State::Emptied(handle) });
            self.inodes.touch(ino);
        }
        Ok(Opened { handle, direct, keep_cache: false })
    }

    pub fn read(&mut self, ino: Ino, handle: u64, offset: u64, len: u32) -> Result<Slice> {
        let content = match self.files.handles.get(&handle) {
            Some(Handle::Pinned(content)) => content.clone(),
            _ => self.current_content(ino)?,
        };
        let read = self.data().values.read(&content, offset, len.into());
        read.map_err(|miss| Error::from(miss).at(|| self.path_of_ino(ino)))
    }

    fn path_of_ino(&self, ino: Ino) -> String {
        self.node(ino).map(|node| self.path_of(node)).unwrap_or_default()
    }

    pub(super) fn current_content(&self, ino: Ino) -> Result<Text<'static>> {
        self.files.shown_draft(ino).map_or_else(|| self.content(self.node(ino)?), Ok)
    }

    /// Makes the draft `size(its length)` bytes long, then lets `fill` write in it.
    fn edit_draft(
        &mut self,
        ino: Ino,
        starts_over: bool,
        size: impl Fn(u64) -> u64,
        fill: impl FnOnce(&mut [u8]),
    ) -> Result<()> {
        self.check_writable()?;
        let (loaded, len) = match self.files.draft(ino) {
            _ if starts_over => (Some(Text::default()), 0),
            Some(Draft { state: State::Failed(errno), .. }) => return Err(Error::plain(*errno)),
            Some(draft) => (None, draft.bytes.len() as u64),
            None => self
                .content(self.node(ino)?)
                .map(|content| (content.size(), content))
                .map(|(len, content)| (Some(content), len))?,
        };
        let size = size(len);
        if size > MAX_SIZE {
            return Err(Error::refused(libc::EFBIG, "a value cannot be larger than 2 GiB"));
        }
        let growth = if loaded.is_some() { size } else { size.saturating_sub(len) };
        if growth > 0 {
            self.check_room(growth)?;
        }
        let loaded = loaded.map(|content| content.load().map(|bytes| Arc::new(bytes.into_owned()))).transpose()?;
        let writers = self.files.writers.get_mut(&ino).ok_or(Error::plain(libc::EBADF))?;
        let draft = writers.draft.get_or_insert_with(|| Draft { bytes: Arc::default(), state: State::Written });
        draft.bytes = loaded.unwrap_or_else(|| std::mem::take(&mut draft.bytes));
        let bytes = Arc::make_mut(&mut draft.bytes);
        bytes.try_reserve((size as usize).saturating_sub(bytes.len())).map_err(|_| Error::plain(libc::ENOMEM))?;
        bytes.resize(size as usize, 0);
        fill(bytes);
        draft.state = State::Written;
        self.inodes.touch(ino);
        Ok(())
    }

    /// Keeps a draft whose write failed from being committed in part.
    fn fail_draft(&mut self, ino: Ino, error: Error) -> Error {
        if let Error::Refused { errno, .. } = error {
            self.files.set_state(ino, State::Failed(errno));
            self.stale.push(ino);
        }
        error.at(|| self.path_of_ino(ino))
    }

    fn note_written(&mut self, handle: u64, written: bool) {
        if let Some(Handle::Writer { has_written }) = self.files.handles.get_mut(&handle) {
            *has_written = written;
        }
    }

    /// With no offset, appends.
    pub fn write(&mut self, ino: Ino, handle: u64, offset: Option<u64>, data: &[u8]) -> Result<()> {
        let end = |len: u64| offset.unwrap_or(len).saturating_add(data.len() as u64);
        let mut is_at_end = false;
        let edited = self.edit_draft(
            ino,
            false,
            |len| end(len).max(len),
            |bytes| {
                let start = offset.map_or(bytes.len() - data.len(), |offset| offset as usize);
                bytes[start..start + data.len()].copy_from_slice(data);
                is_at_end = start + data.len() == bytes.len();
            },
        );
        let judged = edited.and_then(|()| if is_at_end { self.judge(ino) } else { Ok(()) });
        if !matches!(judged, Err(Error::NotYet(_))) {
            self.note_written(handle, judged.is_ok());
        }
        judged.map_err(|error| self.fail_draft(ino, error))
    }

    /// Fails if it can already be known that the draft will be refused.
    fn judge(&mut self, ino: Ino) -> Result<()> {
        let Some(content) = self.files.shown_draft(ino).filter(|draft| draft.size() <= JUDGED_SIZE as u64) else {
            return Ok(());
        };
        let Ok(Some((target, heritage))) = self.target_of(self.node(ino)?) else { return Ok(()) };
        if !self.can_judge(&target, &heritage, &content.load()?) {
            return Ok(());
        }
        let before = self.store.freeze();
        let verdict = self.stage_write(&target, content, &heritage, &mut Vec::new());
        self.store.roll_back(before);
        match verdict {
            Err(refusal @ Error::Refused { .. }) => Err(refusal),
            _ => Ok(()),
        }
    }

    pub(super) fn truncate(&mut self, ino: Ino, size: u64, handle: Option<u64>) -> Result<()> {
        if let Some(handle) = handle.filter(|_| self.files.is_open_for_writing(ino)) {
            // A refused truncation has changed nothing, so the draft stays good.
            self.edit_draft(ino, size == 0, |_| size, |_| {}).map_err(|error| error.at(|| self.path_of_ino(ino)))?;
            self.note_written(handle, true);
            return Ok(());
        }
        let handle = self.open(ino, true, false)?.handle;
        let result = self.truncate(ino, size, Some(handle)).and_then(|()| self.sync_draft(ino));
        self.close(ino, handle);
        result
    }

    /// Enters the draft into the store, or into its scratch file.
    fn commit(&mut self, ino: Ino) -> Result<()> {
        let Some(content) = self.files.shown_draft(ino) else { return Ok(()) };
        let node = self
            .node(ino)
            .map_err(|_| Error::refused(libc::ESTALE, "a file was replaced or reverted while it was being written"))?;
        self.commit_content(ino, node, content).map_err(|error| error.at(|| self.path_of(node)))?;
        self.files.mark_committed(ino);
        self.stale.push(ino);
        Ok(())
    }

    fn creation_of(&self, node: Node) -> Option<Creation> {
        let Node::Loose(id) = node else { return None };
        if let What::Pending(creation) = self.loose.get(id)?.what { Some(creation) } else { None }
    }

    pub(super) fn commit_content(&mut self, ino: Ino, node: Node, content: Text<'static>) -> Result<()> {
        let creation = self.creation_of(node);
        // The temporary file of `sed -i` among the libraries can be told only by its content.
        let is_misnamed_copy = |target: &Target| {
            matches!(target, Target::Function(name) if content.held().and_then(function::library_name) != Some(name))
                && creation.is_some_and(|creation| creation.looks_temporary)
        };
        let Some((target, heritage)) = self.target_of(node)?.filter(|(target, _)| !is_misnamed_copy(target)) else {
            if let Node::Loose(id) = node {
                self.loose.update(id, |loose| loose.what = What::File(content));
            }
            return Ok(());
        };
        self.check_writable()?;
        let written = self.atomically(|tree, outcomes| tree.stage_write(&target, content, &heritage, outcomes))?;
        if let Node::Loose(id) = node {
            self.loose.remove(id);
        }
        self.settle(&written, creation.is_some_and(|creation| creation.exclusive));
        if written.node != node {
            self.stale.extend(self.inodes.rebind(ino, written.node));
        }
        Ok(())
    }

    /// A close.
    pub fn flush(&mut self, ino: Ino, handle: u64) -> Result<()> {
        if !matches!(self.files.handles.get(&handle), Some(Handle::Writer { has_written: true })) {
            return Ok(());
        }
        let result = match self.files.draft(ino).map(|draft| &draft.state) {
            Some(State::Written) => self.commit(ino).inspect_err(|error| self.reject(ino, error)),
            Some(&State::Failed(errno)) => {
                let why = format!("{}: another writer's failure also ended this one's edit", self.path_of_ino(ino));
                self.notices.refuse_unnoticed(&why);
                Err(Error::plain(errno))
            }
            _ => Ok(()),
        };
        if !matches!(result, Err(Error::NotYet(_))) {
            self.note_written(handle, false);
        }
        result
    }

    fn reject(&mut self, ino: Ino, error: &Error) {
        if let Error::Refused { errno, why } = error {
            self.files.set_state(ino, State::Rejected(*errno, why.clone().unwrap_or_default()));
            self.stale.push(ino);
        }
    }

    /// Commits the draft for a caller who will hear of a failure.
    pub(super) fn sync_draft(&mut self, ino: Ino) -> Result<()> {
        let result = match self.files.draft(ino).map(|draft| &draft.state) {
            Some(State::Failed(errno)) => return Err(Error::plain(*errno)),
            Some(State::Rejected(errno, why)) => Err(Error::refused(*errno, why)),
            _ => self.commit(ino),
        };
        if let Err(Error::Refused { errno, .. }) = result {
            self.files.set_state(ino, State::Failed(errno));
            self.stale.push(ino);
        }
        result
    }

    /// Commits the draft, and returns whether the file is data, which an fsync must save.
    pub fn fsync(&mut self, ino: Ino, handle: u64) -> Result<bool> {
        // Someone else's fsync must not commit what a writer has only emptied so far.
        if matches!(self.files.handles.get(&handle), Some(Handle::Writer { .. })) || self.files.has_written_draft(ino) {
            let synced = self.sync_draft(ino);
            if !matches!(synced, Err(Error::NotYet(_))) {
                self.note_written(handle, false);
            }
            synced?;
        }
        Ok(!matches!(self.node(ino)?, Node::Loose(_)))
    }

    /// The last close of an open file. It cannot fail, so a refusal is kept for the next save to report.
    pub fn release(&mut self, ino: Ino, handle: u64) -> Result<()> {
        let is_writer = matches!(self.files.handles.get(&handle), Some(Handle::Writer { .. }));
        let has_emptied =
            matches!(self.files.draft(ino), Some(Draft { state: State::Emptied(by), .. }) if *by == handle);
        if has_emptied || (is_writer && self.files.writers.get(&ino).is_some_and(|writers| writers.count == 1)) {
            self.commit_last(ino)?;
        }
        self.close(ino, handle);
        Ok(())
    }

    fn commit_last(&mut self, ino: Ino) -> Result<()> {
        let pending = self.inodes.node(ino).filter(|node| self.creation_of(*node).is_some());
        let is_unwritten = matches!(self.files.draft(ino), Some(Draft { state: State::Emptied(_), .. }));
        match self.commit(ino) {
            Err(wait @ Error::NotYet(_)) => return Err(wait),
            // An empty new file may be vim's probe, or be filled next. It stays, and is reported if it lasts.
            Err(_) if is_unwritten && pending.is_some() => return Ok(()),
            Err(error) => self.reject(ino, &error),
            Ok(()) => {}
        }
        match self.files.draft(ino).map(|draft| &draft.state) {
            Some(State::Rejected(_, why)) => self.notices.refuse_unnoticed(why),
            Some(State::Failed(_)) => {}
            _ => return Ok(()),
        }
        if let Some(Node::Loose(id)) = pending {
            self.abandon(id);
        }
        self.stale.push(ino);
        Ok(())
    }

    fn close(&mut self, ino: Ino, handle: u64) {
        if let Some(Handle::Writer { .. }) = self.files.handles.remove(&handle)
            && let Some(writers) = self.files.writers.get_mut(&ino)
        {
            writers.count -= 1;
            if writers.count == 0 {
                self.files.writers.remove(&ino);
            }
        }
    }

    /// The kernel has dropped an inode, so a removed file's content is no longer needed.
    pub fn forget(&mut self, ino: Ino) {
        if let Some(node @ Node::Loose(id)) = self.inodes.node(ino)
            && self.loose.get(id).is_some_and(|loose| loose.place.is_none())
            && !self.files.is_open_for_writing(ino)
        {
            self.loose.remove(id);
            self.inodes.release(node);
        }
    }

    /// Refuses, once, each new file that was closed empty where empty content is not valid.
    pub fn refuse_unfilled(&mut self) {
        let unfilled =
            self.loose.iter().filter(|(_, loose)| matches!(loose.what, What::Pending(_)) && loose.place.is_some());
        for id in unfilled.map(|entry| entry.0).collect::<Vec<_>>() {
            let node = Node::Loose(id);
            if !self.inodes.known(node).is_some_and(|ino| self.files.is_open_for_writing(ino)) {
                self.notices
                    .refuse_unnoticed(&format!("{}: it was left empty, which is not valid there", self.path_of(node)));
                self.abandon(id);
            }
        }
    }

    /// The paths of what would be lost at unmount: scratch files, and drafts that were never closed.
    pub fn leftovers(&self) -> Vec<String> {
        let loose = self.loose.iter().filter(|(_, loose)| loose.place.is_some()).map(|(id, _)| Node::Loose(id));
        let drafts = self
            .files
            .writers
            .keys()
            .filter(|ino| self.files.shown_draft(**ino).is_some())
            .filter_map(|ino| self.inodes.node(*ino));
        let paths: std::collections::BTreeSet<String> = loose.chain(drafts).map(|node| self.path_of(node)).collect();
        paths.into_iter().filter(|path| !path.is_empty()).collect()
    }
}
