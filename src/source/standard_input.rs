//! Standard input as a source, which an argument names as `-`.

use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use super::blob::Version;
use super::local;
use super::storage::{Content, EntryKind, Stat, Storage};

pub(crate) struct StandardInput;

impl Storage for StandardInput {
    fn stat(&self, _: &Path) -> io::Result<Stat> {
        Ok(Stat { kind: EntryKind::Pipe, version: Version::default() })
    }

    fn list(&self, _: &Path, _: usize) -> io::Result<Vec<PathBuf>> {
        Err(io::ErrorKind::NotADirectory.into())
    }

    fn open(&self, _: &Path) -> io::Result<Content> {
        local::content_of(io::stdin().as_fd().try_clone_to_owned()?.into())
    }

    /// Standard input has no path, so it has no index and cannot be mounted.
    fn resolve(&self, _: &Path) -> io::Result<PathBuf> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
