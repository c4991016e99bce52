//! Replaces a file atomically, so that a power cut at any moment leaves either the whole old file or the whole new one.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;

use super::access::FileAccess;
use super::disk::{Disk, DiskFile, Stamp};
use super::sink::Sink;
use crate::failure::{Failure, code, code_of};
use crate::rdb::{Error, Result};
use crate::source::compression::Compression;
use crate::source::fingerprint::Fingerprint;
use crate::source::remote::StoreError;
use crate::sys::filesystem::{directory_of, is_object_url};
use crate::sys::interrupt::{self, Cleanup};

pub(crate) const READ_SOURCE: &str = "read the mounted dump, in order to write";

#[derive(Clone, Debug, thiserror::Error)]
pub enum SaveError {
    /// Saving would destroy something else.
    #[error("{0}")]
    Refused(String),
    #[error("cannot {step} {}: {error}", path.display())]
    Failed { step: &'static str, path: PathBuf, error: Error },
}

impl SaveError {
    /// Returns why the store with the original dump has failed.
    pub(crate) fn of_source(&self) -> Option<&StoreError> {
        let Self::Failed { step: READ_SOURCE, error, .. } = self else { return None };
        StoreError::behind(error.io()?)
    }

    pub(crate) fn during<E: Into<Error>>(step: &'static str, path: &Path) -> impl FnOnce(E) -> Self {
        move |error| Self::Failed { step, path: path.into(), error: error.into() }
    }
}

/// A temporary file beside its destination. The file is removed if this is dropped before [`Replacement::rename`].
pub(crate) struct Replacement<'d> {
    disk: &'d dyn Disk,
    path: PathBuf,
    temporary: Temporary<'d>,
    file: Box<dyn DiskFile>,
    fingerprint: Option<Fingerprint>,
}

struct Temporary<'d> {
    disk: &'d dyn Disk,
    /// The temporary path, or `None` once the file has been renamed.
    path: Option<PathBuf>,
    _on_signal: Cleanup,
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
    pub(crate) fn begin(disk: &'d dyn Disk, path: &Path) -> std::result::Result<Self, SaveError> {
        let create = |step: &'static str| {
            let (temporary, file) = disk.create_beside(path).map_err(SaveError::during(step, path))?;
            let doomed = temporary.clone();
            let on_signal = Cleanup::new(move || drop(std::fs::remove_file(doomed)));
            let temporary = Temporary { disk, path: Some(temporary), _on_signal: on_signal };
            Ok(Self { disk, path: path.into(), temporary, file, fingerprint: None })
        };
        // The file for an upload has no name to clean up, and a store may take long to answer.
        if is_object_url(path) {
            create("write")
        } else {
            interrupt::deferred(|| create("create a temporary file beside"))
        }
    }

    pub(crate) fn write<T>(
        &mut self,
        compression: Compression,
        progress: &AtomicU64,
        body: impl FnOnce(&mut Sink<'_>) -> Result<T>,
    ) -> Result<T> {
        let mut sink = Sink::new(&mut *self.file, compression, progress)?;
        let result = body(&mut sink)?;
        self.fingerprint = Some(sink.finish_with_fingerprint()?);
        Ok(result)
    }

    /// Returns a sink to use instead of [`Replacement::write`] when several files are written at once. The caller has
    /// to finish the sink.
    pub(crate) fn sink<'s>(&'s mut self, progress: &'s AtomicU64) -> io::Result<Sink<'s>> {
        Sink::new(&mut *self.file, Compression::None, progress)
    }

    pub(crate) fn temporary_path(&self) -> &Path {
        self.temporary.path.as_ref().unwrap_or(&self.path)
    }

    /// Returns the fingerprint of the bytes that [`Replacement::write`] wrote.
    pub(crate) fn fingerprint(&self) -> Option<Fingerprint> {
        self.fingerprint.clone()
    }

    /// Makes the content durable under its temporary name.
    pub(crate) fn seal(&mut self, access: &FileAccess) -> std::result::Result<Stamp, SaveError> {
        let Self { path, file, .. } = self;
        file.set_access(access).map_err(SaveError::during("keep the owner and mode of", path))?;
        file.sync().map_err(SaveError::during("sync the new", path))?;
        file.stamp().map_err(SaveError::during("examine the new", path))
    }

    /// Renames the file over its destination, and returns the open file, which holds the lock. Call [`sync_directory`]
    /// afterwards.
    pub(crate) fn rename(mut self) -> std::result::Result<Box<dyn DiskFile>, SaveError> {
        // A saved index holds pieces of the old dump's values. Remove it first, so that a crash cannot leave it behind.
        let indexes = self.disk.indexes_of(&self.path);
        self.remove_all(&indexes);
        if let Some(temporary) = &self.temporary.path {
            let step = if is_object_url(&self.path) { "upload" } else { "rename the new file over" };
            self.disk.rename(temporary, &self.path).map_err(|error| match StoreError::behind(&error) {
                Some(why @ StoreError::Overtaken) => SaveError::Refused(format!("{}: {why}", self.path.display())),
                _ => SaveError::during(step, &self.path)(error),
            })?;
        }
        self.temporary.path = None;
        // Remove the indexes again, because a scan of the old dump may have just published one.
        self.remove_all(&indexes);
        Ok(self.file)
    }

    fn remove_all(&self, indexes: &[PathBuf]) {
        for index in indexes {
            if let Err(error) = self.disk.remove(index)
                && index.exists()
            {
                log::warn!("cannot remove {}, the index of the old dump: {error}", index.display());
            }
        }
    }
}

pub(crate) fn sync_directory(disk: &dyn Disk, path: &Path) -> std::result::Result<(), SaveError> {
    disk.sync_directory(directory_of(path)).map_err(SaveError::during("sync the directory of", path))
}

impl From<SaveError> for Failure {
    fn from(error: SaveError) -> Self {
        let code = if let SaveError::Failed { error, .. } = &error { code_of(error) } else { code::REFUSED };
        Self::new(code, error.to_string())
    }
}
