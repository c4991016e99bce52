//! Where saved indexes are stored: beside their dump if the user asks for that, and otherwise in a cache of bounded
//! size.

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
/// A cached index's modification time records its last use. That need not be exact, so it is updated at most this
/// often.
const USE_INTERVAL: Duration = Duration::from_secs(60);

pub(crate) fn beside(dump: &Path) -> PathBuf {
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

pub(crate) fn in_cache(name: &str) -> Option<PathBuf> {
    Some(cache_directory()?.join(name).with_added_extension(EXTENSION))
}

/// Marks a cached index as recently used, so that it is not the next to be evicted.
pub(crate) fn note_use(index: &File) {
    let age = index.metadata().ok().and_then(|found| found.modified().ok()?.elapsed().ok());
    if age.is_none_or(|age| age > USE_INTERVAL) {
        let _ = index.set_modified(SystemTime::now());
    }
}

/// Whether a file name is one that the cache creates. The directory may hold other files, even indexes beside their
/// dumps, and those must not be evicted.
fn is_named_by_cache(name: &str) -> bool {
    let Some(stem) = name.strip_suffix(EXTENSION).and_then(|rest| rest.strip_suffix('.')) else { return false };
    let is_hex = |text: &str| text.bytes().all(|byte| byte.is_ascii_hexdigit());
    stem.starts_with(".tmp")
        || stem.split_once('-').is_some_and(|(size, hash)| is_hex(size) && is_hex(hash) && hash.len() == 16)
}

/// Returns the value of `RDBFS_CACHE_SIZE`, if that is set and is not a size.
pub(crate) fn bad_cache_size() -> Option<String> {
    std::env::var("RDBFS_CACHE_SIZE").ok().filter(|size| !size.is_empty() && parse_size(size).is_none())
}

/// Returns the indexes in the cache, the least recently used first.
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

/// Returns the size limit of the cache. By default it leaves three quarters of the free space for other uses, such as
/// saving a dump.
fn cache_size(directory: &Path) -> io::Result<u64> {
    if let Some(chosen) = std::env::var("RDBFS_CACHE_SIZE").ok().and_then(|size| parse_size(&size)) {
        return Ok(chosen);
    }
    let disk = nix::sys::statvfs::statvfs(directory)?;
    let held: u64 = cached(directory).iter().map(|(_, index)| index.len()).sum();
    Ok(DEFAULT_CACHE_SIZE.min((disk.blocks_available() * disk.fragment_size() + held) / 4))
}

/// A function that sets the permissions of a finished index, so that other users can read it.
pub(crate) type Grant = Box<dyn Fn(&File) + Send>;

/// An index file that is being written. Only its owner can read it, and it gets its final name once it is complete.
pub(crate) struct PendingFile {
    path: PathBuf,
    stage: Stage,
    pub(crate) grant: Option<Grant>,
    /// The size limit of the cache, if the file goes there. `None` for an index beside its dump.
    pub(crate) size_limit: Option<u64>,
}

/// Where an index is while it is written.
enum Stage {
    Unnamed,
    /// The file has a temporary name, because the filesystem does not support `O_TMPFILE`.
    Named(TempPath),
    /// The file is in `$TMPDIR` and is copied later, because a mounted object store accepts only sequential writes.
    Elsewhere,
    /// The file is in `$TMPDIR`, and whoever has asked for it uploads it.
    ForUpload,
}

/// Creates a temporary file with the extension of an index. If a killed process leaves it behind, the cache then counts
/// it and evicts it.
fn named_temporary(directory: &Path) -> io::Result<(File, TempPath)> {
    Ok(tempfile::Builder::new().suffix(&format!(".{EXTENSION}")).tempfile_in(directory)?.into_parts())
}

impl PendingFile {
    pub(crate) fn at(path: PathBuf) -> io::Result<(Self, File)> {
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

    pub(crate) fn for_upload() -> Self {
        Self { path: PathBuf::new(), stage: Stage::ForUpload, grant: None, size_limit: None }
    }

    pub(crate) fn in_cache(name: &str) -> io::Result<(Self, File)> {
        let (directory, path) = cache_directory().zip(in_cache(name)).ok_or(io::ErrorKind::NotFound)?;
        // Under `sudo`, HOME may belong to another user, who could not remove the files that root created there.
        let existing = directory.ancestors().find_map(|ancestor| fs::metadata(ancestor).ok());
        if existing.is_some_and(|found| ![0, geteuid().as_raw()].contains(&found.uid())) {
            return Err(io::ErrorKind::PermissionDenied.into());
        }
        DirBuilder::new().recursive(true).mode(0o700).create(&directory)?;
        let (pending, file) = Self::at(path)?;
        Ok((Self { size_limit: Some(cache_size(&directory)?), ..pending }, file))
    }

    /// Gives the file its final name atomically, and returns its path if it has one. In the cache, it then evicts the least recently
    /// used indexes that exceed the size limit.
    pub(crate) fn publish(self, mut file: &File) -> io::Result<Option<PathBuf>> {
        let seal = |file: &File| {
            if let Some(grant) = &self.grant {
                grant(file);
            }
            // A cached index needs no fsync, because every page is verified when it is read.
            if self.size_limit.is_none() { file.sync_all() } else { Ok(()) }
        };
        let temporary = match self.stage {
            Stage::ForUpload => return Ok(None),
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
                // An object store uploads the file only when it is closed. Close it even after an error, because that
                // has to happen before the temporary file is removed.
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
        Ok(Some(self.path))
    }
}
