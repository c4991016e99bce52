//! Paths, temporary files, and what the filesystem under a dump guarantees.

use std::fs::{File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::statfs::{self, FsType};

/// The first 10,000 entries of a directory, for checks that need not be complete. Errors are ignored.
pub(crate) fn some_entries(dir: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    std::fs::read_dir(dir).into_iter().flatten().flatten().take(10_000).map(|entry| entry.path())
}

pub(crate) fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Whether a path is not on any filesystem, but is the URL of an object in a store or on a web server.
pub(crate) fn is_object_url(path: &Path) -> bool {
    let start = path.as_os_str().as_encoded_bytes();
    let has =
        |scheme: &&str| start.get(..scheme.len()).is_some_and(|start| start.eq_ignore_ascii_case(scheme.as_bytes()));
    ["s3:/", "gs:/", "az:/", "https:/", "http:/"].iter().any(has)
}

/// An absolute path without symlinks, for a file that need not exist. A URL stays as it is.
pub(crate) fn resolve(path: &Path) -> std::io::Result<PathBuf> {
    if is_object_url(path) {
        return Ok(path.into());
    }
    path.canonicalize().or_else(|_| Ok(directory_of(path).canonicalize()?.join(path.file_name().unwrap_or_default())))
}

pub(crate) fn is_on_fuse(path: &Path) -> bool {
    statfs::statfs(path).is_ok_and(|found| found.filesystem_type() == statfs::FUSE_SUPER_MAGIC)
}

/// Whether a writable directory shows remote objects, as `rclone mount` does. A rename there may be a delete and a
/// copy, and a cache may hide someone else's upload. We recognise it as a FUSE filesystem with no disk and no hard
/// links.
pub(crate) fn is_object_store(directory: &Path) -> bool {
    if !is_on_fuse(directory) || directory.metadata().is_ok_and(|found| libc::major(found.dev()) != 0) {
        return false;
    }
    let Ok(mut probe) = tempfile::NamedTempFile::new_in(directory) else { return false };
    // Write a byte: an empty file is uploaded only later, and would reappear after we have removed it.
    let _ = probe.write_all(b"\n");
    let probe = probe.into_temp_path();
    let link = probe.with_added_extension("link");
    std::fs::hard_link(&probe, &link).and_then(|()| std::fs::remove_file(&link)).is_err()
}

/// Whether a file's ctime advances with each write and cannot be set back. On FAT, SMB and many FUSE filesystems, the
/// ctime is just a copy of the mtime.
pub(crate) fn keeps_change_times(file: &File) -> bool {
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

/// An unnamed file that only this process can reach. `/var/tmp` is the default because `/tmp` is often memory.
pub(crate) fn temporary_file() -> io::Result<File> {
    let in_dir = |dir: &Path| {
        // What is made from the file may take its mode from it.
        let private = |file: File| file.set_permissions(Permissions::from_mode(0o600)).map(|()| file);
        tempfile::tempfile_in(dir).and_then(private).map_err(|error| {
            let why = format!("cannot make a temporary file in {} (set TMPDIR): {error}", dir.display());
            io::Error::new(error.kind(), why)
        })
    };
    match std::env::var_os("TMPDIR") {
        Some(dir) => in_dir(&PathBuf::from(dir)),
        None => in_dir(Path::new("/var/tmp")).or_else(|_| in_dir(Path::new("/tmp"))),
    }
}

/// Raises the limit on open files, because a cluster may have a thousand shards, each with its index. Returns the limit.
pub(crate) fn allow_many_files() -> u64 {
    const MANY: u64 = 8192;
    let Ok((soft, hard)) = getrlimit(Resource::RLIMIT_NOFILE) else { return u64::MAX };
    let wanted = hard.min(MANY).max(soft);
    if setrlimit(Resource::RLIMIT_NOFILE, wanted, hard).is_ok() { wanted } else { soft }
}
