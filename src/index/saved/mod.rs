//! Saved indexes, which let a later process open a dump without scanning it.
//!
//! A saved index is only a cache, and three checks keep it from giving a wrong answer. Its [`identity`] ties it to its
//! dump. Each of its [pages](crate::source::page_file) has a checksum. And it holds the CRC of every block of the dump,
//! with which the [guard](crate::source::guarded) verifies each read. It is published only after a scan has verified
//! the dump's own checksum.

mod identity;
pub(crate) mod place;
pub(crate) mod table;
pub(crate) mod value_index;

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::keys::{Catalog, ScanSummary};
use crate::source::blob::Blob;
use crate::source::compression::Compression;
use crate::source::compression::restart::SavedRestarts;
use crate::source::descriptors::is_scarce;
use crate::source::input::Input;
use crate::source::local::CLOCK_TICK;
use crate::source::location::{Location, StorageKind};
use crate::source::marks::SavedMarks;
use crate::source::page_file::{PageFile, Section};
use crate::source::remote::StoreError;
use identity::Identity;
use place::{Grant, PendingFile};
use value_index::ValueIndexes;

/// The uncompressed size above which a dump gets an index in the cache. A smaller one is scanned in a few hundredths of
/// a second.
const WORTH_AN_INDEX: u64 = 64 << 20;
/// The size above which a compressed file may hold a dump that is larger than `WORTH_AN_INDEX`.
const WORTH_A_TRY: u64 = WORTH_AN_INDEX / 64;

/// The root section, which points to all the other sections.
#[derive(Serialize, Deserialize)]
struct Root {
    identity: Identity,
    ending: ScanSummary,
    catalog: Section,
    marks: Section,
    value_indexes: Section,
    restarts: Section,
    /// The ID of the damaged index that this one replaces. A search ignores an index beside the dump that has this ID.
    replaces: Option<u64>,
}

pub(crate) struct SavedIndex {
    pub(crate) file: Arc<PageFile>,
    root: Root,
}

/// The result of a search for a dump's saved index.
#[derive(Default)]
pub(crate) struct IndexSearch {
    pub(crate) found: Option<SavedIndex>,
    /// The path of an index beside the dump that exists but cannot be used.
    pub(crate) rejected: Option<PathBuf>,
}

impl SavedIndex {
    fn open(location: &Location, dump: &dyn Blob) -> io::Result<Self> {
        let (file, root) = PageFile::open(location.open_index(dump)?)?;
        let root: Root = file.value(root)?;
        if !root.identity.matches(dump)? {
            return Err(io::Error::other("it is of another dump"));
        }
        Ok(Self { file: file.into(), root })
    }

    fn in_cache(dump: &dyn Blob) -> Option<Self> {
        let found = Self::open(&Location::of(&place::in_cache(&identity::cache_name(dump).ok()?)?), dump).ok()?;
        if let Ok(file) = found.file.on_disk() {
            place::note_use(file);
        }
        Some(found)
    }

    pub(crate) fn search(input: &Input) -> IndexSearch {
        let (Some(location), Some(dump)) = (&input.indexed_at, input.blob()) else { return IndexSearch::default() };
        let cached = if is_worth_a_try(input) { Self::in_cache(dump) } else { None };
        let path = place::beside(&location.path);
        match Self::open(&location.with_path(&path), dump) {
            Ok(beside) if cached.as_ref().is_none_or(|cached| cached.root.replaces != Some(beside.file.id)) => {
                IndexSearch { found: Some(beside), rejected: None }
            }
            Err(error)
                if error.kind() == io::ErrorKind::NotFound
                    || StoreError::behind(&error).is_some_and(StoreError::is_passing) =>
            {
                IndexSearch { found: cached, rejected: None }
            }
            _ => IndexSearch { found: cached, rejected: Some(path) },
        }
    }

    /// Returns the path of an index beside the dump, if there is one and it cannot be used.
    pub(crate) fn rejected(input: &Input) -> Option<PathBuf> {
        let dump = input.indexed_at.as_ref()?;
        // This only saves work, and for an object it would cost a request.
        if dump.storage_kind() == StorageKind::Local {
            dump.with_path(&place::beside(&dump.path)).stat().ok()?;
        }
        Self::search(input).rejected
    }

    pub(crate) fn ending(&self) -> ScanSummary {
        self.root.ending.clone()
    }

    pub(crate) fn catalog(&self) -> io::Result<Catalog> {
        self.file.value(self.root.catalog)
    }

    pub(crate) fn restarts(&self) -> io::Result<Option<SavedRestarts>> {
        self.file.value(self.root.restarts)
    }

    pub(crate) fn value_indexes(&self) -> ValueIndexes {
        ValueIndexes { file: self.file.clone(), directory: self.root.value_indexes }
    }

    pub(crate) fn marks(&self) -> SavedMarks {
        SavedMarks { file: self.file.clone(), section: self.root.marks }
    }
}

