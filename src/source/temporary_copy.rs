//! Temporary files that stand in for a source which cannot be read at any offset, or which is about to be replaced.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::blob::{Blob, Version};
use super::location::Location;
use super::storage::{Content, EntryKind, Stat, Storage};
use crate::gaps::Gaps;
use crate::sys::filesystem::temporary_file;

const PIECE: usize = 1 << 20;

/// It lasts as long as anything has it open.
pub(super) struct TemporaryCopy {
    pub(super) url: PathBuf,
    /// A single file has the URL as its path. Otherwise the URL is the directory of the files.
    pub(super) files: Vec<(PathBuf, Arc<dyn Blob>)>,
    pub(super) gaps: Gaps,
}

/// Copies one file. Returns where the copy can be read, and the version that it is of.
pub(crate) fn of_file(location: &Location) -> io::Result<(Location, Version)> {
    let (mut copy, mut version) = (temporary_file()?, Version::default());
    match location.open()? {
        Content::Pipe(mut pipe) => _ = io::copy(&mut pipe, &mut copy)?,
        Content::Blob(blob) => {
            version = blob.version()?;
            let mut piece = vec![0; PIECE];
            for offset in (0..version.len).step_by(PIECE) {
                let piece = &mut piece[..(version.len - offset).min(PIECE as u64) as usize];
                blob.read_exact_at(piece, offset)?;
                copy.write_all(piece)?;
            }
        }
    }
    let url = location.path.to_path_buf();
    let copy = TemporaryCopy { files: vec![(url.clone(), Arc::new(copy))], url, gaps: Gaps::default() };
    Ok((Location::new(Arc::new(copy), &location.path), version))
}

impl TemporaryCopy {
    fn file(&self, path: &Path) -> io::Result<&Arc<dyn Blob>> {
        let found = self.files.iter().find(|(known, _)| known == path);
        found.map(|(_, blob)| blob).ok_or(io::ErrorKind::NotFound.into())
    }
}

impl Storage for TemporaryCopy {
    fn stat(&self, path: &Path) -> io::Result<Stat> {
        match self.file(path) {
            Err(_) if path == self.url => Ok(Stat { kind: EntryKind::Directory, version: Version::default() }),
            file => Ok(Stat { kind: EntryKind::File, version: file?.version()? }),
        }
    }

    fn list(&self, _: &Path, limit: usize) -> io::Result<Vec<PathBuf>> {
        Ok(self.files.iter().map(|(path, _)| path.clone()).take(limit).collect())
    }

    fn open(&self, path: &Path) -> io::Result<Content> {
        self.file(path).cloned().map(Content::Blob)
    }

    /// The copy has no lasting path, so it gets no saved index.
    fn resolve(&self, _: &Path) -> io::Result<PathBuf> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn gaps(&self) -> Gaps {
        self.gaps.clone()
    }
}
