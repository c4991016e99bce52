//! The `index` command.

use std::path::Path;

use crate::cli::conclude;
use crate::cli::input::{self, ReadArguments};
use crate::cli::terminal::{InputProgress, tell};
use crate::dataset::Dataset;
use crate::failure::{Failure, Result};
use crate::index::saved::place;
use crate::index::{Snapshot, blocking};
use crate::output::indexing;
use crate::source::input::Input;
use crate::source::location::StorageKind;
use crate::source::remote::upload;
use crate::sys::filesystem::{is_object_url, resolve};
use crate::text::scalar::{counted, size_text};

pub(crate) fn run(path: &Path, allow_newer: bool) -> Result<()> {
    let options = ReadArguments { allow_newer, no_index: true, ..ReadArguments::default() }.options();
    let backup = input::find_stored(path, &options)?;
    if backup.location().storage_kind() == StorageKind::Archive {
        return Err(Failure::usage("rdbfs does not write into an archive, so it cannot put an index there")
            .advise("any command that reads a large dump keeps its index in the cache"));
    }
    conclude::warn_of(backup.gaps());
    if backup.dumps().is_empty() {
        return Err(Failure::usage("an AOF has an index only for a dump that is its base, and this one has none"));
    }
    for dump in backup.dumps() {
        conclude::warn_of(Dataset::of_dump(dump.input.clone()).notes());
        index(&dump.path, dump.input.clone())?;
    }
    Ok(())
}

fn index(dump: &Path, input: Input) -> Result<()> {
    if dump == Path::new("-") || input.blob().is_none() {
        return Err(Failure::usage("an index lies beside its dump, so that has to be a regular file"));
    }
    let failed = |error| Failure::reading(dump, error);
    input.format().map_err(failed)?;
    let real = resolve(dump).map_err(|error| failed(error.into()))?;
    let path = place::beside(&real);
    let cannot_write = |why: &dyn std::fmt::Display| Failure::io(format!("cannot write {}: {why}", path.display()));
    let started = if is_object_url(dump) {
        upload::probe(&path).and_then(|()| indexing::draft_for_upload(&input)).map(|(draft, file)| (draft, Some(file)))
    } else {
        indexing::draft_beside(&real, &input).map(|draft| (draft, None))
    };
    let (draft, to_upload) = started.map_err(|error| cannot_write(&error))?;

    let watch = InputProgress::new("indexing", vec![input.clone()]);
    let snapshot = Snapshot::scan_into(input, draft).map_err(failed)?;
    let ending = blocking(|| snapshot.ending());
    drop(watch);
    if let Some(why) = &snapshot.index().why_unsaved {
        return Err(cannot_write(why));
    }
    let ending = ending.map_err(failed)?;
    let size = match to_upload {
        Some(file) => {
            let _watch = InputProgress::of_upload(dump);
            indexing::upload_beside(&file, dump).map_err(|error| cannot_write(&error))?;
            file.metadata()?.len()
        }
        None => path.metadata()?.len(),
    };
    conclude::warn_of(snapshot.input.unseen(ending.tail).gaps());
    if !snapshot.input.is_seekable() {
        tell(
            "warning: the dump's compression is not seekable, so all before a key is still unpacked to read it; \
             `rdbfs convert DUMP -o NEW.zst` writes a file that is",
        );
    }
    if ending.stored_checksum == 0 {
        tell("warning: the dump has no checksum, so the index is for this very file, and not for a copy of it");
    }
    let keys = counted(snapshot.index().key_count(), "key");
    tell(format!("indexed {keys} in {} ({})", path.display(), size_text(size)));
    Ok(())
}
