//! Writing the index of a file: one that someone names, or one that has just been saved.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::Arc;

use super::disk::{ACL, Access};
use crate::rdb::Result;
use crate::snapshot::Snapshot;
use crate::snapshot::input::Input;
use crate::snapshot::saved::{Draft, place};

/// Makes the file of an index that will lie beside the dump, and lets in whom the dump lets in.
pub fn draft_beside(path: &Path, input: &Input) -> io::Result<Draft> {
    let dump = input.file().ok_or(io::ErrorKind::Unsupported)?;
    let mut access = Access::of(dump)?;
    access.mode &= 0o666;
    access.xattrs.retain(|(name, _)| name == ACL);
    // Only root can give a file away. Where no mode can be set at all, it stays private.
    let grant = move |index: &File| drop(access.apply(index).or_else(|_| access.for_copy().apply(index)));
    Draft::beside(path, dump, Box::new(grant))
}

/// Starts to index a file that has just been saved, unless it is too small to need that. The index goes beside it if
/// the file that it has replaced had one there. The scan's end is that of the work.
pub fn after_save(path: &Path) -> Result<Option<Arc<Snapshot>>> {
    let mut input = Input::open(path)?;
    input.indexed_path = Some(path.into());
    let beside = if place::beside(path).is_file() { draft_beside(path, &input).ok() } else { None };
    match beside.or_else(|| Draft::unless_indexed(&input)) {
        Some(draft) => Snapshot::scan_into(input, draft).map(Some),
        None => Ok(None),
    }
}
