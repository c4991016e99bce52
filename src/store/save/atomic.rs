//! Replacing a file so that, whenever the power goes, it is wholly old or wholly new.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;

use super::disk::{Access, Disk, DiskFile, Stamp};
use super::sink::Sink;
use crate::filesystem::directory_of;
use crate::rdb::{Error, Result};
use crate::snapshot::fingerprint::Fingerprint;
use crate::snapshot::unpack::Compression;

#[derive(Clone, Debug, thiserror::Error)]
pub enum SaveError {
    /// Saving would destroy something else.
    #[error("{0}")]
    Refused(String),
    #[error("cannot {step} {}: {error}", path.display())]
    Failed { step: &'static str, path: PathBuf, error: Error },
}

impl SaveError {
    pub fn during<E: Into<Error>>(step: &'static str, path: &Path) -> impl FnOnce(E) -> Self {
        move |error| Self::Failed { step, path: path.into(), error: error.into() }
    }
}

/// A temporary file beside its destination. Dropped before [`Replacement::rename`], it is removed.
pub struct Replacement<'d> {
    disk: &'d dyn Disk,
    path: PathBuf,
    temporary: Temporary<'d>,
    /// `None` once it has been closed.
    file: Option<Box<dyn DiskFile>>,
    /// See [`Disk::is_object_store`].
    pub is_in_object_store: bool,
    fingerprint: Option<Fingerprint>,
}

struct Temporary<'d> {
    disk: &'d dyn Disk,
    /// `None` once it has been renamed.
    path: Option<PathBuf>,
}

impl Drop for Temporary<'_> {
    fn drop(&mut self) {
        if let Some(path) = &self.path
            && let Err(error) = self.disk.remove(path)
        {
            log::warn!("cannot remove {}: {error}; the next mount will", path.display());
        }
    }
}

impl<'d> Replacement<'d> {
    pub fn begin(disk: &'d dyn Disk, path: &Path) -> std::result::Result<Self, SaveError> {
        let (temporary, file) =
            disk.create_beside(path).map_err(SaveError::during("create a temporary file beside", path))?;
        Ok(Self {
            disk,
            path: path.into(),
            is_in_object_store: disk.is_object_store(&temporary),
            temporary: Temporary { disk, path: Some(temporary) },
            file: Some(file),
            fingerprint: None,
        })
    }

    fn open_file(&mut self) -> io::Result<&mut (dyn DiskFile + 'static)> {
        self.file.as_deref_mut().ok_or_else(|| io::Error::from_raw_os_error(libc::EBADF))
    }

    pub fn write<T>(
        &mut self,
        compression: Compression,
        progress: &AtomicU64,
        body: impl FnOnce(&mut Sink<'_>) -> Result<T>,
    ) -> Result<T> {
        let mut sink = Sink::new(self.open_file()?, compression, progress)?;
        let result = body(&mut sink)?;
        self.fingerprint = Some(sink.finish_with_fingerprint()?);
        Ok(result)
    }

    /// In place of [`Replacement::write`], for several files that are written at once. The caller finishes it.
    pub fn sink<'s>(&'s mut self, progress: &'s AtomicU64) -> io::Result<Sink<'s>> {
        Sink::new(self.open_file()?, Compression::None, progress)
    }

    /// Of what [`Replacement::write`] wrote.
    pub fn fingerprint(&self) -> Option<Fingerprint> {
        self.fingerprint.clone()
    }

    /// Makes the content durable under its temporary name.
    pub fn seal(&mut self, access: &Access) -> std::result::Result<Stamp, SaveError> {
        let path = self.path.clone();
        let file = self.open_file().map_err(SaveError::during("sync the new", &path))?;
        file.set_access(access).map_err(SaveError::during("keep the owner and mode of", &path))?;
        file.sync().map_err(SaveError::during("sync the new", &path))?;
        let stamp = file.stamp().map_err(SaveError::during("examine the new", &path))?;
        if let Some(file) = self.file.take_if(|_| self.is_in_object_store) {
            file.close().map_err(SaveError::during("close the new", &path))?;
        }
        Ok(stamp)
    }

    /// Returns the file, which holds the lock, unless it had to be closed. Follow with [`sync_directory`].
    pub fn rename(mut self) -> std::result::Result<Option<Box<dyn DiskFile>>, SaveError> {
        let Some(temporary) = self.temporary.path.take() else { return Ok(self.file) };
        let Err(error) = self.disk.rename(&temporary, &self.path) else { return Ok(self.file) };
        // An object store deletes the old file first, and then the new one is all that is left.
        if self.is_in_object_store && !matches!(self.disk.stamp(&self.path), Ok(Some(_))) {
            let why = format!("{error}; the new file is whole, and is kept as {}", temporary.display());
            return Err(SaveError::during("rename the new file to", &self.path)(io::Error::new(error.kind(), why)));
        }
        self.temporary.path = Some(temporary);
        Err(SaveError::during("rename the new file over", &self.path)(error))
    }

    /// All of the remaining steps.
    pub fn commit(mut self, access: &Access) -> std::result::Result<Stamp, SaveError> {
        let disk = self.disk;
        let path = self.path.clone();
        let stamp = self.seal(access)?;
        self.rename()?;
        sync_directory(disk, &path)?;
        Ok(stamp)
    }
}

pub fn sync_directory(disk: &dyn Disk, path: &Path) -> std::result::Result<(), SaveError> {
    disk.sync_directory(directory_of(path)).map_err(SaveError::during("sync the directory of", path))
}

#[cfg(test)]
mod tests {
    use super::super::disk::RealDisk;
    use super::*;

    /// Its rename deletes the target, and then fails.
    struct FailingStore;

    impl Disk for FailingStore {
        fn create_beside(&self, path: &Path) -> io::Result<(PathBuf, Box<dyn DiskFile>)> {
            RealDisk.create_beside(path)
        }
        fn stamp(&self, path: &Path) -> io::Result<Option<Stamp>> {
            RealDisk.stamp(path)
        }
        fn access(&self, path: &Path) -> io::Result<Access> {
            RealDisk.access(path)
        }
        fn link(&self, _: &Path, _: &Path) -> io::Result<()> {
            Err(io::ErrorKind::Unsupported.into())
        }
        fn rename(&self, _: &Path, to: &Path) -> io::Result<()> {
            RealDisk.remove(to)?;
            Err(io::ErrorKind::TimedOut.into())
        }
        fn sync_directory(&self, _: &Path) -> io::Result<()> {
            Ok(())
        }
        fn remove(&self, path: &Path) -> io::Result<()> {
            RealDisk.remove(path)
        }
        fn is_object_store(&self, _: &Path) -> bool {
            true
        }
    }

    #[test]
    fn a_rename_that_fails_after_deleting_the_old_file_keeps_the_new_one() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("dump.rdb");
        std::fs::write(&path, "old").unwrap();
        let mut replacement = Replacement::begin(&FailingStore, &path).unwrap();
        replacement.open_file().unwrap().write_all(b"new").unwrap();
        let error = replacement.commit(&Access::private()).err().unwrap().to_string();
        let kept = std::fs::read_dir(&directory).unwrap().next().unwrap().unwrap().path();
        assert_eq!(std::fs::read(&kept).unwrap(), b"new");
        assert!(error.contains(kept.to_str().unwrap()), "{error}");
    }
}
