//! The driver without a mount. It stands in for the kernel, and drives the journal as `mount/saver.rs` does.

use std::collections::BTreeMap;
use std::fs;
use std::sync::Arc;

use rdbfs::output::disk::Stamp;
use rdbfs::rdb::pages::Pages;
use rdbfs::store::journal::{Journal, JournalHeader, Original};
use rdbfs::store::{Frozen, Store};
use rdbfs::text::time;
use rdbfs::tree::{self, AttrChange, Call, Close, Existence, FileKind, Ino, Newline, OpenMode, Tree};

use super::driver::{By, Disk, Driver, EXPIRES, Files, Handle, MAX_OVERLAY, Open, Outcome, Stat};
use super::recovery;
use crate::support::offline::{Offline, file_of, store_of};

/// No process has so high a number.
const FIRST_COMMAND: u32 = u32::MAX / 2;

pub fn tree_of(store: Store) -> Offline {
    let options = tree::TreeOptions { newline: Newline::Raw, max_overlay: MAX_OVERLAY, ..Default::default() };
    Offline { tree: Tree::new(store, options) }
}

impl Files for Offline {
    fn stat(&mut self, path: &str) -> Outcome<Stat> {
        let attr = Offline::stat(self, path)?;
        Ok(Stat { is_dir: attr.kind == FileKind::Dir, size: attr.size, modified: attr.modified })
    }

    fn read(&mut self, path: &str) -> Outcome<Vec<u8>> {
        let ino = Offline::stat(self, path)?.ino;
        Offline::read(self, ino)
    }

    fn list(&mut self, path: &str) -> Outcome<Vec<String>> {
        let ino = Offline::stat(self, path)?.ino;
        Ok(Offline::list(self, ino)?.into_iter().map(|entry| entry.0).collect())
    }

    fn expiry(&mut self, path: &str) -> Outcome<Option<i64>> {
        let ino = Offline::stat(self, path)?.ino;
        match self.call(|tree, call| tree.getxattr(call, ino, EXPIRES.as_bytes())) {
            Ok(text) => Ok(time::parse(&text, 0).unwrap()),
            Err(libc::ENODATA) => Ok(None),
            Err(errno) => Err(errno),
        }
    }
}

/// It takes a step with each edit, so that edits and crashes fall into each of its stages.
struct BackgroundSave {
    frozen: Frozen,
    file: Vec<u8>,
    checksum: u64,
    is_sealed: bool,
}

pub struct Unmounted {
    files: Offline,
    journal: Arc<Journal>,
    state: tempfile::TempDir,
    original: Vec<u8>,
    dump: Vec<u8>,
    save: Option<BackgroundSave>,
    open_files: BTreeMap<Handle, Ino>,
    ballast: Option<Pages>,
    last_command: u32,
}

impl Unmounted {
    pub fn new(dump: Vec<u8>) -> Self {
        let (mut store, state) = (store_of(dump.clone()).unwrap(), recovery::scratch_dir());
        rdbfs::index::blocking(|| store.data().snapshot.ending()).unwrap();
        let header = JournalHeader {
            dump: "dump.rdb".into(),
            output: "dump.rdb".into(),
            mount_point: "m".into(),
            backup: false,
            format: store.data().format(),
            original: Original::default(),
        };
        let journal =
            Arc::new(Journal::new(header, store.data(), Some(state.path().join("dump.journal")), Default::default()));
        store.set_journal(journal.clone());
        let (files, original) = (tree_of(store), dump.clone());
        Self {
            files,
            journal,
            state,
            original,
            dump,
            save: None,
            open_files: BTreeMap::new(),
            ballast: None,
            last_command: FIRST_COMMAND,
        }
    }

    fn edit<T>(&mut self, by: By, operation: impl FnMut(&mut Tree, &Call) -> tree::Result<T>) -> Outcome<T> {
        self.last_command += 1;
        let pid = if by == By::Writer { std::process::id() } else { self.last_command };
        let outcome = self.files.call_by(pid, operation);
        if self.files.tree.take_effects().has_edited {
            if !self.journal.try_flush() {
                self.journal.flush();
            }
            self.advance_save();
        }
        assert_eq!(self.journal.take_warnings(), [""; 0]);
        outcome
    }

    fn advance_save(&mut self) {
        let Some(save) = self.save.take() else { return };
        if save.is_sealed {
            self.files.tree.mark_saved(save.frozen);
            self.journal.end_save(Some(save.checksum));
            self.dump = save.file;
        } else {
            self.journal.seal_save(save.checksum, Stamp::default());
            self.save = Some(BackgroundSave { is_sealed: true, ..save });
        }
    }

    fn finish_save(&mut self) {
        while self.save.is_some() {
            self.advance_save();
        }
    }

    fn restart(&mut self, dump: Vec<u8>) -> Vec<u8> {
        *self = Self::new(dump.clone());
        dump
    }
}

impl Files for Unmounted {
    fn stat(&mut self, path: &str) -> Outcome<Stat> {
        Files::stat(&mut self.files, path)
    }

    fn read(&mut self, path: &str) -> Outcome<Vec<u8>> {
        Files::read(&mut self.files, path)
    }

    fn list(&mut self, path: &str) -> Outcome<Vec<String>> {
        Files::list(&mut self.files, path)
    }

    fn expiry(&mut self, path: &str) -> Outcome<Option<i64>> {
        self.files.expiry(path)
    }
}

