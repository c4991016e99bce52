//! What the threads of one mount share, and the one way in which they reach the tree.

use std::os::fd::OwnedFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use fuser::{INodeNo, Notifier};
use parking_lot::{Condvar, Mutex};

use super::options::MountOptions;
use super::rescue;
use super::saver::Saver;
use crate::failure::{Failure, Result};
use crate::store::rescue::Header;
use crate::tree::long_names::LongNames;
use crate::tree::{self, Tree};

pub struct Service {
    pub options: MountOptions,
    pub tree: Mutex<Tree>,
    pub long_names: Arc<LongNames>,
    /// `None` if the mount is read-only.
    pub saver: Option<Saver>,
    pub notifier: OnceLock<Notifier>,
    pub connection: OwnedFd,
    /// The checksum of the file that the last save wrote.
    pub saved_checksum: Mutex<Option<u64>>,
    /// After a panic the tree's tables may be wrong, so the edits go to a rescue file and never to the dump.
    pub has_panicked: AtomicBool,
    rescued: Mutex<Option<(u64, PathBuf)>>,
    /// How many `unmount --discard` commands are under way.
    pub discarding: AtomicUsize,
    /// Each release that is still being worked on holds a clone.
    pub closing: Arc<()>,
    /// How the mount ended, once it has.
    pub ending: (Mutex<Option<Result<()>>>, Condvar),
}

impl Service {
    pub fn new(options: MountOptions, tree: Tree, saver: Option<Saver>, connection: OwnedFd) -> Self {
        let (notifier, saved_checksum, has_panicked, rescued, discarding, closing, ending) = Default::default();
        let (long_names, tree) = (tree.long_names.clone(), Mutex::new(tree));
        Self {
            options,
            tree,
            long_names,
            saver,
            notifier,
            connection,
            saved_checksum,
            has_panicked,
            rescued,
            discarding,
            closing,
            ending,
        }
    }

    /// Runs one operation, logs its refusal, and tells the kernel what it made stale, all before anyone is answered.
    pub fn with_tree<T>(&self, operation: impl FnOnce(&mut Tree) -> tree::Result<T>) -> tree::Result<T> {
        let mut tree = self.tree.lock();
        let before = tree.store.freeze();
        let Ok(result) = catch_unwind(AssertUnwindSafe(|| operation(&mut tree))) else {
            tree.store.roll_back(before);
            drop(tree);
            self.survive_panic();
            return Err(tree::Error::plain(libc::EIO));
        };
        if let Some(why) = result.as_ref().err().and_then(tree::Error::why) {
            tree.notices.refuse(why);
        }
        let stale = tree.take_stale();
        drop(tree);
        for (notifier, ino) in self.notifier.get().into_iter().cycle().zip(stale) {
            // A negative offset drops only the attributes. That takes no page lock, so it is safe on a request thread.
            // It fails if the kernel does not know the inode, and then nothing is stale.
            let _ = notifier.inval_inode(INodeNo(ino), -1, 0);
        }
        result
    }

    /// As [`Service::with_tree`], for a thread that may wait.
    pub fn with_tree_waiting<T>(&self, mut operation: impl FnMut(&mut Tree) -> tree::Result<T>) -> tree::Result<T> {
        tree::blocking(|| self.with_tree(&mut operation))
    }

    /// A closed file belongs in the next save, even if committing it had to wait for an index.
    pub fn await_closes(&self) {
        while Arc::strong_count(&self.closing) > 1 {
            std::thread::sleep(std::time::Duration::from_micros(200));
        }
    }

    pub fn is_discarding(&self) -> bool {
        self.discarding.load(Ordering::SeqCst) > 0
    }

    pub fn survive_panic(&self) {
        self.has_panicked.store(true, Ordering::SeqCst);
        self.tree.lock().status.read_only = Some("rdbfs met a bug, which the log describes".into());
        let text = match self.rescue() {
            Ok(Some(file)) => format!("after a bug in rdbfs, {}", rescue::advice(&file)),
            Ok(None) => "rdbfs met a bug; there were no unsaved edits".into(),
            Err(failure) => {
                format!("after a bug in rdbfs, the unsaved edits could not be rescued: {}", failure.message)
            }
        };
        self.tree.lock().notices.warn(text);
    }

    /// Writes the unsaved edits, if there are any, to a rescue file.
    pub fn rescue(&self) -> Result<Option<PathBuf>> {
        self.write_rescue(false)
    }

    /// `after_failed_save` with nothing unsaved means that the saved file is gone, so every edit since the mount is rescued.
    fn write_rescue(&self, after_failed_save: bool) -> Result<Option<PathBuf>> {
        let mut rescued = self.rescued.lock();
        let (frozen, dirty) = {
            let tree = self.tree.lock();
            (tree.store.freeze(), tree.store.dirty())
        };
        if let Some((_, file)) = rescued.as_ref().filter(|earlier| earlier.0 == dirty) {
            return Ok(Some(file.clone()));
        }
        let (frozen, saved) = if after_failed_save && !frozen.has_changes() {
            (frozen.since_mount(), None)
        } else {
            (frozen, *self.saved_checksum.lock())
        };
        if !frozen.has_changes() {
            return Ok(None);
        }
        let output = self.options.output.clone().unwrap_or(self.options.dump.clone());
        let original =
            || crate::snapshot::blocking(|| frozen.data.snapshot.ending()).map_or(0, |ending| ending.checksum);
        let dump = if saved.is_some() { output.clone() } else { self.options.dump.clone() };
        let file = rescue::write(
            &frozen,
            &Header { dump, output, checksum: saved.unwrap_or_else(original), format: frozen.data.format() },
        )?;
        Ok(Some(rescued.insert((dirty, file)).1.clone()))
    }

    /// Saves, or else rescues. The outer error means that the edits are still only in memory.
    pub fn secure_edits(&self) -> Result<Result<()>> {
        let Some(Err(error)) = self.saver.as_ref().map(|saver| saver.save_and_wait(self, false)) else {
            return Ok(Ok(()));
        };
        let failure = Failure::from(error);
        match self.write_rescue(true) {
            Ok(file) => Ok(Err(file.into_iter().fold(failure, |failure, file| failure.advise(rescue::advice(&file))))),
            Err(also) => Err(failure.advise(format!("nor could the edits be rescued: {}", also.message))),
        }
    }
}
