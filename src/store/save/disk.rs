//! The few file operations that a save needs, behind a seam so that tests can fail each and cut the power.

use std::ffi::OsString;
use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, Seek, Write};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use xattr::FileExt;

use crate::filesystem::{directory_of, is_on_fuse};
use crate::snapshot::fingerprint::Fingerprint;

/// Tells one state of a file from another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    pub device: u64,
    pub inode: u64,
    pub len: u64,
    pub modified: (i64, i64),
}

impl From<&Metadata> for Stamp {
    fn from(file: &Metadata) -> Self {
        Self { device: file.dev(), inode: file.ino(), len: file.len(), modified: (file.mtime(), file.mtime_nsec()) }
    }
}

impl Stamp {
    /// Whether the two differ at most in their time, as after a touch or an overwrite in place.
    pub fn is_same_but_for_time(self, other: Self) -> bool {
        self == Self { modified: self.modified, ..other }
    }
}

/// Who may read a file. A replacement gets the same.
#[derive(Clone, Debug, Default)]
pub struct Access {
    /// User and group; `None` leaves them to whoever writes.
    pub owner: Option<(u32, u32)>,
    pub mode: u32,
    /// Extended attributes, among them the ACL and security labels.
    pub xattrs: Vec<(OsString, Vec<u8>)>,
}

pub const ACL: &str = "system.posix_acl_access";

impl Access {
    pub fn of(file: &File) -> io::Result<Self> {
        let metadata = file.metadata()?;
        let names = file.list_xattr().into_iter().flatten();
        let xattrs = names.filter_map(|name| Some((name.clone(), file.get_xattr(name).ok()??))).collect();
        Ok(Self { owner: Some((metadata.uid(), metadata.gid())), mode: metadata.mode() & 0o7777, xattrs })
    }

    pub fn private() -> Self {
        Self { mode: 0o600, ..Self::default() }
    }

    /// As a shell's `>` would make it.
    pub fn by_umask() -> Self {
        let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
        let umask = status.lines().find_map(|line| u32::from_str_radix(line.strip_prefix("Umask:")?.trim(), 8).ok());
        Self { mode: 0o666 & !umask.unwrap_or(0o077), ..Self::default() }
    }

    pub fn has_acl(&self) -> bool {
        self.xattrs.iter().any(|xattr| xattr.0 == ACL)
    }

    /// For a copy that belongs to whoever writes it, and that nobody can read who could not read the original.
    pub fn for_copy(&self) -> Self {
        let is_own_group = self.owner.is_some_and(|owner| owner.1 == nix::unistd::getegid().as_raw());
        let others = self.mode & 0o004;
        let group = if is_own_group && !self.has_acl() { self.mode & 0o060 } else { others << 3 };
        Self { mode: 0o600 | group | others, ..Self::default() }
    }

    pub fn apply(&self, file: &File) -> io::Result<()> {
        let now = file.metadata()?;
        if let Some((user, group)) = self.owner
            && (user, group) != (now.uid(), now.gid())
        {
            fchown(file, Some(user), Some(group))?;
        }
        // The directory's default ACL may have let others in. Most files have none to remove.
        let _ = file.remove_xattr(ACL);
        for (name, value) in &self.xattrs {
            // Only the ACL decides who reads; a label that this user may not set is no reason to lose a save.
            if let Err(error) = file.set_xattr(name, value)
                && name == ACL
            {
                return Err(error);
            }
        }
        file.set_permissions(Permissions::from_mode(self.mode))
    }
}

pub trait Disk: Send + Sync {
    /// Makes a private, locked temporary file beside `path`.
    fn create_beside(&self, path: &Path) -> io::Result<(PathBuf, Box<dyn DiskFile>)>;
    fn stamp(&self, path: &Path) -> io::Result<Option<Stamp>>;
    fn access(&self, path: &Path) -> io::Result<Access>;
    fn link(&self, from: &Path, to: &Path) -> io::Result<()>;
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    fn sync_directory(&self, directory: &Path) -> io::Result<()>;
    fn remove(&self, path: &Path) -> io::Result<()>;

