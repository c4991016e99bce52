//! The file that a mount saves to, and the guard against saving over someone else's work.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::{Duration, Instant};

use super::atomic::{Replacement, SaveError, sync_directory};
use super::disk::{Access, Disk, DiskFile, Stamp, directory_of};
use super::{Options, rewrite};
use crate::store::{Dataset, Frozen};

pub struct Destination {
    disk: Arc<dyn Disk>,
    pub path: PathBuf,
    pub options: Options,
    /// The file as we last saw it; `None` if there was none.
    stamp: Option<Stamp>,
    /// For a file that is not there (any more).
    access: Access,
    pub lock: Option<Box<dyn DiskFile>>,
    /// Where to keep the original at the first save.
    pub backup: Option<PathBuf>,
    /// Hears the checksum and stamp of a new file that is complete, just before it takes the old one's place.
    pub before_rename: Option<Box<dyn FnMut(u64, Stamp) + Send>>,
    /// The checksum of the last file that we saved.
    pub checksum: Option<u64>,
    /// A save failed after its rename, so the file may hold either state.
    unsure: bool,
    /// Copies that we wrote, which we may write again.
    copies: HashMap<PathBuf, Stamp>,
}

/// Takes the lock that allows one writable mount per dump; `None` if another has it.
pub fn lock(path: &Path) -> io::Result<Option<File>> {
    // A mount that was just detached may still be finishing.
    let deadline = Instant::now() + Duration::from_secs(1);
    loop {
        let file = File::open(path)?;
        // Where the filesystem has no locks, the stamp still keeps two mounts from overwriting each other.
        let is_ours = !matches!(file.try_lock(), Err(std::fs::TryLockError::WouldBlock));
        // A save may have renamed another file into place between the open and the lock.
        if is_ours && Stamp::from(&file.metadata()?) == Stamp::from(&std::fs::metadata(path)?) {
            return Ok(Some(file));
        }
        if Instant::now() > deadline {
            return Ok(None);
        }
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// Why a save to `path` could not work, found without changing anything there.
pub fn obstacle(path: &Path, access: &Access) -> Option<String> {
    let directory = directory_of(path);
    let no_write = |path: &Path| nix::unistd::access(path, nix::unistd::AccessFlags::W_OK).err();
    if let Some(errno) = no_write(directory) {
        return Some(format!("the directory {} is not writable ({})", directory.display(), errno.desc()));
    }
    if let Some(errno) = no_write(path).filter(|errno| *errno != nix::errno::Errno::ENOENT) {
        return Some(format!("{} is not writable ({})", path.display(), errno.desc()));
    }
    // A full disk is no obstacle yet: there may be room by the time of the save.
    let error = access.apply(&tempfile::tempfile_in(directory).ok()?).err()?;
    Some(format!("a save could not keep the owner and mode of {} ({error})", path.display()))
}

impl Destination {
    pub fn new(disk: Arc<dyn Disk>, path: PathBuf, stamp: Option<Stamp>, access: Access) -> Self {
        let (options, copies) = (Options::default(), HashMap::new());
        Self {
            disk,
            path,
            options,
            stamp,
            access,
            lock: None,
            backup: None,
            before_rename: None,
            checksum: None,
            unsure: false,
            copies,
        }
    }

    /// Returns whether the file is there.
    fn check(&self, path: &Path, ours: Option<Stamp>, force: bool) -> Result<bool, SaveError> {
        let found = self.disk.stamp(path).map_err(SaveError::during("examine", path))?;
        if force || found.is_none() || found == ours || (ours.is_none() && found.is_some_and(|found| found.len == 0)) {
            return Ok(found.is_some());
        }
        let what = if ours.is_some() { "was replaced or changed by something else" } else { "already exists" };
        Err(SaveError::Refused(format!("{} {what}, so it was not overwritten", path.display())))
    }

    fn write<'d>(
        &self,
        disk: &'d dyn Disk,
        path: &Path,
        data: &Dataset,
        progress: &AtomicU64,
    ) -> Result<(Replacement<'d>, u64), SaveError> {
        let mut replacement = Replacement::begin(disk, path)?;
        let written = replacement
            .write(data.snapshot.input.compression, progress, |sink| rewrite::write(sink, data, self.options));
        Ok((replacement, written.map_err(SaveError::during("write the new", path))?))
    }

    /// Returns whether anything had to be written.
    pub fn save(&mut self, frozen: &Frozen, force: bool, progress: &AtomicU64) -> Result<bool, SaveError> {
        // Edits that were saved to a file which has since gone are unsaved again.
        let is_displaced = || self.disk.stamp(&self.path).is_ok_and(|found| found != self.stamp);
        if !(self.unsure || frozen.has_changes() || ((force || self.checksum.is_some()) && is_displaced())) {
            return Ok(false);
        }
        let (disk, path) = (self.disk.clone(), self.path.clone());
        let exists = self.check(&path, self.stamp, force)?;
        let access =
            if exists { disk.access(&path).map_err(SaveError::during("examine", &path))? } else { self.access.clone() };
        let (mut replacement, checksum) = self.write(&*disk, &path, &frozen.data, progress)?;
        let stamp = replacement.seal(&access)?;
        if self.check(&path, self.stamp, force)? {
            self.keep_backup()?;
        }
        if let Some(announce) = &mut self.before_rename {
            announce(checksum, stamp);
        }
        let replaced = self.lock.replace(replacement.rename()?);
        (self.stamp, self.checksum, self.backup, self.unsure) = (Some(stamp), Some(checksum), None, true);
        let synced = sync_directory(&*disk, &path);
        // Closing the last handle of a large file frees its blocks, which nobody should wait for.
        std::thread::spawn(move || drop(replaced));
        self.unsure = synced.is_err();
        synced.map(|()| true)
    }

    fn keep_backup(&self) -> Result<(), SaveError> {
        let Some(backup) = &self.backup else { return Ok(()) };
        // An earlier attempt may have come this far.
        if self.disk.stamp(backup).is_ok_and(|found| found.is_some() && found == self.stamp) {
            return sync_directory(&*self.disk, backup);
        }
        self.disk.link(&self.path, backup).map_err(SaveError::during("keep the original as", backup))?;
        sync_directory(&*self.disk, backup)
    }

    /// Writes the data to another file. The mount's own file, and what counts as unsaved, stay as they are.
    pub fn save_copy(
        &mut self,
        data: &Dataset,
        path: &Path,
        force: bool,
        progress: &AtomicU64,
    ) -> Result<(), SaveError> {
        self.check(path, self.copies.get(path).copied(), force)?;
        let stamp = self.write(&*self.disk, path, data, progress)?.0.commit(&self.access.for_copy())?;
        self.copies.insert(path.into(), stamp);
        Ok(())
    }
}
