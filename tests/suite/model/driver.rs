//! What the test asks of a filesystem. Paths are below the mount point.

use std::time::SystemTime;

pub use crate::support::offline::Outcome;

pub const MAX_OVERLAY: u64 = 4 << 20;
pub const EXPIRES: &str = "user.rdb.expires";

pub struct Stat {
    pub is_dir: bool,
    pub size: u64,
    pub modified: SystemTime,
}

pub trait Files {
    fn stat(&mut self, path: &str) -> Outcome<Stat>;
    fn read(&mut self, path: &str) -> Outcome<Vec<u8>>;
    fn list(&mut self, path: &str) -> Outcome<Vec<String>>;
    fn expiry(&mut self, path: &str) -> Outcome<Option<i64>>;
}

/// Each creates the file if it is not there.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Open {
    Truncate,
    Append,
    Exclusive,
}

/// Which process removes or renames a name.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum By {
    /// The one that makes all other calls, so that creating the name again is a replacement.
    Writer,
    /// One that ends with the call, as `rm` and `mv` do.
    Command,
}

pub type Handle = u64;

/// What a crash would leave.
#[derive(Clone, Default, PartialEq)]
pub struct Disk {
    /// Empty before the first edit.
    pub journal: Vec<u8>,
    /// Each file that a recovery may be given: the original, and the latest saves.
    pub dumps: Vec<Vec<u8>>,
}

pub trait Driver: Files {
    fn open(&mut self, path: &str, how: Open) -> Outcome<Handle>;
    fn write(&mut self, file: Handle, bytes: &[u8]) -> Outcome<()>;
    fn resize(&mut self, file: Handle, size: u64) -> Outcome<()>;
    fn fsync(&mut self, file: Handle) -> Outcome<()>;
    /// Closes a copy of the descriptor, as each of several commands with one output does.
    fn close_copy(&mut self, file: Handle) -> Outcome<()>;
    fn close(&mut self, file: Handle) -> Outcome<()>;

    fn truncate(&mut self, path: &str, size: u64) -> Outcome<()>;
    fn mkdir(&mut self, path: &str) -> Outcome<()>;
    fn rmdir(&mut self, path: &str) -> Outcome<()>;
    fn unlink(&mut self, path: &str, by: By) -> Outcome<()>;
    fn rename(&mut self, from: &str, to: &str, by: By) -> Outcome<()>;
    fn set_expiry(&mut self, path: &str, ms: i64) -> Outcome<()>;
    fn revert(&mut self, path: &str) -> Outcome<()>;

    /// Takes up the overlay until about `room` bytes are left. Below zero, it also takes the reserve for closing,
    /// renaming and removing, if it can.
    fn fill_overlay(&mut self, room: i64);
    fn free_overlay(&mut self);

    /// Returns the dump with the data as it is now. The save may go on in the background.
    fn save(&mut self) -> Vec<u8>;
    fn disk(&mut self) -> Disk;
    /// Ends the mount without warning, recovers, and mounts the result, which it returns.
    fn crash(&mut self) -> Vec<u8>;
    /// Ends the mount in good order and mounts its dump, which it returns.
    fn remount(&mut self) -> Vec<u8>;
}
