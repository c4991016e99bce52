//! Where indexes are kept: beside their dump if someone asked for that, and otherwise in a cache of bounded size.

use std::fs::{self, DirBuilder, File, Metadata};
use std::io::{self, Seek};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use nix::fcntl::{AT_FDCWD, AtFlags};
use nix::unistd::{AccessFlags, access, geteuid, linkat};
use tempfile::TempPath;

use crate::sys::filesystem::{directory_of, is_on_fuse, temporary_file};
use crate::sys::random;
use crate::text::scalar::parse_size;

const EXTENSION: &str = "rdbfs-index";
const DEFAULT_CACHE_SIZE: u64 = 32 << 30;
/// An index's time says when it was last used, but need not be exact.
const USE_INTERVAL: Duration = Duration::from_secs(60);

pub fn beside(dump: &Path) -> PathBuf {
    dump.with_added_extension(EXTENSION)
}

fn cache_directory() -> Option<PathBuf> {
    let named = |variable: &str| std::env::var_os(variable).filter(|path| !path.is_empty()).map(PathBuf::from);
    if let Some(chosen) = named("RDBFS_CACHE_DIR") {
        return std::path::absolute(chosen).ok();
    }
    let cache = named("XDG_CACHE_HOME").filter(|path| path.is_absolute());
    Some(cache.or_else(|| Some(named("HOME")?.join(".cache")))?.join("rdbfs/indexes"))
}

pub fn in_cache(name: &str) -> Option<PathBuf> {
    Some(cache_directory()?.join(name).with_added_extension(EXTENSION))
}

/// Keeps an index in the cache from being the next to go.
pub fn note_use(index: &File) {
    let age = index.metadata().ok().and_then(|found| found.modified().ok()?.elapsed().ok());
    if age.is_none_or(|age| age > USE_INTERVAL) {
        let _ = index.set_modified(SystemTime::now());
    }
}

/// The directory may also hold other files, even indexes beside their dumps.
fn is_named_by_cache(name: &str) -> bool {
    let Some(stem) = name.strip_suffix(EXTENSION).and_then(|rest| rest.strip_suffix('.')) else { return false };
    let is_hex = |text: &str| text.bytes().all(|byte| byte.is_ascii_hexdigit());
    stem.starts_with(".tmp")
        || stem.split_once('-').is_some_and(|(size, hash)| is_hex(size) && is_hex(hash) && hash.len() == 16)
}

/// Returns the value of `RDBFS_CACHE_SIZE`, if that is set and is not a size.
pub fn bad_cache_size() -> Option<String> {
    std::env::var("RDBFS_CACHE_SIZE").ok().filter(|size| !size.is_empty() && parse_size(size).is_none())
}

/// The cache's indexes, the least recently used first.
fn cached(directory: &Path) -> Vec<(PathBuf, Metadata)> {
    let mut indexes = Vec::new();
    for entry in fs::read_dir(directory).into_iter().flatten().flatten() {
        if entry.file_name().to_str().is_some_and(is_named_by_cache)
            && let Ok(metadata) = entry.metadata()
        {
            indexes.push((entry.path(), metadata));
        }
    }
    indexes.sort_by_key(|(_, metadata)| metadata.modified().ok());
    indexes
}

/// By default the cache leaves three quarters of the free space to others, such as the save of a dump.
fn cache_size(directory: &Path) -> io::Result<u64> {
    if let Some(chosen) = std::env::var("RDBFS_CACHE_SIZE").ok().and_then(|size| parse_size(&size)) {
        return Ok(chosen);
    }
    let disk = nix::sys::statvfs::statvfs(directory)?;
    let held: u64 = cached(directory).iter().map(|(_, index)| index.len()).sum();
    Ok(DEFAULT_CACHE_SIZE.min((disk.blocks_available() * disk.fragment_size() + held) / 4))
}

/// Lets others read a finished index.
pub type Grant = Box<dyn Fn(&File) + Send>;

