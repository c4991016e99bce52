//! The private directories that hold logs and rescue files.

use std::fs::{self, DirBuilder, File};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use nix::unistd::geteuid;

/// A log that has grown beyond this starts afresh at the next mount, with the old one kept beside it.
const LOG_LIMIT: u64 = 8 << 20;

/// The usual place first. The others are for when its disk is full, which may be why a save failed.
pub fn directories() -> Vec<PathBuf> {
    let from_env = |name: &str, below: &str| {
        std::env::var_os(name).map(|dir| Path::new(&dir).join(below)).filter(|dir| dir.is_absolute())
    };
    let usual = from_env("RDBFS_STATE_DIR", "").or_else(|| from_env("XDG_STATE_HOME", "rdbfs")).or_else(|| {
        if geteuid().is_root() { Some("/var/lib/rdbfs".into()) } else { from_env("HOME", ".local/state/rdbfs") }
    });
    let fallbacks = ["/var/tmp", "/tmp", "/dev/shm"].map(|dir| Path::new(dir).join(format!("rdbfs-{}", geteuid())));
    usual.into_iter().chain(fallbacks).collect()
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

pub fn open_log(chosen: Option<&Path>, dump: &Path) -> io::Result<(PathBuf, File)> {
    let open =
        |path: PathBuf| File::options().append(true).create(true).mode(0o600).open(&path).map(|file| (path, file));
    if let Some(path) = chosen {
        return open(path.into());
    }
    let in_directory = |directory: &PathBuf| {
        prepare(directory)?;
        let path = directory.join(format!("{}.log", stem(dump)));
        if fs::metadata(&path).is_ok_and(|log| log.len() > LOG_LIMIT) {
            fs::rename(&path, path.with_extension("log.old"))?;
        }
        open(path)
    };
    directories()
        .iter()
        .map(in_directory)
        .find(Result::is_ok)
        .unwrap_or_else(|| Err(io::Error::other("no state directory is writable")))
}
