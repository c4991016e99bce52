//! Reading `/proc`.
//!
//! This module opens the files itself, and `procfs-core` only parses them. Every read must go through the descriptor
//! that [`pin`] keeps, and most reads need one file and not a handle for the process.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::PathBuf;
use std::sync::OnceLock;

use nix::dir::Dir;
use nix::fcntl::{self, OFlag};
use nix::sys::stat::Mode;

static PINNED: OnceLock<File> = OnceLock::new();

/// Keeps the current `/proc` open. Call it before entering a mount namespace, whose `/proc` may not show this process.
pub(crate) fn pin() -> io::Result<()> {
    let proc = File::open("/proc")?;
    PINNED.get_or_init(|| proc);
    Ok(())
}

/// Opens a file. In this module, every `path` is relative to `/proc`.
fn open(path: &str) -> io::Result<OwnedFd> {
    let flags = OFlag::O_RDONLY | OFlag::O_CLOEXEC;
    match PINNED.get() {
        Some(proc) => Ok(fcntl::openat(proc, path, flags, Mode::empty())?),
        None => Ok(fcntl::open(format!("/proc/{path}").as_str(), flags, Mode::empty())?),
    }
}

pub(crate) fn exists(path: &str) -> bool {
    open(path).is_ok()
}

pub(crate) fn read(path: &str) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(512);
    // `take` stops `read_to_end` from asking for the file's size, which `/proc` does not know.
    File::from(open(path)?).take(u64::MAX).read_to_end(&mut bytes)?;
    Ok(bytes)
}

pub(crate) fn read_text(path: &str) -> Option<String> {
    read(path).ok().map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
}

/// The value after `label` in a file of `label: value` lines. `procfs-core` has no parser for `fdinfo`. Its parsers for
/// `status` and `meminfo` fail if any of some twenty fields is missing, and our callers need at most three.
pub(crate) fn field<'t>(text: &'t str, label: &str) -> Option<&'t str> {
    text.lines().find_map(|line| line.strip_prefix(label)).map(str::trim)
}

/// The names in a directory that are numbers.
pub(crate) fn numbers_in(path: &str) -> io::Result<Vec<u32>> {
    let mut numbers = Vec::new();
    for entry in Dir::from_fd(open(path)?)? {
        numbers.extend(entry?.file_name().to_str().ok().and_then(|name| name.parse::<u32>().ok()));
    }
    Ok(numbers)
}

/// The path of an open file, without symlinks. If the file has been removed, the path ends in ` (deleted)`.
pub(crate) fn path_of(file: &File) -> io::Result<PathBuf> {
    let link = format!("self/fd/{}", file.as_raw_fd());
    match PINNED.get() {
        Some(proc) => Ok(fcntl::readlinkat(proc, link.as_str())?.into()),
        None => std::fs::read_link(format!("/proc/{link}")),
    }
}
