//! Where rescue files go, and how one is applied.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use super::options::MountOptions;
use super::{setup, state};
use crate::failure::{Failure, Result, shell_word};
use crate::rdb::Source;
use crate::snapshot::blocking;
use crate::snapshot::input::Compression;
use crate::store::rescue::{self, Header, Rescue};
use crate::store::save::SaveError;
use crate::store::save::atomic::Replacement;
use crate::store::save::disk::{Access, RealDisk};
use crate::store::{Frozen, Store};

const EXTENSION: &str = "rescue";

pub(super) fn write(frozen: &Frozen, header: &Header) -> Result<PathBuf> {
    let name = format!("{}-{}.{EXTENSION}", state::stem(&header.dump), crate::text::time::now_ms());
    let write_in = |directory: &Path| {
        let path = directory.join(&name);
        state::prepare(directory).map_err(SaveError::during("make", directory))?;
        let mut file = Replacement::begin(&RealDisk, &path)?;
        file.write(Compression::None, &AtomicU64::new(0), |sink| rescue::write(sink, frozen, header))
            .map_err(SaveError::during("write", &path))?;
        file.commit(&Access::private()).map(|_| path)
    };
    let mut failures = Vec::new();
    for directory in state::directories() {
        match write_in(&directory) {
            Ok(path) => return Ok(path),
            Err(error) => failures.push(error.to_string()),
        }
    }
    Err(Failure::io(failures.join("; ")))
}

pub(super) fn advice(file: &Path) -> String {
    format!("unsaved edits are in {0}; apply them with `rdbfs recover {0}`", shell_word(file))
}

fn open(file: &Path) -> std::io::Result<Source> {
    File::open(file).map(|file| Source::new(Arc::new(file)))
}

/// The rescue files that belong to a dump and have not been applied.
pub(super) fn waiting(dump: &Path) -> Vec<PathBuf> {
    let directories = state::directories().into_iter().filter(|directory| state::is_ours(directory));
    let files = directories.flat_map(std::fs::read_dir).flatten().flatten().map(|entry| entry.path());
    let is_for_dump = |file: &PathBuf| {
        open(file).is_ok_and(|source| Rescue::header_of(source).is_ok_and(|header| header.dump == dump))
    };
    let mut files: Vec<PathBuf> =
        files.filter(|file| file.extension().is_some_and(|end| end == EXTENSION) && is_for_dump(file)).collect();
    files.sort();
    files
}

pub struct Recovery {
    pub file: PathBuf,
    pub dump: Option<PathBuf>,
    pub output: Option<PathBuf>,
    pub force: bool,
}

/// Applies a rescue file and saves. Returns the file saved, and what could not be applied in full.
pub fn recover(request: &Recovery) -> Result<(PathBuf, Vec<String>)> {
    let read = open(&request.file).map_err(Into::into).and_then(Rescue::read);
    let rescue = read.map_err(|error| Failure {
        message: format!("{}: {error}", request.file.display()),
        ..Failure::reading(&request.file, error)
    })?;
    let Header { dump, output, checksum, .. } = &rescue.header;
    let mut options = MountOptions::new(request.dump.clone().unwrap_or(dump.clone()), PathBuf::new());
    options.output =
        request.output.clone().or_else(|| (output != dump && request.dump.is_none()).then(|| output.clone()));
    (options.force, options.verify) = (request.force, true);
    let opened = setup::open(&mut options, &mut |_| {})
        .map_err(|failure| failure.advise("`--dump FILE` applies the edits to another copy"))?;
    let mut destination =
        opened.destination.map_err(|why| Failure::io(why).advise("`--output FILE` saves elsewhere"))?;
    let found = blocking(|| opened.snapshot.ending()).map_err(|error| Failure::reading(&options.dump, error))?.checksum;
    if found != *checksum && !request.force {
        let why = format!("{} is not the file that the edits were made on", options.dump.display());
        return Err(Failure::refused(why)
            .advise("name a copy of that with `--dump FILE`, or apply them to this one with `--force`"));
    }
    let mut store = Store::new(opened.snapshot, options.cache);
    let problems = rescue.apply(&mut store).map_err(|error| Failure::reading(&options.dump, error))?;
    destination.save(&store.freeze(), false, &AtomicU64::new(0))?;
    // Applying it twice could repeat list edits. It may be on a medium that cannot be written.
    if let Err(error) = std::fs::rename(&request.file, request.file.with_extension("applied")) {
        log::warn!("cannot mark {} as applied: {error}", request.file.display());
    }
    Ok((destination.path, problems))
}
