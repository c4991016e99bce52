//! Random access to a stream (a pipe, or the output of a decompressor) through a temporary file that fills on demand.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU64, Ordering};

use nix::fcntl::{FallocateFlags, fallocate};
use parking_lot::Mutex;

use crate::rdb::source::{ReadAt, temporary_file};

/// Disk space is given back in steps of this size.
const RELEASE_STEP: u64 = 32 << 20;

pub struct Spool {
    file: File,
    filled: AtomicU64,
    released: AtomicU64,
    feed: Mutex<Feed>,
}

struct Feed {
    stream: Option<Box<dyn Read + Send>>,
    buf: Vec<u8>,
    /// Why the stream ended early.
    failure: Option<(io::ErrorKind, String)>,
}

impl Spool {
    pub fn new(stream: Box<dyn Read + Send>) -> io::Result<Self> {
        let feed = Mutex::new(Feed { stream: Some(stream), buf: vec![0; 256 << 10], failure: None });
        Ok(Self { file: temporary_file()?, filled: AtomicU64::new(0), released: AtomicU64::new(0), feed })
    }

    /// Returns how much is there, which is below `end` only if the stream is that short.
    fn fill(&self, end: u64) -> io::Result<u64> {
        while self.filled.load(Ordering::Acquire) < end {
            let Feed { stream, buf, failure } = &mut *self.feed.lock();
            let filled = self.filled.load(Ordering::Acquire);
            let Some(open) = stream else {
                return failure.clone().map_or(Ok(filled), |(kind, why)| Err(io::Error::new(kind, why)));
            };
            let store = |count: usize, buf: &[u8]| {
                self.file.write_all_at(&buf[..count], filled).map(|()| count).map_err(|error| {
                    io::Error::new(error.kind(), format!("cannot unpack into a temporary file (set TMPDIR): {error}"))
                })
            };
            match open.read(buf).and_then(|count| store(count, buf)) {
                Ok(0) => *stream = None,
                Ok(count) => self.filled.store(filled + count as u64, Ordering::Release),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => (*stream, *failure) = (None, Some((error.kind(), error.to_string()))),
            }
        }
        Ok(self.filled.load(Ordering::Acquire))
    }
}

impl ReadAt for Spool {
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<usize> {
        let available = self.fill(offset.saturating_add(1))?.saturating_sub(offset);
        let count = available.min(buf.len() as u64) as usize;
        self.file.read_exact_at(&mut buf[..count], offset).map(|()| count)
    }

    fn reaches(&self, end: u64) -> io::Result<bool> {
        Ok(self.fill(end)? >= end)
    }

    fn release(&self, offset: u64) {
        let (from, to) = (self.released.load(Ordering::Relaxed), offset / RELEASE_STEP * RELEASE_STEP);
        if to > from {
            self.released.store(to, Ordering::Relaxed);
            let punch = FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE;
            // A filesystem without holes just keeps the bytes until the file is closed.
            let _ = fallocate(&self.file, punch, from as i64, (to - from) as i64);
        }
    }
}
