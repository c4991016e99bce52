//! Limits on what is held in memory, and allocations that return an error where the allocator would abort.

use crate::rdb::error::{Error, Result};

/// Strings that are longer than this stay in the file, and are read in pieces.
pub(crate) const LARGE_STRING: u64 = 256 << 10;
/// The longest name or container that is held in memory. Servers limit them to 512 MiB and 1 GiB.
const MAX_HELD: u64 = 2 << 30;
pub(crate) fn check_held(len: u64) -> Result<()> {
    if len <= MAX_HELD {
        return Ok(());
    }
    Err(Error::unsupported(format!("a string of {len} bytes is above the limit of 2 GiB for one held in memory")))
}

/// Makes room for `total` bytes.
#[inline]
pub(in crate::rdb) fn reserve(buf: &mut Vec<u8>, total: usize) -> Result<()> {
    buf.try_reserve(total.saturating_sub(buf.len())).map_err(|_| no_memory())
}

#[cold]
fn no_memory() -> Error {
    std::io::Error::from(std::io::ErrorKind::OutOfMemory).into()
}

/// Copies bytes that may be as large as a whole value.
#[inline]
pub(in crate::rdb) fn try_copy(bytes: &[u8]) -> Result<Vec<u8>> {
    let mut copy = Vec::new();
    reserve(&mut copy, bytes.len())?;
    copy.extend_from_slice(bytes);
    Ok(copy)
}
