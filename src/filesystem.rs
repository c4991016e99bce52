//! What can be relied on in the filesystem that a dump lies on.

use std::fs::File;
use std::path::{Path, PathBuf};

use nix::sys::statfs::{self, FsType};

/// For a look around: at most 10,000, and none that cannot be read.
pub fn some_entries(dir: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    std::fs::read_dir(dir).into_iter().flatten().flatten().take(10_000).map(|entry| entry.path())
}

pub fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

pub fn is_on_fuse(path: &Path) -> bool {
    statfs::statfs(path).is_ok_and(|found| found.filesystem_type() == statfs::FUSE_SUPER_MAGIC)
}

/// Whether a file's change time moves with each write and cannot be set back. On FAT, SMB and many FUSE filesystems,
/// it is only the modification time.
pub fn keeps_change_times(file: &File) -> bool {
    const ZFS: FsType = FsType(0x2fc1_2fc1);
    let known = [
        statfs::EXT4_SUPER_MAGIC,
        statfs::XFS_SUPER_MAGIC,
        statfs::BTRFS_SUPER_MAGIC,
        statfs::F2FS_SUPER_MAGIC,
        statfs::TMPFS_MAGIC,
        statfs::OVERLAYFS_SUPER_MAGIC,
        statfs::NFS_SUPER_MAGIC,
        ZFS,
    ];
    statfs::fstatfs(file).is_ok_and(|found| known.contains(&found.filesystem_type()))
}