    /// Whether a file of ours lies on a view of remote objects, such as `rclone mount`. That sends a file on only once
    /// it is closed, and gives whoever has a replaced file open the new one's bytes.
    fn is_object_store(&self, _temporary: &Path) -> bool {
        false
    }

    /// Whether the file is known to have this content.
    fn holds(&self, _path: &Path, _content: &Fingerprint) -> io::Result<bool> {
        Ok(false)
    }
}

/// The lock lasts until this is dropped.
pub trait DiskFile: Write + Send {
    /// Appends up to `len` bytes of another file without passing them through this process. 0 means it cannot.
    fn copy_from(&mut self, from: &File, offset: u64, len: u64) -> io::Result<u64>;
    /// Starts writing a range to the disk, so that the final sync has little left to do.
    fn start_sync(&mut self, offset: u64, len: u64) -> io::Result<()>;
    fn set_access(&mut self, access: &Access) -> io::Result<()>;
    fn sync(&mut self) -> io::Result<()>;
    fn stamp(&self) -> io::Result<Stamp>;

    /// Closes it, with the error that a drop would hide.
    fn close(self: Box<Self>) -> io::Result<()> {
        Ok(())
    }

    /// Makes the next write go over the last `count` bytes.
    fn step_back(&mut self, _count: u64) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

pub struct RealDisk;

fn temporary_prefix(path: &Path) -> OsString {
    let name = path.file_name().unwrap_or_default().as_bytes();
    std::ffi::OsStr::from_bytes(&[b".", &name[..name.len().min(200)], b".rdbfs-tmp-"].concat()).into()
}

/// Removes the temporary files of saves to `path` whose process has died. A live one holds a lock.
pub fn clear_leftovers(path: &Path) -> Vec<PathBuf> {
    let prefix = temporary_prefix(path);
    let mut removed = Vec::new();
    // An object store's rename may have stopped after deleting the old file, so that a leftover is the only copy.
    if is_on_fuse(directory_of(path)) && !path.exists() {
        return removed;
    }
    for entry in fs::read_dir(directory_of(path)).into_iter().flatten().flatten() {
        let is_ours = entry.file_name().as_bytes().starts_with(prefix.as_bytes());
        if !is_ours || !entry.file_type().is_ok_and(|kind| kind.is_file()) {
            continue;
        }
        let leftover = entry.path();
        // A shared lock shows as well as any that the writer is gone, and NFS grants no other to a reader.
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
        // Opened by hand, because tempfile's own errors lose the errno.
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

    fn access(&self, path: &Path) -> io::Result<Access> {
        Access::of(&File::open(path)?)
    }

    fn link(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::hard_link(from, to)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn sync_directory(&self, directory: &Path) -> io::Result<()> {
        match File::open(directory)?.sync_all() {
            // Some network filesystems cannot sync a directory. A server counts that as saved too.
            Err(error) if matches!(error.raw_os_error(), Some(libc::EINVAL | libc::EBADF)) => Ok(()),
            synced => synced,
        }
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    /// What gives them away is that they are FUSE filesystems with no hard links.
    fn is_object_store(&self, temporary: &Path) -> bool {
        if !is_on_fuse(temporary) {
            return false;
        }
        let link = temporary.with_added_extension("link");
        fs::hard_link(temporary, &link).and_then(|()| fs::remove_file(&link)).is_err()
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

    fn set_access(&mut self, access: &Access) -> io::Result<()> {
        access.apply(self)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.sync_all()
    }

    fn stamp(&self) -> io::Result<Stamp> {
        Ok(Stamp::from(&self.metadata()?))
    }

    fn close(self: Box<Self>) -> io::Result<()> {
        Ok(nix::unistd::close(*self)?)
    }

    fn step_back(&mut self, count: u64) -> io::Result<()> {
        self.seek_relative(-(count as i64))
    }
}
