//! The file that a mount saves to, and the guard against saving over someone else's work.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use super::{SaveOptions, rewrite};
use crate::output::access::FileAccess;
use crate::output::atomic::{READ_SOURCE, Replacement, SaveError, sync_directory};
use crate::output::disk::{Disk, DiskFile, Stamp};
use crate::output::indexing;
use crate::source::fingerprint::Fingerprint;
use crate::source::input::Input;
use crate::source::remote::StoreError;
use crate::store::{Frozen, State};
use crate::sys::filesystem::is_object_url;
use crate::sys::thread;

pub struct Destination {
    disk: Arc<dyn Disk>,
    pub(crate) path: PathBuf,
    pub(crate) options: SaveOptions,
    /// The owner and mode to use if there is no file at `path` to take them from.
    access: FileAccess,
    /// Who may read the dump, if `path` is another file.
    pub(crate) readers: Option<FileAccess>,
    pub(crate) lock: Option<Box<dyn DiskFile>>,
    /// Where to keep the original at the first save.
    pub backup: Option<PathBuf>,
    /// Called with the new file's checksum and stamp when it is complete, just before it replaces the old file.
    pub(crate) before_rename: Option<Box<dyn FnMut(u64, Stamp) + Send>>,
    /// The checksum of the last file that we saved.
    pub(crate) checksum: Option<u64>,
    /// Whether a save has removed an index beside the file, so that the new files should get one there.
    pub(crate) had_index_beside: bool,
    /// Whether a save failed after its rename, so that the file on disk may hold the old or the new state.
    unsure: bool,
    /// The files that we may overwrite: the one at `path` as we last saw it, and the copies that we wrote.
    known: HashMap<PathBuf, KnownFile>,
}

struct KnownFile {
    stamp: Stamp,
    /// The fingerprint of the file's content, or `None` if we did not write the file.
    content: Option<Fingerprint>,
}

enum PathOwner {
    Nothing,
    Ours,
    Other(Stamp),
}

/// Whether a path that we may save to already has a file.
#[derive(PartialEq, Eq)]
enum Occupancy {
    Free,
    Taken,
}

/// Whether `stamp` belongs to the dump that the mount reads.
fn is_dump(stamp: Stamp, input: &Input) -> bool {
    input.version().is_some_and(|dump| stamp.is_same_but_for_time(dump.into()))
}

/// Closes a file on another thread, because closing the last descriptor of a large replaced file is slow.
fn close_in_background(file: Box<dyn DiskFile>) {
    if let Ok(builder) = thread::builder("close") {
        // If the thread cannot be started, dropping the closure closes the file here.
        let _ = builder.spawn(move || drop(file));
    }
}

impl Destination {
    pub fn new(disk: Arc<dyn Disk>, path: PathBuf, stamp: Option<Stamp>, access: FileAccess) -> Self {
        let mut known = HashMap::new();
        if let Some(stamp) = stamp {
            known.insert(path.clone(), KnownFile { stamp, content: None });
        }
        Self {
            disk,
            path,
            options: SaveOptions::default(),
            access,
            readers: None,
            lock: None,
            backup: None,
            before_rename: None,
            checksum: None,
            had_index_beside: false,
            unsure: false,
            known,
        }
    }

    /// Finds out whose file is at `path`. If only the time of our file has changed, its content is compared.
    fn examine(&mut self, path: &Path, input: &Input) -> io::Result<PathOwner> {
        loop {
            let Some(found) = self.disk.stamp(path)? else { return Ok(PathOwner::Nothing) };
            let Some(known) = self.known.get_mut(path) else { return Ok(PathOwner::Other(found)) };
            if found == known.stamp {
                return Ok(PathOwner::Ours);
            }
            let is_unchanged = match &known.content {
                Some(content) => found.is_same_but_for_time(known.stamp) && self.disk.holds(path, content)?,
                None => is_dump(found, input) && input.is_file_intact()?,
            };
            if !is_unchanged {
                return Ok(PathOwner::Other(found));
            }
            // The next iteration checks that the file has not changed again during the comparison.
            known.stamp = found;
        }
    }

    /// Fails if a save would destroy someone else's content.
    fn check(&mut self, path: &Path, input: &Input, force: bool) -> Result<Occupancy, SaveError> {
        if force {
            let found = self.disk.stamp(path).map_err(SaveError::during("examine", path))?;
            return Ok(if found.is_some() { Occupancy::Taken } else { Occupancy::Free });
        }
        let what = match self.examine(path, input).map_err(SaveError::during("examine", path))? {
            PathOwner::Nothing => return Ok(Occupancy::Free),
            PathOwner::Ours => return Ok(Occupancy::Taken),
            PathOwner::Other(found) => match self.known.get(path).map(|known| known.stamp) {
                // An empty file may be overwritten, unless someone has just truncated ours in order to write to it.
                known if found.len == 0 && known.is_none_or(|known| known.len == 0) => return Ok(Occupancy::Taken),
                Some(_) => "was replaced or changed by something else",
                None => "already exists",
            },
        };
        Err(SaveError::Refused(format!("{} {what}, so it was not overwritten", path.display())))
    }

