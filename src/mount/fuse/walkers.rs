//! Gets the kernel to list with attributes for programs that walk a tree. This affects only speed, never results.
//!
//! Listing with attributes makes `ls -f` ten times slower, and listing without them makes `du` ten times slower. The
//! kernel asks for attributes at offset 0, and again whenever someone has looked up an entry that came with them. That
//! suits programs that examine each batch as it comes, but not those that read a whole directory first. For those
//! programs, a thread here looks up one entry per batch.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use parking_lot::Mutex;

use crate::sys::{process, thread};

const WALKERS: [&str; 11] = ["du", "grep", "tar", "rm", "cp", "mv", "diff", "rg", "chmod", "chown", "rsync"];
/// How many names are kept per batch. Each works as a hint only once, and a lookup may come too late for a request.
pub(crate) const SPARE_NAMES: usize = 16;

struct WalkedDir {
    dir: PathBuf,
    spare_names: Vec<Vec<u8>>,
}

pub(crate) struct Walkers {
    /// An entry for each open directory that took more than one batch. It is `None` if the reader is not in `WALKERS`.
    walks: Mutex<HashMap<u64, Option<WalkedDir>>>,
    to_use: SyncSender<PathBuf>,
}

impl Walkers {
    pub(crate) fn start() -> io::Result<Self> {
        let (to_use, paths) = sync_channel(16);
        thread::builder("hint")?.spawn(move || use_entries(&paths))?;
        Ok(Self { walks: Mutex::default(), to_use })
    }

    /// Records the names of a batch that was listed with attributes and did not reach the end of the directory.
    pub(crate) fn note_batch(&self, handle: u64, pid: u32, spare_names: Vec<Vec<u8>>, dir: impl FnOnce() -> PathBuf) {
        let is_new = !self.walks.lock().contains_key(&handle);
        if is_new {
            let is_walker = WALKERS.contains(&process::name(pid).as_str());
            let walk = is_walker.then(|| WalkedDir { dir: dir(), spare_names: Vec::new() });
            self.walks.lock().insert(handle, walk);
        }
        if let Some(Some(walk)) = self.walks.lock().get_mut(&handle) {
            walk.spare_names = spare_names;
        }
    }

    /// Sends a hint at the start of a batch. Returns whether the kernel will probably want attributes in the next
    /// batch.
    pub(crate) fn hint(&self, handle: u64) -> bool {
        let mut walks = self.walks.lock();
        let Some(Some(walk)) = walks.get_mut(&handle) else { return false };
        let Some(name) = walk.spare_names.pop() else { return false };
        self.to_use.try_send(walk.dir.join(OsStr::from_bytes(&name))).is_ok()
    }

    pub(crate) fn close(&self, handle: u64) {
        self.walks.lock().remove(&handle);
    }
}

fn use_entries(paths: &Receiver<PathBuf>) {
    // If the process were killed while this thread waits for the mount, the thread's descriptors would keep the FUSE
    // connection open, and it would wait for ever. So the thread takes its own descriptor table and closes everything
    // in it.
    // SAFETY: the other threads keep their table, and this one uses no descriptor from here on.
    let is_apart = unsafe { libc::syscall(libc::SYS_close_range, 0, u32::MAX, libc::CLOSE_RANGE_UNSHARE) } == 0;
    if !is_apart {
        return;
    }
    for path in paths {
        // `readlink` is the cheapest system call that looks up a path.
        let _ = std::fs::read_link(path);
    }
}
