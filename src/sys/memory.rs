//! Asking whether memory is there before using it, because an allocation that fails ends the process.

use std::io;

/// What a large allocation must leave free, so that the small ones around it, and a save, still succeed.
const HEADROOM: u64 = 24 << 20;

/// Fails unless the system would now grant `bytes` and some more. Only a limit such as `ulimit -v` or strict
/// overcommit makes it fail: a kernel that overcommits says yes, and kills later.
pub fn check_available(bytes: u64) -> io::Result<()> {
    let no_memory = || io::Error::from_raw_os_error(libc::ENOMEM);
    let size = usize::try_from(bytes.saturating_add(HEADROOM)).map_err(|_| no_memory())?;
    let (access, flags) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // Not through the allocator, which tunes itself to the largest block that was freed.
    // SAFETY: the mapping is new and at an address of the kernel's choice, and nothing touches it before it is unmapped.
    unsafe {
        let probe = libc::mmap(std::ptr::null_mut(), size, access, flags, -1, 0);
        if probe == libc::MAP_FAILED {
            return Err(no_memory());
        }
        libc::munmap(probe, size);
    }
    Ok(())
}

/// Fails unless there is room for the copies that are made of a name or another string that is held whole.
#[inline]
pub fn check_room_to_hold(len: u64) -> io::Result<()> {
    /// Its escaped form alone may be three times as long.
    const COPIES: u64 = 8;
    if len < 1 << 20 || check_available(len.saturating_mul(COPIES)).is_ok() {
        return Ok(());
    }
    let why = format!("out of memory for a name or text of {len} bytes; raise the limit on memory (`ulimit -v`)");
    Err(io::Error::new(io::ErrorKind::OutOfMemory, why))
}
