//! What would make a save fail and can be known at mount, before any edit is accepted.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::errno::Errno;
use nix::fcntl::{OFlag, open};
use nix::sys::stat::Mode;
use nix::unistd::{AccessFlags, geteuid};

use super::access::FileAccess;
use super::disk::{Disk, IN_OBJECT_STORE, RealDisk};
use crate::source::remote::upload;
use crate::sys::filesystem::{directory_of, is_object_store, is_object_url};
use crate::sys::procfs;

/// Why a save to `path` could not work, found without changing anything there.
pub(crate) fn obstacle(path: &Path, access: &FileAccess) -> Option<String> {
    if is_object_url(path) {
        return upload::probe(path).err().map(|error| format!("{} cannot be written ({error})", path.display()));
    }
    let directory = directory_of(path);
    in_directory(directory).or_else(|| in_file(path, directory)).or_else(|| in_new_file(path, directory, access))
}

/// Why the original could not be kept as `backup`. Ask this only where there is no [`obstacle`].
pub(crate) fn backup_obstacle(path: &Path, backup: &Path) -> Option<String> {
    if let Err(error) = RealDisk.stamp(backup) {
        return Some(format!("{} cannot be made ({error})", backup.display()));
    }
    // Under the names of temporary files, so that the next mount clears up if this process dies.
    let (probe, _lock) = RealDisk.create_beside(path).ok()?;
    let link = probe.with_added_extension("link");
    let linked = RealDisk.link(&probe, &link);
    let _ = RealDisk.remove(&link);
    let _ = RealDisk.remove(&probe);
    match linked {
        Err(error) if is_lasting(error.kind()) => {
            Some(format!("a backup needs a hard link, which cannot be made beside {} ({error})", path.display()))
        }
        _ => None,
    }
}

/// A full disk, for one, is no obstacle yet: there may be room by the time of the save.
fn is_lasting(error: ErrorKind) -> bool {
    use ErrorKind::{NotFound, PermissionDenied, ReadOnlyFilesystem, Unsupported};
    matches!(error, NotFound | PermissionDenied | ReadOnlyFilesystem | Unsupported)
}

fn in_directory(directory: &Path) -> Option<String> {
    let name = directory.display();
    if let Err(errno) = nix::unistd::access(directory, AccessFlags::W_OK) {
        return Some(format!("the directory {name} is not writable ({})", errno.desc()));
    }
    if let Err(errno) = nix::unistd::access(directory, AccessFlags::R_OK) {
        return Some(format!("the directory {name} is not readable ({}), so it cannot be synced", errno.desc()));
    }
    if is_append_only(directory) {
        return Some(format!("the directory {name} is append-only, so nothing in it can be renamed"));
    }
    None
}

fn in_file(path: &Path, directory: &Path) -> Option<String> {
    let name = path.display();
    match nix::unistd::access(path, AccessFlags::W_OK) {
        Ok(()) => {}
        Err(Errno::ENOENT) => return None,
        Err(errno) => return Some(format!("{name} is not writable ({})", errno.desc())),
    }
    if let (Some(own), Some(around)) = (mount_id(path), mount_id(directory))
        && own != around
    {
        return Some(format!("{name} is a mount point, which a save cannot replace (bind its directory instead)"));
    }
    if is_append_only(path) {
        return Some(format!("{name} is append-only"));
    }
    // The kernel checks the right to remove a name before it checks the type. So `rmdir` on a file removes nothing,
    // and fails with EPERM where a rename over the file would.
    let file = fs::symlink_metadata(path).ok()?;
    if file.is_dir() || fs::remove_dir(path).err()?.raw_os_error() != Some(libc::EPERM) {
        return None;
    }
    let is_sticky = fs::metadata(directory).is_ok_and(|directory| directory.mode() & libc::S_ISVTX != 0);
    if is_sticky && file.uid() != geteuid().as_raw() {
        return Some(format!("{name} is another user's file in a sticky directory"));
    }
    Some(format!("{name} may not be replaced ({})", Errno::EPERM.desc()))
}

fn in_new_file(path: &Path, directory: &Path, access: &FileAccess) -> Option<String> {
    if is_object_store(directory) {
        return Some(format!("{} {IN_OBJECT_STORE}", path.display()));
    }
    match tempfile::tempfile_in(directory) {
        Ok(file) => {
            let error = access.apply(&file).err()?;
            Some(format!("a save could not keep the owner and mode of {} ({error})", path.display()))
        }
        Err(error) if is_lasting(error.kind()) => {
            Some(format!("a file cannot be made in {} ({})", directory.display(), error.kind()))
        }
        Err(_) => None,
    }
}

/// A bind mount may have its directory's device number, but not its mount ID.
fn mount_id(path: &Path) -> Option<u64> {
    let place = open(path, OFlag::O_PATH | OFlag::O_NOFOLLOW | OFlag::O_CLOEXEC, Mode::empty()).ok()?;
    procfs::field(&procfs::read_text(&format!("self/fdinfo/{}", place.as_raw_fd()))?, "mnt_id:")?.parse().ok()
}

/// As `chattr +a` makes it.
fn is_append_only(path: &Path) -> bool {
    const FS_APPEND_FL: libc::c_int = 0x20;
    let Ok(file) = File::open(path) else { return false };
    // The request is declared with a long, but filesystems write an int.
    let mut flags: [libc::c_int; 2] = [0; 2];
    // SAFETY: the descriptor is open, and `flags` has room for either.
    let status = unsafe { libc::ioctl(file.as_raw_fd(), libc::FS_IOC_GETFLAGS, flags.as_mut_ptr()) };
    status == 0 && flags[0] & FS_APPEND_FL != 0
}
