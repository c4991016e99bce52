//! Asking whether memory is there before using it, because an allocation that fails ends the process.

use std::io;

/// The memory that a large allocation must leave free, so that small allocations and a save still succeed.
const HEADROOM: u64 = 24 << 20;

/// Fails unless the system would now grant `bytes` plus the headroom. Only a limit such as `ulimit -v` or strict
/// overcommit makes it fail: a kernel that overcommits grants the memory, and kills the process later.
pub(crate) fn check_available(bytes: u64) -> io::Result<()> {
    let no_memory = || io::Error::from_raw_os_error(libc::ENOMEM);
    let size = usize::try_from(bytes.saturating_add(HEADROOM)).map_err(|_| no_memory())?;
    let (access, flags) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // Bypass malloc, which would adjust its thresholds to the largest block that was freed.
    // SAFETY: the mapping is new and placed by the kernel, and nothing touches it before it is unmapped.
    unsafe {
        let probe = libc::mmap(std::ptr::null_mut(), size, access, flags, -1, 0);
        if probe == libc::MAP_FAILED {
            return Err(no_memory());
        }
        libc::munmap(probe, size);
    }
    Ok(())
}

/// Fails unless there is memory for all the copies that rdbfs makes of a key name or another string of this length.
#[inline]
pub(crate) fn check_room_to_hold(len: u64) -> io::Result<()> {
    /// The allowance for copies. The escaped form alone may be three times as long as the string.
    const COPIES: u64 = 8;
    if len < 1 << 20 || check_available(len.saturating_mul(COPIES)).is_ok() {
        return Ok(());
    }
    let why = format!("out of memory for a name or text of {len} bytes; raise the limit on memory (`ulimit -v`)");
    Err(io::Error::new(io::ErrorKind::OutOfMemory, why))
}
