//! Starting a thread where that may not be possible.

use std::io;
use std::thread::Builder;

use crate::rdb::memory;

const STACK: u64 = 2 << 20;

/// Fails if memory is short: a thread that got its stack but not its first allocations would abort the process.
pub fn builder(name: &str) -> io::Result<Builder> {
    memory::check_available(STACK)?;
    Ok(Builder::new().name(name.into()))
}
