//! The file that a mount writes its log messages to.

use std::fs::{self, File, TryLockError};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use crate::mount::recovery::state_dir::{directories, prepare, stem};

/// The size above which the next mount starts a new log. The old log is kept beside it.
const LOG_LIMIT: u64 = 8 << 20;

pub(crate) struct MountLog {
    pub(crate) path: PathBuf,
    pub(crate) file: File,
    /// Whether the log is in a state directory. All mounts of the dump share such a log, and each holds a shared lock.
    is_default: bool,
}

impl MountLog {
    pub(crate) fn open(chosen: Option<&Path>, dump: &Path) -> io::Result<Self> {
        if let Some(path) = chosen {
            return Self::at(path);
        }
        for directory in directories() {
            if let Ok(log) = Self::in_directory(&directory, dump) {
                return Ok(log);
            }
        }
        Err(io::Error::other("no state directory is writable"))
    }

    fn in_directory(directory: &Path, dump: &Path) -> io::Result<Self> {
        prepare(directory)?;
        let path = directory.join(format!("{}.log", stem(dump)));
        if fs::metadata(&path).is_ok_and(|log| log.len() > LOG_LIMIT) {
            fs::rename(&path, path.with_extension("log.old"))?;
        }
        loop {
            let log = Self { is_default: true, ..Self::at(&path)? };
            // Some network filesystems have no locks.
            let _ = log.file.lock_shared();
            // Another mount may have removed it between the open and the lock.
            if log.file.metadata()?.nlink() > 0 {
                return Ok(log);
            }
        }
    }

    /// Removes a default log, because it contains key names. It stays if another mount of the dump still uses it.
    pub(crate) fn remove(&self) {
        if self.is_default && !matches!(self.file.try_lock(), Err(TryLockError::WouldBlock)) {
            let _ = fs::remove_file(self.path.with_extension("log.old"));
            let _ = fs::remove_file(&self.path);
        }
        // This process may live on for a moment, and must not keep the next mount waiting.
        let _ = self.file.unlock();
    }

    fn at(path: &Path) -> io::Result<Self> {
        let file = File::options().append(true).create(true).mode(0o600).open(path)?;
        Ok(Self { path: std::path::absolute(path)?, file, is_default: false })
    }
}
