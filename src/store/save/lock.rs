//! The lock that allows one writer per dump.

use std::fs::File;
use std::io;
use std::path::Path;
use std::time::{Duration, Instant};

use super::disk::Stamp;

/// Takes the lock that allows one writable mount per dump; `None` if another has it.
pub fn lock(path: &Path) -> io::Result<Option<File>> {
    // A mount that was just detached may still be finishing.
    let deadline = Instant::now() + Duration::from_secs(1);
    loop {
        let file = File::open(path)?;
        // Where the filesystem has no locks, the stamp still keeps two mounts from overwriting each other.
        let is_ours = !matches!(file.try_lock(), Err(std::fs::TryLockError::WouldBlock));
        // A save may have renamed another file into place between the open and the lock.
        if is_ours && Stamp::from(&file.metadata()?) == Stamp::from(&std::fs::metadata(path)?) {
            return Ok(Some(file));
        }
        if Instant::now() > deadline {
            return Ok(None);
        }
        std::thread::sleep(Duration::from_millis(5));
    }
}
