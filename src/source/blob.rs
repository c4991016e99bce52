//! The interface to stored bytes, which every kind of source implements.

use std::fs::File;
use std::io;
use std::time::{Duration, SystemTime};

use crate::rdb::source::ReadAt;

/// Bytes that can be read at any offset, such as a file, a member of an archive or an object in a store.
///
/// A blob does not have to protect its reader against changes. It only has to report them in its [`Version`], and the
/// [guard](super::guarded) does the rest.
pub trait Blob: ReadAt {
    /// Returns the current version. It is called after every read, so it has to be cheap.
    fn version(&self) -> io::Result<Version>;

    /// Whether every write gives the blob a new version, even if the writer tries to hide it.
    fn shows_every_write(&self) -> bool {
        true
    }

    /// Starts to fetch a range that will be read soon, if waiting for several at once is quicker.
    fn expect_read(&self, _offset: u64, _len: u64) {}

    /// Waits for any write that is under way, or that could still share the current version.
    fn await_writers(&self) {}

    /// Returns the open file, if the blob is one. Only `source/` and `output/` may use it.
    fn local_file(&self) -> Option<&File> {
        None
    }

    /// Opens the file for a short while. Unlike [`Self::local_file`], this also works for one that does not stay open.
    fn open_locally(&self) -> io::Result<File> {
        self.local_file().ok_or(io::ErrorKind::Unsupported)?.try_clone()
    }
}

/// What tells one state of a blob from another. A source fills in the fields that it has, and leaves the others zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Version {
    pub len: u64,
    pub device: u64,
    pub inode: u64,
    /// The modification time, in Unix seconds and nanoseconds.
    pub modified: (i64, i64),
    /// The change time, which shows a write even if the writer has put the modification time back.
    pub changed: (i64, i64),
    /// The number of names that a file has. It drops to 0 when the file is replaced or removed.
    pub links: Option<u64>,
}

impl Version {
    /// Whether a new or a removed name would explain the difference between two versions.
    pub(crate) fn may_be_renamed(self, other: Self) -> bool {
        self.len == other.len && self.modified == other.modified
    }

    pub(crate) fn modified_time(self) -> SystemTime {
        system_time(self.modified)
    }

    pub(crate) fn changed_time(self) -> SystemTime {
        system_time(self.changed)
    }
}

fn system_time((seconds, nanoseconds): (i64, i64)) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::new(seconds.max(0) as u64, nanoseconds as u32)
}

impl dyn Blob + '_ {
    /// Fills the whole buffer, or fails.
    pub fn read_exact_at(&self, mut buf: &mut [u8], mut offset: u64) -> io::Result<()> {
        while !buf.is_empty() {
            let count = self.read_at(buf, offset)?;
            if count == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            buf = &mut buf[count..];
            offset += count as u64;
        }
        Ok(())
    }
}

impl Blob for Vec<u8> {
    fn version(&self) -> io::Result<Version> {
        Ok(Version { len: self.len() as u64, ..Version::default() })
    }

    /// Other bytes of the same length have the same version.
    fn shows_every_write(&self) -> bool {
        false
    }
}