/// A file that only its owner can read, and that has no name until it is complete.
pub struct PendingFile {
    path: PathBuf,
    stage: Stage,
    pub grant: Option<Grant>,
    /// That of the cache, for a file that goes there.
    pub size_limit: Option<u64>,
}

/// Where an index is while it is written.
enum Stage {
    Unnamed,
    /// For a filesystem that has no unnamed files.
    Named(TempPath),
    /// In `$TMPDIR`, because an object store takes a file only from start to end.
    Elsewhere,
}

/// With its ending, the cache counts and removes one that a killed process has left.
fn named_temporary(directory: &Path) -> io::Result<(File, TempPath)> {
    Ok(tempfile::Builder::new().suffix(&format!(".{EXTENSION}")).tempfile_in(directory)?.into_parts())
}

impl PendingFile {
    pub fn at(path: PathBuf) -> io::Result<(Self, File)> {
        let directory = directory_of(&path);
        let unnamed =
            || File::options().read(true).write(true).mode(0o600).custom_flags(libc::O_TMPFILE).open(directory);
        let (file, stage) = if is_on_fuse(directory) {
            access(directory, AccessFlags::W_OK)?;
            (temporary_file()?, Stage::Elsewhere)
        } else if Path::new("/proc/self/fd").exists()
            && let Ok(file) = unnamed()
        {
            (file, Stage::Unnamed)
        } else {
            let (file, name) = named_temporary(directory)?;
            (file, Stage::Named(name))
        };
        Ok((Self { path, stage, grant: None, size_limit: None }, file))
    }

    pub fn in_cache(name: &str) -> io::Result<(Self, File)> {
        let (directory, path) = cache_directory().zip(in_cache(name)).ok_or(io::ErrorKind::NotFound)?;
        // Under `sudo`, HOME may be another user's, who could not remove what root made there.
        let existing = directory.ancestors().find_map(|ancestor| fs::metadata(ancestor).ok());
        if existing.is_some_and(|found| ![0, geteuid().as_raw()].contains(&found.uid())) {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        DirBuilder::new().recursive(true).mode(0o700).create(&directory)?;
        let (pending, file) = Self::at(path)?;
        Ok((Self { size_limit: Some(cache_size(&directory)?), ..pending }, file))
    }

    /// Gives the file its name, in one step, and returns that.
    pub fn publish(self, mut file: &File) -> io::Result<PathBuf> {
        let seal = |file: &File| {
            if let Some(grant) = &self.grant {
                grant(file);
            }
            // The cache can do without a sync, as every page is verified.
            if self.size_limit.is_none() { file.sync_all() } else { Ok(()) }
        };
        let temporary = match self.stage {
            Stage::Named(temporary) => {
                seal(file)?;
                temporary
            }
            Stage::Unnamed => {
                seal(file)?;
                let name = self.path.with_file_name(format!(".tmp{:016x}.{EXTENSION}", random()));
                let unnamed = PathBuf::from(format!("/proc/self/fd/{}", file.as_raw_fd()));
                linkat(AT_FDCWD, &unnamed, AT_FDCWD, &name, AtFlags::AT_SYMLINK_FOLLOW)?;
                TempPath::try_from_path(name)?
            }
            Stage::Elsewhere => {
                let (mut upload, temporary) = named_temporary(directory_of(&self.path))?;
                let copied = file.rewind().and_then(|()| io::copy(&mut file, &mut upload)).and_then(|_| seal(&upload));
                // Only the close sends it on, and it has to come before a removal.
                let closed = nix::unistd::close(upload);
                copied?;
                closed?;
                temporary
            }
        };
        temporary.persist(&self.path)?;
        if let Some((limit, directory)) = self.size_limit.zip(self.path.parent()) {
            let indexes = cached(directory);
            let mut held: u64 = indexes.iter().map(|(_, index)| index.len()).sum();
            for (path, index) in indexes {
                if held > limit && path != self.path && fs::remove_file(path).is_ok() {
                    held -= index.len();
                }
            }
        }
        Ok(self.path)
    }
}
