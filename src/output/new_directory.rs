//! A new directory that gets its name only when all its files are durable.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::disk::{Disk, RealDisk};
use crate::sys::filesystem::directory_of;
use crate::sys::interrupt::{self, Cleanup};

const PREFIX: &str = ".rdbfs-tmp-directory-";

/// Dropping this before [`Self::commit`] removes the directory.
pub(crate) struct NewDirectory {
    path: PathBuf,
    temporary: tempfile::TempDir,
    /// Shows a later run that the directory is not a leftover.
    _lock: File,
    _on_signal: Cleanup,
}

/// Removes the unfinished directories of processes that were killed.
fn clear_leftovers(parent: &Path) {
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        if entry.file_name().to_string_lossy().starts_with(PREFIX)
            && File::open(entry.path()).is_ok_and(|directory| directory.try_lock_shared().is_ok())
        {
            let _ = fs::remove_dir_all(entry.path());
        }
    }
}

impl NewDirectory {
    pub(crate) fn begin(path: &Path) -> io::Result<Self> {
        clear_leftovers(directory_of(path));
        interrupt::deferred(|| {
            let private = fs::Permissions::from_mode(0o700);
            let temporary =
                tempfile::Builder::new().prefix(PREFIX).permissions(private).tempdir_in(directory_of(path))?;
            let lock = File::open(temporary.path())?;
            // Some network filesystems have no locks.
            let _ = lock.try_lock();
            let doomed = temporary.path().to_owned();
            let on_signal = Cleanup::new(move || drop(fs::remove_dir_all(doomed)));
            Ok(Self { path: path.into(), temporary, _lock: lock, _on_signal: on_signal })
        })
    }

    /// Returns the path at which to write one of its files.
    pub(crate) fn file(&self, name: &str) -> PathBuf {
        self.temporary.path().join(name)
    }

    /// A rename never replaces a directory that has files, so this cannot destroy an earlier backup.
    pub(crate) fn commit(mut self) -> io::Result<()> {
        RealDisk.sync_directory(self.temporary.path())?;
        interrupt::deferred(|| fs::rename(self.temporary.path(), &self.path))?;
        self.temporary.disable_cleanup(true);
        RealDisk.sync_directory(directory_of(&self.path))
    }
}
