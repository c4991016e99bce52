//! Writing the index of a file: one that someone names, or one that has just been saved.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;

use super::access::{ACL, FileAccess};
use crate::index::saved::{IndexDraft, place};
use crate::index::{Snapshot, blocking};
use crate::rdb::Result;
use crate::source::blob::Blob;
use crate::source::input::{Input, Opening};
use crate::source::location::Location;

/// Makes the file of an index that will lie beside the dump, and lets in whom the dump lets in.
pub fn draft_beside(path: &Path, input: &Input) -> io::Result<IndexDraft> {
    let dump = input.blob().and_then(Blob::local_file).ok_or(io::ErrorKind::Unsupported)?;
    let mut access = FileAccess::of(dump)?;
    access.mode &= 0o666;
    access.xattrs.retain(|(name, _)| name == ACL);
    // Only root can give a file away. Where no mode can be set at all, it stays private.
    let fallback = FileAccess::of_readers(std::slice::from_ref(input), path)?.for_copy(path);
    let grant = move |index: &File| drop(access.apply(index).or_else(|_| fallback.apply(index)));
    IndexDraft::beside(path, dump, Box::new(grant))
}

pub fn has_index_beside(path: &Path) -> bool {
    place::beside(path).is_file()
}

/// Starts to index a file that has just been saved: beside it, or else in the cache unless it is too small to need
/// that. The scan's end is that of the work.
pub fn start(path: &Path, goes_beside: bool) -> Result<Option<Arc<Snapshot>>> {
    let input = Input::open(&Location::of(path), Opening { uses_indexes: true, ..Opening::default() })?;
    let beside = if goes_beside { draft_beside(path, &input).ok() } else { None };
    match beside.or_else(|| IndexDraft::unless_indexed(&input)) {
        Some(draft) => Snapshot::scan_into(input, draft).map(Some),
        None => Ok(None),
    }
}

/// As [`start`], and waits for the end. An index is only a cache, so a failure is no failure of the save.
pub fn run(path: &Path, goes_beside: bool) {
    if let Ok(Some(scan)) = start(path, goes_beside) {
        let _ = blocking(|| scan.ending());
    }
}
