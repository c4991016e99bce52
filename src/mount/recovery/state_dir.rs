//! The private directories that hold logs, journals and rescue files.

use std::fs::{self, DirBuilder};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use nix::unistd::geteuid;

fn from_environment(variable: &str) -> Option<PathBuf> {
    std::env::var_os(variable).map(PathBuf::from).filter(|directory| directory.is_absolute())
}

fn temporary(parent: &str) -> PathBuf {
    Path::new(parent).join(format!("rdbfs-{}", geteuid()))
}

pub(crate) fn usual_directory() -> PathBuf {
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

/// The state directories, the usual one first. The others are for when its disk is full, which may be why a save
/// failed.
pub(crate) fn directories() -> Vec<PathBuf> {
    let mut directories = vec![usual_directory()];
    for fallback in ["/var/tmp", "/tmp", "/dev/shm"].map(temporary) {
        if !directories.contains(&fallback) {
            directories.push(fallback);
        }
    }
    directories
}

/// Whether a directory belongs to this user, and nobody else can have put files in it.
pub(crate) fn is_ours(directory: &Path) -> bool {
    fs::symlink_metadata(directory)
        .is_ok_and(|found| found.is_dir() && found.uid() == geteuid().as_raw() && found.mode() & 0o022 == 0)
}

pub(crate) fn prepare(directory: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(directory)?;
    if is_ours(directory) {
        Ok(())
    } else {
        Err(io::Error::other(format!("{} is not private to this user", directory.display())))
    }
}

/// The prefix of the names of a dump's logs and journals: the dump's file name and a hash of its path.
pub(crate) fn stem(dump: &Path) -> String {
    let name = dump.file_name().unwrap_or_default().to_string_lossy();
    let name: String = name.chars().filter(|c| c.is_ascii_alphanumeric() || "._-".contains(*c)).take(64).collect();
    format!("{name}-{:08x}", crate::rdb::crc::checksum(dump.as_os_str().as_bytes()) as u32)
}
