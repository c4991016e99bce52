//! Reading more files than a process may have open, as in a cluster of a thousand shards.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicI32, Ordering};

use parking_lot::Mutex;

use super::blob::{Blob, Version};
use crate::rdb::source::ReadAt;
use crate::sys::filesystem::allow_many_files;

/// A file that gets this descriptor, or a higher one, does not stay open.
static FIRST_SCARCE: AtomicI32 = AtomicI32::new(RawFd::MAX);
/// A file that does not stay open is used only under one of these locks, which bounds the descriptors that they all take.
static TURNS: [Mutex<()>; 16] = [const { Mutex::new(()) }; 16];

/// Prepares the process for a directory of shards, and for writing this many files at once. The inputs then leave half of
/// the other descriptors to everything else.
pub(crate) fn expect_many_files(outputs: usize) {
    let first_scarce = allow_many_files().saturating_sub(outputs as u64) / 2;
    FIRST_SCARCE.fetch_min(RawFd::try_from(first_scarce).unwrap_or(RawFd::MAX), Ordering::Relaxed);
}

/// Whether the process had few descriptors left when it opened this file. The kernel always gives out the lowest free one.
pub(crate) fn is_scarce(file: &File) -> bool {
    file.as_raw_fd() >= FIRST_SCARCE.load(Ordering::Relaxed)
}

/// Makes a blob of a regular file that was just opened at `path`.
pub(super) fn blob_of(file: File, path: &Path) -> io::Result<Arc<dyn Blob>> {
    if !is_scarce(&file) {
        return Ok(Arc::new(file));
    }
    Ok(Arc::new(ClosedFile { path: path.canonicalize()?, opened: file.version()? }))
}

/// A file that is opened anew for each use.
struct ClosedFile {
    path: PathBuf,
    opened: Version,
}

impl ClosedFile {
    fn with<T>(&self, work: impl FnOnce(&File) -> io::Result<T>) -> io::Result<T> {
        let _turn = TURNS[self.opened.inode as usize % TURNS.len()].lock();
        work(&self.open_locally()?)
    }
}

impl ReadAt for ClosedFile {
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<usize> {
        self.with(|file| file.read_at(buf, offset))
    }

    fn reaches(&self, end: u64) -> io::Result<bool> {
        self.with(|file| file.reaches(end))
    }
}

impl Blob for ClosedFile {
    fn version(&self) -> io::Result<Version> {
        self.with(File::version)
    }

    fn shows_every_write(&self) -> bool {
        self.with(|file| Ok(file.shows_every_write())).unwrap_or(false)
    }

    fn await_writers(&self) {
        let _ = self.with(|file| {
            file.await_writers();
            Ok(())
        });
    }

    fn open_locally(&self) -> io::Result<File> {
        // With `O_NONBLOCK`, the open does not wait if a named pipe has taken the file's place.
        let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(&self.path)?;
        let now = file.version()?;
        if (now.device, now.inode) != (self.opened.device, self.opened.inode) {
            return Err(io::Error::other(
                "it was replaced, and the limit on open files was too low to keep the old one open",
            ));
        }
        Ok(file)
    }
}
