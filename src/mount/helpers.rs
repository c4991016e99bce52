//! The helpers through which `mount` and `umount` reach rdbfs.

use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::{fs, io};

use nix::errno::Errno;

use crate::sys::procfs;

const MOUNT_HELPER: &str = "/sbin/mount.rdbfs";
/// The unmount helpers. `umount` runs the first for root and the second for other users.
const UMOUNT_HELPERS: [&str; 2] = ["/sbin/umount.rdbfs", "/sbin/umount.fuse.rdbfs"];
/// The file that lists the types which `mount` tries on an image that it does not recognise.
const FILESYSTEMS: &str = "/etc/filesystems";
/// Our content for that file. Once it exists, `mount` tries the kernel's own types only if it has the line `*`.
const OWN_FILESYSTEMS: &str = "rdbfs\n*\n";

pub(crate) fn are_installed() -> bool {
    Path::new(UMOUNT_HELPERS[0]).exists()
}

/// The file behind a loop device. `mount dump.rdb DIR` without a type passes the helper such a device.
pub(crate) fn behind_loop_device(source: &Path) -> Option<PathBuf> {
    let device = fs::metadata(source).ok().filter(|metadata| metadata.file_type().is_block_device())?.rdev();
    let backing = format!("/sys/dev/block/{}:{}/loop/backing_file", libc::major(device), libc::minor(device));
    fs::read_to_string(backing).ok().map(|path| path.trim_end_matches('\n').into())
}

/// Enters a mount namespace, given as a process ID or a file. The process must have only one thread.
pub(crate) fn enter_namespace(namespace: &Path) -> io::Result<()> {
    let file = match namespace.to_str().and_then(|text| text.parse::<u32>().ok()) {
        Some(pid) => fs::File::open(format!("/proc/{pid}/ns/mnt"))?,
        None => fs::File::open(namespace)?,
    };
    procfs::pin()?;
    // SAFETY: the call takes an open descriptor and a number, and touches no memory.
    Errno::result(unsafe { libc::setns(file.as_raw_fd(), libc::CLONE_NEWNS) })?;
    Ok(())
}

fn in_file(path: &str) -> impl FnOnce(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), format!("cannot change {path}: {error}"))
}

/// Removes a file, and returns whether it existed.
fn remove(path: &str) -> io::Result<bool> {
    match fs::remove_file(path) {
        Ok(()) => Ok(true),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
        Err(error) => Err(in_file(path)(error)),
    }
}

fn read_filesystems() -> io::Result<Option<String>> {
    match fs::read_to_string(FILESYSTEMS) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        text => text.map(Some).map_err(in_file(FILESYSTEMS)),
    }
}

/// Installs the helpers, and calls `report` after each change.
pub(crate) fn install(report: &mut dyn FnMut(String)) -> io::Result<()> {
    let program = std::env::current_exe()?;
    let is_this_program = |path: &str| fs::canonicalize(path).is_ok_and(|found| found == program);
    if !is_this_program(MOUNT_HELPER) {
        // A copy, not a link: root must not run a file that its owner could change later.
        remove(MOUNT_HELPER)?;
        fs::copy(&program, MOUNT_HELPER).map_err(in_file(MOUNT_HELPER))?;
        fs::set_permissions(MOUNT_HELPER, fs::Permissions::from_mode(0o755)).map_err(in_file(MOUNT_HELPER))?;
        report(format!("wrote {MOUNT_HELPER}, a copy of {}", program.display()));
    }
    for helper in UMOUNT_HELPERS {
        if is_this_program(helper) {
            continue;
        }
        remove(helper)?;
        symlink("mount.rdbfs", helper).map_err(in_file(helper))?;
        report(format!("wrote {helper}, a link to mount.rdbfs"));
    }
    let (text, what) = match read_filesystems()? {
        None => (OWN_FILESYSTEMS.to_owned(), format!("wrote {FILESYSTEMS} with the lines rdbfs and *")),
        Some(text) if text.lines().any(|line| line == "rdbfs") => return Ok(()),
        Some(text) => {
            let mut lines: Vec<&str> = text.lines().collect();
            lines.insert(lines.iter().position(|line| line.trim() == "*").unwrap_or(lines.len()), "rdbfs");
            (lines.join("\n") + "\n", format!("added the line rdbfs to {FILESYSTEMS}"))
        }
    };
    fs::write(FILESYSTEMS, text).map_err(in_file(FILESYSTEMS))?;
    report(what);
    Ok(())
}

pub(crate) fn uninstall(report: &mut dyn FnMut(String)) -> io::Result<()> {
    for helper in UMOUNT_HELPERS.into_iter().chain([MOUNT_HELPER]) {
        if remove(helper)? {
            report(format!("removed {helper}"));
        }
    }
    let Some(text) = read_filesystems()? else { return Ok(()) };
    if text == OWN_FILESYSTEMS {
        remove(FILESYSTEMS)?;
        report(format!("removed {FILESYSTEMS}"));
    } else if text.lines().any(|line| line == "rdbfs") {
        let rest: String = text.lines().filter(|line| *line != "rdbfs").flat_map(|line| [line, "\n"]).collect();
        fs::write(FILESYSTEMS, rest).map_err(in_file(FILESYSTEMS))?;
        report(format!("removed the line rdbfs from {FILESYSTEMS}"));
    }
    Ok(())
}
