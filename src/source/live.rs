//! A running server as a source. Its data is copied into temporary files, which then read as a dump or as shards.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::blob::Blob;
use super::location::Location;
use super::temporary_copy::TemporaryCopy;
use crate::failure::Result;
use crate::server::copy::Copier;
use crate::sys::filesystem::{allow_many_files, temporary_file};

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
    Ok(Location::new(Arc::new(TemporaryCopy { url: url.into(), files, gaps }), url))
}
