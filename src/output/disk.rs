//! The file operations that a save needs. They are behind a trait, so that tests can fail each one and simulate a power
//! cut.

use std::ffi::OsString;
use std::fs::{self, File, Metadata};
use std::io::{self, Seek, Write};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use nix::errno::Errno;

use super::access::FileAccess;
use crate::index::saved;
use crate::source::blob::Version;
use crate::source::fingerprint::Fingerprint;
use crate::sys::filesystem::{directory_of, is_object_store};

/// A file's identity, size and modification time, which show whether it has been changed or replaced.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    pub device: u64,
    pub inode: u64,
    pub len: u64,
    pub modified: (i64, i64),
}

impl From<Version> for Stamp {
    fn from(Version { device, inode, len, modified, .. }: Version) -> Self {
        Self { device, inode, len, modified }
    }
}

impl From<&Metadata> for Stamp {
    fn from(file: &Metadata) -> Self {
        Version::from(file).into()
    }
}

impl Stamp {
    /// Whether the two stamps differ at most in their modification time, as after a `touch` or an overwrite in place.
    pub(crate) fn is_same_but_for_time(self, other: Self) -> bool {
        self == Self { modified: self.modified, ..other }
    }
}

pub trait Disk: Send + Sync {
    /// Makes a private, locked temporary file beside `path`.
    fn create_beside(&self, path: &Path) -> io::Result<(PathBuf, Box<dyn DiskFile>)>;
    fn stamp(&self, path: &Path) -> io::Result<Option<Stamp>>;
    fn access(&self, path: &Path) -> io::Result<FileAccess>;
    fn link(&self, from: &Path, to: &Path) -> io::Result<()>;
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    fn sync_directory(&self, directory: &Path) -> io::Result<()>;
    fn remove(&self, path: &Path) -> io::Result<()>;

    /// Returns the paths at which a dump may have a saved index.
    fn indexes_of(&self, _path: &Path) -> Vec<PathBuf> {
        Vec::new()
    }

    /// Whether the file is known to match this fingerprint.
    fn holds(&self, _path: &Path, _content: &Fingerprint) -> io::Result<bool> {
        Ok(false)
    }
}

/// A temporary file that is being written. It stays locked until it is dropped.
pub trait DiskFile: Write + Send {
    /// Appends up to `len` bytes of another file without passing them through this process. Returns the number of bytes
    /// copied, which is 0 if the kernel cannot do such a copy.
    fn copy_from(&mut self, from: &File, offset: u64, len: u64) -> io::Result<u64>;
    /// Starts writing a range to the disk, so that the final sync has little left to do.
    fn start_sync(&mut self, offset: u64, len: u64) -> io::Result<()>;
    fn set_access(&mut self, access: &FileAccess) -> io::Result<()>;
    fn sync(&mut self) -> io::Result<()>;
    fn stamp(&self) -> io::Result<Stamp>;

    /// Returns the stamp of the object that the file has become, once it has been uploaded.
    fn stamp_from_store(&self) -> Option<Stamp> {
        None
    }

