//! This process's own entries in `/proc`.

use std::fs::File;
use std::io::{self, Read};
use std::sync::OnceLock;

use nix::fcntl::{OFlag, openat};
use nix::sys::stat::Mode;

static PINNED: OnceLock<File> = OnceLock::new();

/// Call this before entering another mount namespace: a container's `/proc` does not show this process.
pub fn pin() -> io::Result<()> {
    let proc = File::open("/proc")?;
    PINNED.get_or_init(|| proc);
    Ok(())
}

/// Reads `/proc/self/NAME`.
pub fn read_own(name: &str) -> io::Result<Vec<u8>> {
    let Some(proc) = PINNED.get() else { return std::fs::read(format!("/proc/self/{name}")) };
    let entry = openat(proc, format!("self/{name}").as_str(), OFlag::O_RDONLY | OFlag::O_CLOEXEC, Mode::empty())?;
    let mut bytes = Vec::new();
    File::from(entry).read_to_end(&mut bytes)?;
    Ok(bytes)
}
