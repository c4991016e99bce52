//! A running server as a source. Its data is copied into temporary files, which then read as a dump or as shards.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::blob::{Blob, Version};
use super::location::Location;
use super::storage::{Content, EntryKind, Stat, Storage};
use crate::failure::Result;
use crate::gaps::Gaps;
use crate::server::copy::Copier;
use crate::sys::filesystem::{allow_many_files, temporary_file};

struct ServerCopy {
    url: PathBuf,
    /// For a single server, the one file has the URL as its path. For a cluster, the URL is their directory.
    files: Vec<(PathBuf, Arc<dyn Blob>)>,
    gaps: Gaps,
}

/// Copies a server, and returns where the copy can be read. It lasts as long as anything has it open.
pub(crate) fn copy(url: &Path, copier: Copier<'_>) -> Result<Location> {
    allow_many_files();
    let mut dumps: Vec<(PathBuf, File)> = Vec::new();
    for stem in copier.file_stems() {
        dumps.push((if copier.is_cluster { url.join(stem + ".rdb") } else { url.into() }, temporary_file()?));
    }
    let mut files: Vec<(PathBuf, Arc<dyn Blob>)> = Vec::new();
    if copier.is_cluster {
        files.push((url.join("nodes.json"), Arc::new(copier.nodes_json().into_bytes())));
    }
    let gaps = copier.copy_all(dumps.iter().map(|(_, file)| file).collect(), |mut file, copy| copy(&mut file))?;
    for (path, file) in dumps {
        files.push((path, Arc::new(file)));
    }
    Ok(Location::new(Arc::new(ServerCopy { url: url.into(), files, gaps }), url))
}

impl ServerCopy {
    fn file(&self, path: &Path) -> io::Result<&Arc<dyn Blob>> {
        let found = self.files.iter().find(|(known, _)| known == path);
        found.map(|(_, blob)| blob).ok_or(io::ErrorKind::NotFound.into())
    }
}

impl Storage for ServerCopy {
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