impl Driver for Unmounted {
    fn open(&mut self, path: &str, how: Open) -> Outcome<Handle> {
        let (dir, name) = self.files.place(path)?;
        let (ino, opened) = match self.files.stat(path) {
            Ok(_) if how == Open::Exclusive => return Err(libc::EEXIST),
            Ok(found) if found.kind == FileKind::Dir => return Err(libc::EISDIR),
            Ok(found) => {
                let access = if how == Open::Append { OpenMode::Write } else { OpenMode::Truncate };
                (found.ino, self.edit(By::Writer, |tree, call| tree.open(call, found.ino, access))?)
            }
            Err(_) => {
                let is_exclusive = how == Open::Exclusive;
                let (attr, opened) =
                    self.edit(By::Writer, |tree, call| tree.create(call, dir, name, 0o644, is_exclusive))?;
                (attr.ino, opened)
            }
        };
        self.open_files.insert(opened.handle, ino);
        Ok(opened.handle)
    }

    fn write(&mut self, file: Handle, bytes: &[u8]) -> Outcome<()> {
        let ino = self.open_files[&file];
        self.edit(By::Writer, |tree, call| tree.write(call, ino, file, None, bytes))
    }

    fn resize(&mut self, file: Handle, size: u64) -> Outcome<()> {
        let ino = self.open_files[&file];
        let change = AttrChange { size: Some(size), handle: Some(file), ..AttrChange::default() };
        self.edit(By::Writer, |tree, call| tree.setattr(call, ino, change)).map(drop)
    }

    fn fsync(&mut self, file: Handle) -> Outcome<()> {
        let ino = self.open_files[&file];
        self.edit(By::Writer, |tree, call| tree.fsync(call, ino, file)).map(drop)
    }

    fn close_copy(&mut self, file: Handle) -> Outcome<()> {
        let ino = self.open_files[&file];
        self.edit(By::Writer, |tree, call| tree.flush(call, ino, file, Close::MayBeFollowed))
    }

    fn close(&mut self, file: Handle) -> Outcome<()> {
        let ino = self.open_files.remove(&file).unwrap();
        let closed = self.edit(By::Writer, |tree, call| tree.flush(call, ino, file, Close::Last));
        self.edit(By::Writer, |tree, call| tree.release(call, ino, file)).unwrap();
        closed
    }

    fn truncate(&mut self, path: &str, size: u64) -> Outcome<()> {
        let ino = self.files.stat(path)?.ino;
        let change = AttrChange { size: Some(size), ..AttrChange::default() };
        self.edit(By::Writer, |tree, call| tree.setattr(call, ino, change)).map(drop)
    }

    fn mkdir(&mut self, path: &str) -> Outcome<()> {
        let (dir, name) = self.files.place(path)?;
        self.edit(By::Writer, |tree, call| tree.mkdir(call, dir, name, 0o755)).map(drop)
    }

    fn rmdir(&mut self, path: &str) -> Outcome<()> {
        let (dir, name) = self.files.place(path)?;
        self.edit(By::Command, |tree, call| tree.rmdir(call, dir, name))
    }

    fn unlink(&mut self, path: &str, by: By) -> Outcome<()> {
        let (dir, name) = self.files.place(path)?;
        self.edit(by, |tree, call| tree.unlink(call, dir, name))
    }

    fn rename(&mut self, from: &str, to: &str, by: By) -> Outcome<()> {
        let (from, to) = (self.files.place(from)?, self.files.place(to)?);
        self.edit(by, |tree, call| tree.rename(call, from, to, true))
    }

    fn set_expiry(&mut self, path: &str, ms: i64) -> Outcome<()> {
        let (ino, text) = (self.files.stat(path)?.ino, format!("@{ms}"));
        self.edit(By::Writer, |tree, call| {
            tree.setxattr(call, ino, EXPIRES.as_bytes(), text.as_bytes(), Existence::Either)
        })
    }

    fn revert(&mut self, path: &str) -> Outcome<()> {
        let parts: Vec<Vec<u8>> = path.split_terminator('/').map(Into::into).collect();
        self.edit(By::Command, |tree, call| tree.revert(call, &parts)).map(drop)
    }

    /// Pages count toward the limit whoever holds them.
    fn fill_overlay(&mut self, room: i64) {
        self.files.tree.tidy();
        let size = MAX_OVERLAY as i64 - self.files.tree.bytes_used() as i64 - room;
        let mut pages = Pages::new(&self.files.tree.data().meter);
        pages.write(0, &vec![0; size.max(0) as usize]).unwrap();
        self.ballast = Some(pages);
    }

    fn free_overlay(&mut self) {
        self.ballast = None;
    }

    fn save(&mut self) -> Vec<u8> {
        self.finish_save();
        let frozen = self.files.tree.store().begin_save();
        if !frozen.has_changes() {
            self.files.tree.mark_saved(frozen);
            self.journal.end_save(None);
            return self.dump.clone();
        }
        let (file, checksum) = file_of(&frozen.data);
        self.save = Some(BackgroundSave { frozen, file: file.clone(), checksum, is_sealed: false });
        file
    }

    fn disk(&mut self) -> Disk {
        let mut dumps = vec![self.original.clone(), self.dump.clone()];
        dumps.extend(self.save.iter().filter(|save| save.is_sealed).map(|save| save.file.clone()));
        dumps.dedup();
        Disk { journal: fs::read(self.state.path().join("dump.journal")).unwrap_or_default(), dumps }
    }

    fn crash(&mut self) -> Vec<u8> {
        let disk = self.disk();
        self.restart(recovery::recover(&disk.journal, disk.dumps.last().unwrap()))
    }

    fn remount(&mut self) -> Vec<u8> {
        let dump = self.save();
        self.restart(dump)
    }
}
