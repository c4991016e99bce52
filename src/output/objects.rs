//! Saving to an object store. The new dump is written to a temporary file, and its upload takes the place of the rename.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::access::FileAccess;
use super::disk::{Disk, DiskFile, RealDisk, Stamp};
use super::indexing::UnnamedIndex;
use crate::index::saved;
use crate::source::blob::{Blob, Version};
use crate::source::fingerprint::Fingerprint;
use crate::source::location::Location;
use crate::source::remote::upload::{self, Occupant};
use crate::sys::filesystem::{is_object_url, temporary_file};

/// The files that wait for their upload, by the paths at which they can be read.
static STAGED: Mutex<BTreeMap<PathBuf, Arc<StagedUpload>>> = Mutex::new(BTreeMap::new());
/// What a command has found at its outputs when it started.
static FIRST_SEEN: Mutex<BTreeMap<PathBuf, Occupant>> = Mutex::new(BTreeMap::new());

struct StagedUpload {
    file: File,
    /// The only version that the upload may replace.
    expected: Occupant,
    uploaded: OnceLock<Stamp>,
}

struct StagedFile {
    file: File,
    upload: Arc<StagedUpload>,
}

/// An upload does not return its time, and the tag shows every write anyway.
pub(crate) fn stamp_of(version: Version) -> Stamp {
    Stamp { modified: (0, 0), ..version.into() }
}

/// Fails if an object cannot be written at this URL. From now on, the next upload to it fails if someone else writes it.
pub(crate) fn reserve(url: &Path) -> io::Result<()> {
    upload::probe(url)?;
    FIRST_SEEN.lock().insert(url.into(), upload::occupant(url)?);
    Ok(())
}

/// Returns the object's version if it has the bytes of this file.
fn version_if_same(url: &Path, file: &dyn Blob) -> Option<Version> {
    const PIECE: u64 = 1 << 20;
    let object = Location::of(url).open().ok()?.into_blob().ok()?;
    let (version, len) = (object.version().ok()?, file.version().ok()?.len);
    let piece = |blob: &dyn Blob, offset: u64| {
        let mut bytes = vec![0; (len - offset).min(PIECE) as usize];
        blob.read_exact_at(&mut bytes, offset).ok().map(|()| bytes)
    };
    let is_same = |offset: u64| piece(file, offset).is_some_and(|ours| Some(ours) == piece(&*object, offset));
    (version.len == len && (0..len).step_by(PIECE as usize).all(is_same)).then_some(version)
}

fn publish(staged: &StagedUpload, temporary: &Path, url: &Path) -> io::Result<()> {
    let replaces = staged.expected.version().is_some();
    let old_indexes = if replaces { saved::index_paths(url) } else { Vec::new() };
    // The store may have taken the upload although its answer was lost.
    let version = upload::upload(&staged.file, url, &staged.expected)
        .or_else(|error| version_if_same(url, &staged.file).ok_or(error))?;
    let _ = staged.uploaded.set(stamp_of(version));
    // An index holds pieces of the old dump's values. It is only a cache, so the save has succeeded whatever happens to it.
    for index in old_indexes {
        if AnyDisk.stamp(&index).is_ok_and(|found| found.is_some())
            && AnyDisk.remove(&index).is_ok()
            && is_object_url(&index)
        {
            let _ = UnnamedIndex::of(temporary, url).map(|(index, _)| index.put_beside(url));
        }
    }
    Ok(())
}

/// The disk for any output, which may be a file or an object.
pub(crate) struct AnyDisk;

impl Disk for AnyDisk {
    fn create_beside(&self, path: &Path) -> io::Result<(PathBuf, Box<dyn DiskFile>)> {
        if !is_object_url(path) {
            return RealDisk.create_beside(path);
        }
        let first_seen = FIRST_SEEN.lock().remove(path);
        let expected = first_seen.map_or_else(|| upload::occupant(path), Ok)?;
        // The file has no name, so that not even a crash leaves the data behind.
        let upload = Arc::new(StagedUpload { file: temporary_file()?, expected, uploaded: OnceLock::new() });
        let temporary = PathBuf::from(format!("/proc/self/fd/{}", upload.file.as_raw_fd()));
        let file = upload.file.try_clone()?;
        STAGED.lock().insert(temporary.clone(), upload.clone());
        Ok((temporary, Box::new(StagedFile { file, upload })))
    }

    fn stamp(&self, path: &Path) -> io::Result<Option<Stamp>> {
        if is_object_url(path) { Ok(upload::occupant(path)?.version().map(stamp_of)) } else { RealDisk.stamp(path) }
    }

    fn access(&self, path: &Path) -> io::Result<FileAccess> {
        if is_object_url(path) { Ok(FileAccess::private()) } else { RealDisk.access(path) }
    }

    fn link(&self, from: &Path, to: &Path) -> io::Result<()> {
        RealDisk.link(from, to)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let Some(staged) = STAGED.lock().remove(from) else { return RealDisk.rename(from, to) };
        let published = publish(&staged, from, to);
        // A mount keeps the descriptor, but has no more use for the bytes.
        let _ = staged.file.set_len(0);
        published.inspect_err(|_| drop(STAGED.lock().insert(from.into(), staged)))
    }

    fn sync_directory(&self, directory: &Path) -> io::Result<()> {
        if is_object_url(directory) { Ok(()) } else { RealDisk.sync_directory(directory) }
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        let staged = STAGED.lock().remove(path);
        match staged {
            Some(_) => Ok(()),
            None if is_object_url(path) => upload::remove(path),
            None => RealDisk.remove(path),
        }
    }

    /// The index of an object stays until the upload has succeeded.
    fn indexes_of(&self, path: &Path) -> Vec<PathBuf> {
        if is_object_url(path) { Vec::new() } else { RealDisk.indexes_of(path) }
    }

    fn holds(&self, path: &Path, content: &Fingerprint) -> io::Result<bool> {
        if is_object_url(path) { Ok(false) } else { RealDisk.holds(path, content) }
    }
}

impl Write for StagedFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// The store decides who may read the object, and makes it durable.
impl DiskFile for StagedFile {
    fn copy_from(&mut self, from: &File, offset: u64, len: u64) -> io::Result<u64> {
        self.file.copy_from(from, offset, len)
    }

    fn start_sync(&mut self, _offset: u64, _len: u64) -> io::Result<()> {
        Ok(())
    }

    fn set_access(&mut self, _access: &FileAccess) -> io::Result<()> {
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn stamp(&self) -> io::Result<Stamp> {
        self.file.stamp()
    }

    fn stamp_from_store(&self) -> Option<Stamp> {
        self.upload.uploaded.get().copied()
    }

    fn step_back(&mut self, count: u64) -> io::Result<()> {
        self.file.step_back(count)
    }
}
