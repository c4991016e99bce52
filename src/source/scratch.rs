//! Room on disk for what a decompressor has to keep.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use nix::fcntl::{FallocateFlags, fallocate};
use parking_lot::Mutex;

use super::descriptors::is_scarce;
use crate::sys::filesystem::temporary_file;

/// The file that all inputs use once descriptors are scarce.
static SHARED: Mutex<Weak<Scratch>> = Mutex::new(Weak::new());

/// A temporary file that is only appended to.
pub(crate) struct Scratch {
    file: File,
    len: AtomicU64,
}

impl Scratch {
    /// Returns a new file if that is possible, so that its room is freed together with its input.
    pub(crate) fn open() -> io::Result<Arc<Self>> {
        let mut shared = SHARED.lock();
        if let Some(shared) = shared.upgrade() {
            return Ok(shared);
        }
        let scratch = Arc::new(Self { file: temporary_file()?, len: AtomicU64::new(0) });
        if is_scarce(&scratch.file) {
            *shared = Arc::downgrade(&scratch);
        }
        Ok(scratch)
    }

    /// Returns the offset at which the bytes were written.
    pub(crate) fn append(&self, bytes: &[u8]) -> io::Result<u64> {
        let offset = self.len.fetch_add(bytes.len() as u64, Ordering::Relaxed);
        self.file.write_all_at(bytes, offset).map(|()| offset)
    }

    pub(crate) fn read_exact_at(&self, buf: &mut [u8], offset: u64) -> io::Result<()> {
        self.file.read_exact_at(buf, offset)
    }

    /// Frees the room of some bytes. If the filesystem cannot punch holes, it keeps them until the file is closed.
    pub(crate) fn discard(&self, offset: u64, len: u64) {
        let punch = FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE;
        let _ = fallocate(&self.file, punch, offset as i64, len as i64);
    }
}
