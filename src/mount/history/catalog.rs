//! The backups that a history mount shows. The folder is read again when it has changed.

use std::hash::{BuildHasher, Hash};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use foldhash::quality::FixedState;
use nix::unistd::{getegid, geteuid};
use parking_lot::Mutex;

use crate::dataset::timeline::{self, DatedBackup};
use crate::dataset::{Backup, OpenOptions};
use crate::index::Wait;
use crate::mount::options::MountOptions;
use crate::mount::setup::tree_access;
use crate::output::access::FileAccess;
use crate::rdb::{self, Fault};
use crate::source::location::{Location, StorageKind};
use crate::tree::{Error, Result};

/// How long a look at the folder is good for.
pub(super) const FRESH_FOR: Duration = Duration::from_secs(1);

/// The owner and the mode of files.
pub(super) type Access = ((u32, u32), u32);

pub(super) struct ShownBackup {
    pub(super) dated: DatedBackup,
    pub(super) signature: u64,
    /// It changes with the backup's files and with their access, so that they then get new inodes.
    pub(super) id: u64,
    pub(super) access: Access,
}

impl ShownBackup {
    pub(super) fn time(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_secs(self.dated.time.max(0).unsigned_abs())
    }
}

pub(super) struct Listing {
    /// The oldest comes first.
    pub(super) backups: Vec<Arc<ShownBackup>>,
    /// It changes with any file in the folder, and with the permissions of the directories above it.
    signature: u64,
}

fn hash_of(value: impl Hash) -> u64 {
    FixedState::default().hash_one(value)
}

fn only_ours() -> Access {
    ((geteuid().as_raw(), getegid().as_raw()), 0o400)
}

impl Listing {
    /// Returns a number that changes only when the backups do.
    pub(super) fn id(&self) -> u64 {
        hash_of(self.backups.iter().map(|backup| (backup.id, &backup.dated.name)).collect::<Vec<(u64, &String)>>())
    }

    /// Returns the access of the most open backup. Whoever can read that may enter the mount.
    pub(super) fn widest_access(&self) -> Access {
        let accesses = self.backups.iter().map(|backup| backup.access);
        accesses.max_by_key(|(_, mode)| (mode & 0o004, mode & 0o040)).unwrap_or_else(only_ours)
    }

    /// Returns an access that admits only those who can read every backup.
    pub(super) fn narrowest_access(&self) -> Access {
        let narrower = |(owner, mode): Access, (other_owner, other_mode): Access| match mode & other_mode {
            shared if owner == other_owner || shared & 0o044 == 0o044 => (owner, shared),
            _ => only_ours(),
        };
        self.backups.iter().map(|backup| backup.access).reduce(narrower).unwrap_or_else(only_ours)
    }
}

pub(super) struct Catalog {
    pub(super) options: MountOptions,
    /// The latest listing, and when it was found to be true.
    latest: Mutex<Option<(Instant, rdb::Result<Arc<Listing>>)>>,
    /// This is held while the folder is read.
    reading: Mutex<()>,
}

impl Catalog {
    pub(super) fn new(options: MountOptions) -> Self {
        Self { options, latest: Mutex::default(), reading: Mutex::default() }
    }

    pub(super) fn open_options(&self) -> OpenOptions {
        let mut options = self.options.open_options();
        options.opening.indexes_any_size = true;
        options
    }

    /// Makes the next request look at the folder again.
    pub(super) fn expire(&self) {
        *self.latest.lock() = None;
    }

    fn fresh(&self) -> Option<rdb::Result<Arc<Listing>>> {
        self.latest.lock().clone().filter(|(read_at, _)| read_at.elapsed() < FRESH_FOR).map(|(_, listing)| listing)
    }

    pub(super) fn listing(self: &Arc<Self>) -> Result<Arc<Listing>> {
        if let Some(listing) = self.fresh() {
            return Ok(listing?);
        }
        let this = self.clone();
        Err(Error::NotYet(Wait::new(move || {
            let _reading = this.reading.lock();
            if this.fresh().is_none() {
                let listing = this.read();
                *this.latest.lock() = Some((Instant::now(), listing));
            }
        })))
    }

    fn read(&self) -> rdb::Result<Arc<Listing>> {
        let (folder, options) = (Location::of(&self.options.dump), self.open_options());
        let changed = |directory: &Path| folder.with_path(directory).stat().ok().map(|stat| stat.version.changed);
        let above: Vec<Option<(i64, i64)>> =
            folder.path.ancestors().filter(|_| folder.storage_kind() == StorageKind::Local).map(changed).collect();
        let signature = hash_of((timeline::signature(&folder), above));
        if let Some((_, Ok(known))) = self.latest.lock().clone()
            && known.signature == signature
        {
            return Ok(known);
        }
        let show = |dated: DatedBackup| {
            let signature = timeline::signature(&dated.location);
            let files = Backup::find(&dated.location, &options).map(|backup| backup.files()).unwrap_or_default();
            let readers = FileAccess::of_readers(&files, &self.options.dir);
            let access = readers.map_or_else(|_| only_ours(), |readers| tree_access(&self.options, &readers));
            Arc::new(ShownBackup { signature, id: hash_of((signature, access)), access, dated })
        };
        let backups = match timeline::list(&folder, &options) {
            // The last backup has been removed.
            Err(error) if matches!(error.fault(), Fault::Foreign(_)) => Vec::new(),
            backups => backups?,
        };
        Ok(Arc::new(Listing { backups: backups.into_iter().map(show).collect(), signature }))
    }
}
