//! The lock that allows one writer per dump.

use std::fs::{File, TryLockError};
use std::io;
use std::path::Path;
use std::sync::mpsc::channel;
use std::time::{Duration, Instant};

use super::disk::Stamp;
use crate::sys::thread;

/// How long to wait for the lock. Another process may hold it only briefly, for example while it is being killed.
const PATIENCE: Duration = Duration::from_secs(1);

/// Takes the lock that allows one writable mount per dump. Returns `None` if another process holds it.
pub(crate) fn lock(path: &Path) -> io::Result<Option<File>> {
    let deadline = Instant::now() + PATIENCE;
    loop {
        let Some(file) = open_locked(path, deadline)? else { return Ok(None) };
        // A save may have renamed another file into place between the open and the lock.
        if Stamp::from(&file.metadata()?).is_same_but_for_time(Stamp::from(&std::fs::metadata(path)?)) {
            return Ok(Some(file));
        }
        if Instant::now() > deadline {
            return Ok(None);
        }
    }
}

fn open_locked(path: &Path, deadline: Instant) -> io::Result<Option<File>> {
    let mut file = File::open(path)?;
    let mut tried = file.try_lock();
    let mut take: fn(&File) -> io::Result<()> = File::lock;
    // NFS grants an exclusive lock only on a file that is open for writing. Elsewhere the file is opened read-only,
    // because programs that watch it would take an open for writing as a change.
    if matches!(&tried, Err(TryLockError::Error(error)) if error.raw_os_error() == Some(libc::EBADF)) {
        if let Ok(writable) = File::options().read(true).write(true).open(path) {
            file = writable;
            tried = file.try_lock();
        } else {
            // A shared lock still conflicts with the exclusive lock of a writable mount.
            take = File::lock_shared;
            tried = file.try_lock_shared();
        }
    }
    match tried {
        Err(TryLockError::WouldBlock) => wait(file, take, deadline),
        // If the filesystem has no locks, the `Stamp` check of each save still keeps two mounts from overwriting each
        // other.
        Ok(()) | Err(TryLockError::Error(_)) => Ok(Some(file)),
    }
}

/// Waits for a lock until the deadline. `flock` has no timeout, so another thread makes the call. If that thread gets
/// the lock too late, it releases it at once.
pub(crate) fn wait(file: File, take: fn(&File) -> io::Result<()>, deadline: Instant) -> io::Result<Option<File>> {
    let (sender, outcome) = channel();
    thread::builder("lock")?.spawn(move || {
        let locked = loop {
            match take(&file) {
                Ok(()) => break Ok(file),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => break Err(error),
            }
        };
        let _ = sender.send(locked);
    })?;
    outcome.recv_timeout(deadline.saturating_duration_since(Instant::now())).ok().transpose()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_waiter_gets_the_lock_once_its_holder_lets_go() {
        let dump = tempfile::NamedTempFile::new().unwrap();
        let held = lock(dump.path()).unwrap().unwrap();
        let file = dump.reopen().unwrap();
        let waiter = std::thread::spawn(move || wait(file, File::lock, Instant::now() + Duration::from_secs(600)));
        drop(held);
        let _taken = waiter.join().unwrap().unwrap().unwrap();
        assert!(matches!(dump.reopen().unwrap().try_lock(), Err(TryLockError::WouldBlock)));
    }
}