    fn write<'d>(
        &self,
        disk: &'d dyn Disk,
        path: &Path,
        data: &State,
        progress: &AtomicU64,
    ) -> Result<(Replacement<'d>, u64), SaveError> {
        let mut replacement = Replacement::begin(disk, path)?;
        let written = replacement
            .write(data.snapshot.input.compression, progress, |sink| rewrite::write(sink, data, self.options));
        // The new dump is written locally, so a store that fails here is that of the original.
        let is_of_store = written.as_ref().is_err_and(|error| error.io().and_then(StoreError::behind).is_some());
        Ok((
            replacement,
            written.map_err(SaveError::during(if is_of_store { READ_SOURCE } else { "write the new" }, path))?,
        ))
    }

    fn needs_save(&mut self, frozen: &Frozen, force: bool) -> bool {
        if self.unsure || frozen.has_changes() {
            return true;
        }
        if !force && self.checksum.is_none() {
            return false;
        }
        // Edits that were saved to a file which has since gone are unsaved again.
        match self.examine(&self.path.clone(), &frozen.data.snapshot.input) {
            Ok(PathOwner::Ours) => false,
            Ok(PathOwner::Nothing) => self.known.contains_key(&self.path),
            // If the file cannot be examined, go ahead with the save, which reports the error.
            Ok(PathOwner::Other(_)) | Err(_) => true,
        }
    }

    /// Saves `frozen`, and returns whether anything had to be written.
    pub fn save(&mut self, frozen: &Frozen, force: bool, progress: &AtomicU64) -> Result<bool, SaveError> {
        if !self.needs_save(frozen, force) {
            return Ok(false);
        }
        let disk = self.disk.clone();
        let path = self.path.clone();
        let input = &frozen.data.snapshot.input;
        let access = if self.check(&path, input, force)? == Occupancy::Taken {
            let old = disk.access(&path).map_err(SaveError::during("examine", &path))?;
            let is_first_save = self.known.get(&path).is_none_or(|known| known.content.is_none());
            match self.readers.as_ref().filter(|_| is_first_save) {
                Some(readers) => old.no_wider_than(readers),
                None => old,
            }
        } else {
            self.access.clone()
        };
        let (mut replacement, checksum) = self.write(&*disk, &path, &frozen.data, progress)?;
        let stamp = replacement.seal(&access)?;
        // Check again, because someone may have created or changed the file while we were writing.
        if self.check(&path, input, force)? == Occupancy::Taken {
            self.keep_backup()?;
        }
        if let Some(announce) = &mut self.before_rename {
            announce(checksum, stamp);
        }
        self.had_index_beside |= indexing::has_index_beside(&path);
        let (content, file) = (replacement.fingerprint(), replacement.rename()?);
        let known = KnownFile { stamp: file.stamp_from_store().unwrap_or(stamp), content };
        let replaced = self.lock.replace(file);
        if let Some(previous) = self.known.insert(path.clone(), known)
            && is_dump(previous.stamp, input)
        {
            input.note_renamed();
        }
        self.checksum = Some(checksum);
        self.backup = None;
        self.unsure = true;
        let synced = sync_directory(&*disk, &path);
        if let Some(replaced) = replaced {
            close_in_background(replaced);
        }
        synced?;
        self.unsure = false;
        Ok(true)
    }

    fn keep_backup(&self) -> Result<(), SaveError> {
        let Some(backup) = &self.backup else { return Ok(()) };
        // An earlier save may have made the link and then failed.
        let is_linked = match (self.disk.stamp(backup), self.known.get(&self.path)) {
            (Ok(Some(found)), Some(original)) => found.is_same_but_for_time(original.stamp),
            _ => false,
        };
        if !is_linked {
            self.disk.link(&self.path, backup).map_err(SaveError::during("keep the original as", backup))?;
        }
        sync_directory(&*self.disk, backup)
    }

    /// Writes the data to another file. The mount's own file, and what counts as unsaved, stay as they are.
    pub(crate) fn save_copy(
        &mut self,
        data: &State,
        path: &Path,
        force: bool,
        progress: &AtomicU64,
    ) -> Result<(), SaveError> {
        let disk = self.disk.clone();
        let input = &data.snapshot.input;
        // A replaced file stays readable for whoever has it open, but a replaced object does not.
        if is_object_url(path) && disk.stamp(path).is_ok_and(|found| found.is_some_and(|found| is_dump(found, input))) {
            return Err(SaveError::Refused(format!(
                "{} is what the mount reads, so it was not overwritten",
                path.display()
            )));
        }
        self.check(path, input, force)?;
        let (mut replacement, _) = self.write(&*disk, path, data, progress)?;
        let readers =
            FileAccess::of_readers(std::slice::from_ref(input), path).map_err(SaveError::during("examine", path))?;
        let stamp = replacement.seal(&readers.for_copy(path))?;
        self.check(path, input, force)?;
        let (content, file) = (replacement.fingerprint(), replacement.rename()?);
        self.known.insert(path.into(), KnownFile { stamp: file.stamp_from_store().unwrap_or(stamp), content });
        sync_directory(&*disk, path)
    }
}
