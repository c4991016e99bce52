//! The local filesystem as a source.

use std::fs::{self, File, Metadata};
use std::io::{self, Seek};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use nix::unistd::{Whence, geteuid, lseek};

use super::blob::{Blob, Version};
use super::descriptors::{blob_of, is_scarce};
use super::storage::{Content, EntryKind, Stat, Storage, StorageKind};
use crate::sys::filesystem::keeps_change_times;

/// The longest tick of the kernel clock that sets file timestamps.
pub(crate) const CLOCK_TICK: Duration = Duration::from_millis(10);

pub(crate) struct LocalFiles;

impl Storage for LocalFiles {
    fn stat(&self, path: &Path) -> io::Result<Stat> {
        let metadata = path.metadata()?;
        let kind = if metadata.is_file() {
            EntryKind::File
        } else if metadata.is_dir() {
            EntryKind::Directory
        } else {
            EntryKind::Pipe
        };
        Ok(Stat { kind, version: Version::from(&metadata) })
    }

    fn list(&self, directory: &Path, limit: usize) -> io::Result<Vec<PathBuf>> {
        fs::read_dir(directory)?.take(limit).map(|entry| Ok(entry?.path())).collect()
    }

    fn open(&self, path: &Path) -> io::Result<Content> {
        let file = File::open(path)?;
        if is_scarce(&file) && file.metadata()?.is_file() {
            blob_of(file, path).map(Content::Blob)
        } else {
            content_of(file)
        }
    }

    fn open_index(&self, path: &Path, dump: &dyn Blob) -> io::Result<Arc<dyn Blob>> {
        // Use `O_NONBLOCK`, so that the open does not wait for a writer if the path is a named pipe.
        let file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path)?;
        let index = file.metadata()?;
        let dump = dump.open_locally().and_then(|dump| dump.metadata()).ok();
        let (dump_owner, dump_mode) = dump.map_or((0, 0), |dump| (dump.uid(), dump.mode()));
        let is_trusted = [0, geteuid().as_raw(), dump_owner].contains(&index.uid());
        if !index.is_file() || !is_trusted || index.mode() & !dump_mode & 0o022 != 0 {
            return Err(io::Error::other("it is no file, or others may have written it"));
        }
        blob_of(file, path)
    }

    fn resolve(&self, path: &Path) -> io::Result<PathBuf> {
        path.canonicalize()
    }

    fn kind(&self) -> StorageKind {
        StorageKind::Local
    }
}

pub(crate) fn content_of(mut file: File) -> io::Result<Content> {
    // Standard input may be a file that another program has partly read. Treat that as a pipe, so that only the rest is
    // read.
    if file.metadata()?.is_file() && file.stream_position()? == 0 {
        Ok(Content::Blob(Arc::new(file)))
    } else {
        Ok(Content::Pipe(Box::new(file)))
    }
}

impl From<&Metadata> for Version {
    fn from(file: &Metadata) -> Self {
        Self {
            len: file.len(),
            device: file.dev(),
            inode: file.ino(),
            modified: (file.mtime(), file.mtime_nsec()),
            changed: (file.ctime(), file.ctime_nsec()),
            links: Some(file.nlink()),
        }
    }
}

impl Blob for File {
    fn version(&self) -> io::Result<Version> {
        Ok(Version::from(&self.metadata()?))
    }

    fn shows_every_write(&self) -> bool {
        keeps_change_times(self)
    }

    fn await_writers(&self) {
        // Two writes within one clock tick get the same timestamp, so let the current tick pass.
        std::thread::sleep(CLOCK_TICK);
        // A long write sets the timestamp when it starts, and a read can overtake it. This seek waits for the inode's
        // lock, which the write holds. All our reads are positioned, so it does not matter where the seek lands.
        let _ = lseek(self, 0, Whence::SeekData);
    }

    fn local_file(&self) -> Option<&File> {
        Some(self)
    }
}
