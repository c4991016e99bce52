//! The interface to a place that holds backups, which every kind of source implements.

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::blob::{Blob, Version};
use crate::gaps::Gaps;

/// A place that holds files and directories, such as the local filesystem.
///
/// Every method takes a whole path in the form that the user gives it, so the path of an object would be its URL.
pub trait Storage: Send + Sync {
    /// Tells what is at a path, and follows links. It fails with `NotFound` if nothing is there.
    fn stat(&self, path: &Path) -> io::Result<Stat>;

    /// Returns the paths of at most `limit` entries of a directory, in any order.
    fn list(&self, directory: &Path, limit: usize) -> io::Result<Vec<PathBuf>>;

    /// Opens a file or a pipe for reading.
    fn open(&self, path: &Path) -> io::Result<Content>;

    /// Opens the saved index of `dump`. It fails if someone could have written the index who could not have written
    /// the dump.
    fn open_index(&self, path: &Path, _dump: &dyn Blob) -> io::Result<Arc<dyn Blob>> {
        self.open(path)?.into_blob()
    }

    /// Returns a path that has no links in it, and that does not depend on the working directory.
    fn resolve(&self, path: &Path) -> io::Result<PathBuf> {
        Ok(path.into())
    }

    /// Returns what is known to be missing from all that it holds.
    fn gaps(&self) -> Gaps {
        Gaps::default()
    }

    fn kind(&self) -> StorageKind {
        StorageKind::Other
    }
}

/// Far more files than a directory of backups has. The limit keeps a mistyped `/` from being searched.
pub(crate) const MOST_ENTRIES: usize = 100_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StorageKind {
    /// Only such files are saved in place, locked, or written by a mount.
    Local,
    /// Every request takes a while, so it pays to send many at once.
    Remote,
    Archive,
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EntryKind {
    File,
    Directory,
    /// Something that can be read only once, from start to end.
    Pipe,
}

#[derive(Clone, Copy, Debug)]
pub struct Stat {
    pub kind: EntryKind,
    pub version: Version,
}

/// What an open file or pipe holds.
pub enum Content {
    Blob(Arc<dyn Blob>),
    Pipe(Box<dyn Read + Send>),
}

impl Content {
    pub(crate) fn into_blob(self) -> io::Result<Arc<dyn Blob>> {
        match self {
            Self::Blob(blob) => Ok(blob),
            Self::Pipe(_) => Err(io::Error::other("it is not a regular file")),
        }
    }
}
