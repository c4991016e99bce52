//! Where a backup is. Each kind of source implements [`Storage`] in a file of its own, and has a line in
//! `Location::storage_of`.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::archive::{self, Archive};
use super::blob::Blob;
use super::local::LocalFiles;
use super::remote::Remote;
use super::standard_input::StandardInput;
pub(crate) use super::storage::MOST_ENTRIES;
pub use super::storage::{Content, EntryKind, Stat, Storage, StorageKind};
use crate::gaps::Gaps;
use crate::sys::filesystem::{directory_of, is_object_url};

/// A path in some storage.
#[derive(Clone)]
pub struct Location {
    storage: Arc<dyn Storage>,
    pub(crate) path: Arc<Path>,
}

impl Location {
    /// Returns the location that an argument of a command names.
    pub fn of(path: &Path) -> Self {
        let storage: Arc<dyn Storage> = match archive::around(path) {
            Some(outer) => Arc::new(Archive::unopened(Self::new(Self::storage_of(path), outer))),
            None => Self::storage_of(path),
        };
        Self::new(storage, path)
    }

    fn storage_of(path: &Path) -> Arc<dyn Storage> {
        match path.to_str() {
            Some("-") => Arc::new(StandardInput),
            _ if is_object_url(path) => Arc::new(Remote::new(path)),
            _ => Arc::new(LocalFiles),
        }
    }

    pub fn new(storage: Arc<dyn Storage>, path: &Path) -> Self {
        Self { storage, path: path.into() }
    }

    /// Returns another path in the same storage.
    #[must_use]
    pub(crate) fn with_path(&self, path: &Path) -> Self {
        Self::new(self.storage.clone(), path)
    }

    #[must_use]
    pub fn join(&self, name: impl AsRef<Path>) -> Self {
        self.with_path(&self.path.join(name))
    }

    /// Returns the directory that holds this location.
    #[must_use]
    pub(crate) fn directory(&self) -> Self {
        self.with_path(directory_of(&self.path))
    }

    /// Returns the last component of the path.
    pub(crate) fn name(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into()
    }

    pub(crate) fn resolved(&self) -> io::Result<Self> {
        Ok(self.with_path(&self.storage.resolve(&self.path)?))
    }

    pub(crate) fn stat(&self) -> io::Result<Stat> {
        self.storage.stat(&self.path)
    }

    pub(crate) fn storage_kind(&self) -> StorageKind {
        self.storage.kind()
    }

    /// See [`Storage::gaps`].
    pub(crate) fn gaps(&self) -> Gaps {
        self.storage.gaps()
    }

    pub(crate) fn is(&self, kind: EntryKind) -> bool {
        self.stat().is_ok_and(|stat| stat.kind == kind)
    }

    /// Returns the entries of a directory in the order of their names. It fails if there are more than `MOST_ENTRIES`.
    pub(crate) fn entries(&self) -> io::Result<Vec<Self>> {
        let mut paths = self.storage.list(&self.path, MOST_ENTRIES + 1)?;
        if paths.len() > MOST_ENTRIES {
            return Err(io::Error::other(format!("it is a directory with more than {MOST_ENTRIES} files")));
        }
        paths.sort();
        Ok(paths.iter().map(|path| self.with_path(path)).collect())
    }

    pub fn open(&self) -> io::Result<Content> {
        self.storage.open(&self.path)
    }

    /// See [`Storage::open_index`].
    pub(crate) fn open_index(&self, dump: &dyn Blob) -> io::Result<Arc<dyn Blob>> {
        self.storage.open_index(&self.path, dump)
    }

    /// Returns at most `limit` bytes from the start of a file. It fails for a pipe, whose bytes would be used up.
    pub(crate) fn read(&self, limit: u64) -> io::Result<Vec<u8>> {
        if self.stat()?.kind != EntryKind::File {
            return Err(io::Error::other("it is not a regular file"));
        }
        let blob = self.open()?.into_blob()?;
        let mut bytes = vec![0; blob.version()?.len.min(limit) as usize];
        blob.read_exact_at(&mut bytes, 0)?;
        Ok(bytes)
    }

    /// Returns enough of a file's start to tell what it is, or nothing if it cannot be read.
    pub(crate) fn start(&self) -> Vec<u8> {
        self.read(512).unwrap_or_default()
    }
}
