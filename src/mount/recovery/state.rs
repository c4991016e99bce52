//! The private directories that hold logs, journals and rescue files.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use nix::unistd::geteuid;

/// A log that has grown beyond this starts afresh at the next mount, with the old one kept beside it.
const LOG_LIMIT: u64 = 8 << 20;

fn from_environment(variable: &str) -> Option<PathBuf> {
    std::env::var_os(variable).map(PathBuf::from).filter(|directory| directory.is_absolute())
}

fn temporary(parent: &str) -> PathBuf {
    Path::new(parent).join(format!("rdbfs-{}", geteuid()))
}

pub fn usual_directory() -> PathBuf {
    if let Some(chosen) = from_environment("RDBFS_STATE_DIR") {
        return chosen;
    }
    if let Some(state) = from_environment("XDG_STATE_HOME") {
        return state.join("rdbfs");
    }
    if geteuid().is_root() {
        return "/var/lib/rdbfs".into();
    }
    match from_environment("HOME") {
        Some(home) => home.join(".local/state/rdbfs"),
        None => temporary("/var/tmp"),
    }
}

/// The usual place first. The others are for when its disk is full, which may be why a save failed.
pub fn directories() -> Vec<PathBuf> {
    let mut directories = vec![usual_directory()];
    for fallback in ["/var/tmp", "/tmp", "/dev/shm"].map(temporary) {
        if !directories.contains(&fallback) {
            directories.push(fallback);
        }
    }
    directories
}

/// Whether nobody else can have put anything there.
pub fn is_ours(directory: &Path) -> bool {
    fs::symlink_metadata(directory)
        .is_ok_and(|found| found.is_dir() && found.uid() == geteuid().as_raw() && found.mode() & 0o022 == 0)
}

pub fn prepare(directory: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(directory)?;
    if is_ours(directory) {
        Ok(())
    } else {
        Err(io::Error::other(format!("{} is not private to this user", directory.display())))
    }
}

/// What the names of a dump's files start with: its own name, and a hash of its path.
pub fn stem(dump: &Path) -> String {
    let name = dump.file_name().unwrap_or_default().to_string_lossy();
    let name: String = name.chars().filter(|c| c.is_ascii_alphanumeric() || "._-".contains(*c)).take(64).collect();
    format!("{name}-{:08x}", crate::rdb::crc::checksum(dump.as_os_str().as_bytes()) as u32)
}

pub struct Log {
    pub path: PathBuf,
    pub file: File,
    /// It lies in a state directory, where all mounts of its dump share it. Each holds a shared lock on it.
    is_default: bool,
}

impl Log {
    pub fn open(chosen: Option<&Path>, dump: &Path) -> io::Result<Self> {
        if let Some(path) = chosen {
            return Self::at(path);
        }
        for directory in directories() {
            if let Ok(log) = Self::in_directory(&directory, dump) {
                return Ok(log);
            }
        }
        Err(io::Error::other("no state directory is writable"))
    }

    fn in_directory(directory: &Path, dump: &Path) -> io::Result<Self> {
        prepare(directory)?;
        let path = directory.join(format!("{}.log", stem(dump)));
        if fs::metadata(&path).is_ok_and(|log| log.len() > LOG_LIMIT) {
            fs::rename(&path, path.with_extension("log.old"))?;
        }
        loop {
            let log = Self { is_default: true, ..Self::at(&path)? };
            // Some network filesystems have no locks.
            let _ = log.file.lock_shared();
            // Another mount may have removed it between the open and the lock.
            if log.file.metadata()?.nlink() > 0 {
                return Ok(log);
            }
        }
    }

    /// Removes a default log, which names keys, unless another mount of the dump is still using it.
    pub fn remove(&self) {
        if self.is_default && !matches!(self.file.try_lock(), Err(TryLockError::WouldBlock)) {
            let _ = fs::remove_file(self.path.with_extension("log.old"));
            let _ = fs::remove_file(&self.path);
        }
        // This process may live on for a moment, and must not keep the next mount waiting.
        let _ = self.file.unlock();
    }

    fn at(path: &Path) -> io::Result<Self> {
        let file = File::options().append(true).create(true).mode(0o600).open(path)?;
        Ok(Self { path: std::path::absolute(path)?, file, is_default: false })
    }
}
