//! Writes the saved index of a dump that the user names, or of one that has just been saved.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;

use tempfile::TempPath;

use super::access::{ACL, FileAccess};
use crate::index::saved::{IndexDraft, place};
use crate::index::{Snapshot, blocking};
use crate::rdb::Result;
use crate::source::input::{Input, InputOptions};
use crate::source::location::Location;
use crate::source::remote::upload;
use crate::sys::filesystem::{is_object_url, temporary_file};
use crate::sys::interrupt::Cleanup;

/// Starts an index beside the dump. The finished index gets the same readers as the dump.
pub(crate) fn draft_beside(path: &Path, input: &Input) -> io::Result<IndexDraft> {
    let dump = &input.blob().ok_or(io::ErrorKind::Unsupported)?.open_locally()?;
    let mut access = FileAccess::of(dump)?;
    access.mode &= 0o666;
    access.xattrs.retain(|(name, _)| name == ACL);
    // Only root can change a file's owner, so other users need a fallback. If no mode can be set either, the index
    // stays private.
    let fallback = FileAccess::of_readers(std::slice::from_ref(input), path)?.for_copy(path);
    let grant = move |index: &File| drop(access.apply(index).or_else(|_| fallback.apply(index)));
    IndexDraft::beside(path, dump, Box::new(grant))
}

pub(crate) fn has_index_beside(path: &Path) -> bool {
    place::beside(path).is_file()
}

/// Starts indexing a dump that has just been saved. The index goes beside the dump if `goes_beside` is set and that is
/// possible. Otherwise it goes into the cache, unless the dump is too small to need one. The work is done when the
/// returned snapshot's scan ends.
pub(crate) fn start(path: &Path, goes_beside: bool) -> Result<Option<Arc<Snapshot>>> {
    // An object would have to be downloaded again. If it had an index, it has got a new one with its upload.
    if is_object_url(path) {
        return Ok(None);
    }
    let input = Input::open(&Location::of(path), InputOptions { uses_indexes: true, ..InputOptions::default() })?;
    let beside = if goes_beside { draft_beside(path, &input).ok() } else { None };
    match beside.or_else(|| IndexDraft::unless_indexed(&input)) {
        Some(draft) => Snapshot::scan_into(input, draft).map(Some),
        None => Ok(None),
    }
}

/// Like [`start`], but waits for the scan to end. It ignores errors: an index is only a cache, so the save has still
/// succeeded.
pub(crate) fn run(path: &Path, goes_beside: bool) {
    if let Ok(Some(scan)) = start(path, goes_beside) {
        let _ = blocking(|| scan.ending());
    }
}

/// Starts an index in a temporary file, which [`upload_beside`] then takes.
pub(crate) fn draft_for_upload(input: &Input) -> io::Result<(IndexDraft, File)> {
    let file = temporary_file()?;
    Ok((IndexDraft::for_upload(file.try_clone()?, input.blob().ok_or(io::ErrorKind::Unsupported)?)?, file))
}

pub(crate) fn upload_beside(index: &File, dump: &Path) -> io::Result<()> {
    let url = place::beside(dump);
    upload::upload(index, &url, &upload::occupant(&url)?).map(drop)
}

/// The index of a dump that still has a temporary name. Dropping this removes it.
pub(super) enum UnnamedIndex {
    Beside { path: TempPath, _on_signal: Cleanup },
    ForUpload(File),
}

impl UnnamedIndex {
    /// Returns the index and the number of keys. It fails unless the dump is whole and has the right checksum.
    pub(super) fn of(dump: &Path, destination: &Path) -> Result<(Self, u64)> {
        let input = Input::open(&Location::of(dump), InputOptions::default())?;
        let (draft, index) = if is_object_url(destination) {
            let (draft, file) = draft_for_upload(&input)?;
            (draft, Self::ForUpload(file))
        } else {
            let doomed = place::beside(dump);
            let path = TempPath::try_from_path(&doomed)?;
            let on_signal = Cleanup::new(move || drop(std::fs::remove_file(doomed)));
            (draft_beside(dump, &input)?, Self::Beside { path, _on_signal: on_signal })
        };
        let snapshot = Snapshot::scan_into(input, draft)?;
        blocking(|| snapshot.ending())?;
        let found = snapshot.index();
        found.why_unsaved.clone().map_or(Ok((index, found.key_count())), Err)
    }

    pub(super) fn put_beside(self, dump: &Path) -> io::Result<()> {
        match self {
            Self::Beside { path, .. } => Ok(path.persist(place::beside(dump))?),
            Self::ForUpload(file) => upload_beside(&file, dump),
        }
    }
}