    /// Moves the write position back, so that the next write overwrites the last `count` bytes.
    fn step_back(&mut self, _count: u64) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

pub(crate) const IN_OBJECT_STORE: &str = "lies on a view of an object store, where a file cannot be replaced safely";

pub(crate) struct RealDisk;

const TEMPORARY_MARK: &[u8] = b".rdbfs-tmp-";

fn temporary_prefix(path: &Path) -> OsString {
    let name = path.file_name().unwrap_or_default().as_bytes();
    std::ffi::OsStr::from_bytes(&[b".", &name[..name.len().min(200)], TEMPORARY_MARK].concat()).into()
}

/// Removes the temporary files that dead processes left while saving to `path`, and returns their paths. A save that is
/// still running holds a lock on its file.
pub(crate) fn clear_leftovers(path: &Path) -> Vec<PathBuf> {
    let prefix = temporary_prefix(path);
    clear_leftovers_named(directory_of(path), |name| name.starts_with(prefix.as_bytes()))
}

/// Like [`clear_leftovers`], for a folder in which each new dump has another name. It leaves the indexes of dumps that
/// are still being written, which have no lock.
pub(crate) fn clear_leftovers_in(folder: &Path) {
    let is_temporary = |name: &[u8]| name.starts_with(b".") && memchr::memmem::find(name, TEMPORARY_MARK).is_some();
    for dump in clear_leftovers_named(folder, |name| is_temporary(name) && !name.ends_with(b".rdbfs-index")) {
        let _ = fs::remove_file(saved::place::beside(&dump));
    }
}

fn clear_leftovers_named(directory: &Path, is_ours: impl Fn(&[u8]) -> bool) -> Vec<PathBuf> {
    let mut removed = Vec::new();
    for entry in fs::read_dir(directory).into_iter().flatten().flatten() {
        if !is_ours(entry.file_name().as_bytes()) || !entry.file_type().is_ok_and(|kind| kind.is_file()) {
            continue;
        }
        let leftover = entry.path();
        // A shared lock is enough to show that the writer is gone, and it is the only kind that NFS grants to a reader.
        if let Ok(file) = File::open(&leftover)
            && file.try_lock_shared().is_ok()
            && fs::remove_file(&leftover).is_ok()
        {
            removed.push(leftover);
        }
    }
    removed
}

impl Disk for RealDisk {
    fn create_beside(&self, path: &Path) -> io::Result<(PathBuf, Box<dyn DiskFile>)> {
        if is_object_store(directory_of(path)) {
            let why = format!(
                "it {IN_OBJECT_STORE}; give the store's own URL, such as s3://BUCKET/KEY, or write to a local disk"
            );
            return Err(io::Error::new(io::ErrorKind::Unsupported, why));
        }
        // Open the file here, because tempfile's own errors lose the errno.
        let open = |name: &Path| File::options().read(true).write(true).create_new(true).mode(0o600).open(name);
        let made = tempfile::Builder::new().prefix(&temporary_prefix(path)).make_in(directory_of(path), open)?;
        let (file, temporary) = made.keep()?;
        // Some network filesystems have no locks.
        let _ = file.try_lock();
        Ok((temporary, Box::new(file)))
    }

    fn stamp(&self, path: &Path) -> io::Result<Option<Stamp>> {
        match fs::metadata(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            metadata => Ok(Some(Stamp::from(&metadata?))),
        }
    }

    fn access(&self, path: &Path) -> io::Result<FileAccess> {
        FileAccess::of(&File::open(path)?)
    }

    fn link(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::hard_link(from, to)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn sync_directory(&self, directory: &Path) -> io::Result<()> {
        match File::open(directory)?.sync_all() {
            // Some network filesystems cannot sync a directory. Redis also treats that as a successful save.
            Err(error) if matches!(error.raw_os_error(), Some(libc::EINVAL | libc::EBADF)) => Ok(()),
            synced => synced,
        }
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn indexes_of(&self, path: &Path) -> Vec<PathBuf> {
        saved::index_paths(path)
    }

    fn holds(&self, path: &Path, content: &Fingerprint) -> io::Result<bool> {
        content.matches(&File::open(path)?)
    }
}

impl DiskFile for File {
    fn copy_from(&mut self, from: &File, offset: u64, len: u64) -> io::Result<u64> {
        match nix::fcntl::copy_file_range(from, Some(&mut (offset as i64)), &*self, None, len as usize) {
            Err(Errno::EXDEV | Errno::EINVAL | Errno::ENOSYS | Errno::EOPNOTSUPP | Errno::EPERM | Errno::EINTR) => {
                Ok(0)
            }
            copied => Ok(copied? as u64),
        }
    }

    fn start_sync(&mut self, offset: u64, len: u64) -> io::Result<()> {
        // SAFETY: the call takes an open descriptor and three numbers, and touches no memory.
        // It is only a hint and does not wait, so any write error is still there for `sync` to report.
        unsafe { libc::sync_file_range(self.as_raw_fd(), offset as i64, len as i64, libc::SYNC_FILE_RANGE_WRITE) };
        Ok(())
    }

    fn set_access(&mut self, access: &FileAccess) -> io::Result<()> {
        access.apply(self)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.sync_all()
    }

    fn stamp(&self) -> io::Result<Stamp> {
        Ok(Stamp::from(&self.metadata()?))
    }

    fn step_back(&mut self, count: u64) -> io::Result<()> {
        self.seek_relative(-(count as i64))
    }
}