/// Returns the paths at which the dump at `path` may have an index: beside it, and in this user's cache.
pub(crate) fn index_paths(path: &Path) -> Vec<PathBuf> {
    let name = Location::of(path).open().and_then(|dump| identity::cache_name(&*dump.into_blob()?));
    let cached = name.ok().and_then(|name| place::in_cache(&name));
    [place::beside(path)].into_iter().chain(cached).collect()
}

fn is_worth_a_try(input: &Input) -> bool {
    input.indexes_any_size
        || input.size() > Some(if input.compression == Compression::None { WORTH_AN_INDEX } else { WORTH_A_TRY })
}

/// An index that a scan is writing.
pub(crate) struct IndexDraft {
    pub(crate) file: Arc<PageFile>,
    pending: PendingFile,
    started: SystemTime,
    replaces: Option<u64>,
    /// Whether it is kept even if the dump turns out to be small.
    is_for_any_size: bool,
}

impl IndexDraft {
    fn new((pending, file): (PendingFile, File), dump: &dyn Blob) -> io::Result<Self> {
        // If the dump was written in the current clock tick, another write would not change its timestamps. Let the
        // tick pass.
        if dump.version()?.changed_time().elapsed().is_ok_and(|age| age < CLOCK_TICK) {
            std::thread::sleep(CLOCK_TICK);
        }
        let file = PageFile::create(file, pending.size_limit.unwrap_or(u64::MAX)).into();
        Ok(Self { file, pending, started: SystemTime::now(), replaces: None, is_for_any_size: false })
    }

    /// Starts an index in the cache. Returns `None` if the dump should not have one, or if the file cannot be created.
    pub(crate) fn in_cache(input: &Input) -> Option<Self> {
        let dump = input.blob().filter(|_| input.indexed_at.is_some() && is_worth_a_try(input))?;
        let (pending, file) = PendingFile::in_cache(&identity::cache_name(dump).ok()?).ok()?;
        // A draft stays open as long as its dump, so it must not take one of the last descriptors.
        if is_scarce(&file) {
            return None;
        }
        Some(Self { is_for_any_size: input.indexes_any_size, ..Self::new((pending, file), dump).ok()? })
    }

    pub(crate) fn unless_indexed(input: &Input) -> Option<Self> {
        if !is_worth_a_try(input) || SavedIndex::search(input).found.is_some() { None } else { Self::in_cache(input) }
    }

    pub(crate) fn beside(path: &Path, dump: &dyn Blob, grant: Grant) -> io::Result<Self> {
        let (mut pending, file) = PendingFile::at(place::beside(path))?;
        pending.grant = Some(grant);
        Self::new((pending, file), dump)
    }

    /// Starts an index in a file that the caller uploads afterwards.
    pub(crate) fn for_upload(file: File, dump: &dyn Blob) -> io::Result<Self> {
        Self::new((PendingFile::for_upload(), file), dump)
    }

    #[must_use]
    pub(crate) fn in_place_of(self, broken: &PageFile) -> Self {
        Self { replaces: Some(broken.id), ..self }
    }

    /// Whether the user asked for this index, which means that it goes beside the dump and not into the cache.
    pub(crate) fn is_requested(&self) -> bool {
        self.pending.size_limit.is_none()
    }

    pub(crate) fn is_worthwhile(&self, ending: &ScanSummary) -> bool {
        self.is_requested() || self.is_for_any_size || ending.eof.end > WORTH_AN_INDEX
    }

    pub(crate) fn publish(
        self,
        input: &Input,
        ending: &ScanSummary,
        catalog: &Catalog,
        value_indexes: Section,
    ) -> io::Result<()> {
        let dump = input.blob().ok_or(io::ErrorKind::Unsupported)?;
        let identity = Identity::of(dump, input.compression, ending)?;
        if !identity.is_portable() && !dump.shows_every_write() {
            return Err(io::Error::other("the dump has no checksum, and its filesystem would not show an overwrite"));
        }
        // Some filesystems keep timestamps in steps of one or two seconds, so a write soon after the last would not
        // show.
        let version = dump.version()?;
        let is_recent = version.changed.1 == 0 && self.started < version.changed_time() + Duration::from_secs(2);
        if !identity.is_portable() && is_recent {
            return Err(io::Error::other("a dump with no checksum has to be two seconds old on this filesystem"));
        }
        // Getting the marks goes through the guard. So it fails if the dump has been overwritten, in which case
        // `identity` would describe the wrong file.
        let marks = self.file.append_numbers(input.marks()?)?;
        let catalog = self.file.append_value(catalog)?;
        let restarts = self.file.append_value(&input.save_restarts(&self.file)?)?;
        let root =
            Root { identity, ending: ending.clone(), catalog, marks, value_indexes, restarts, replaces: self.replaces };
        self.file.finish(self.file.append_value(&root)?)?;
        let path = self.pending.publish(self.file.on_disk()?)?;
        // If a save replaced the dump during the scan, it could not remove this index, which had no name yet. Remove it
        // now, because it holds old values.
        if let Some(path) = path
            && dump.version()?.links == Some(0)
        {
            std::fs::remove_file(path)?;
            return Err(io::Error::other("the dump has been replaced or removed meanwhile"));
        }
        Ok(())
    }
}
