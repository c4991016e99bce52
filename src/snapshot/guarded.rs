//! The open dump, read so that bytes from after someone else's overwrite are never taken for the original's.

use std::fs::File;
use std::io;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::SystemTime;

use parking_lot::Mutex;

use crate::rdb::crc::Crc;
use crate::rdb::source::ReadAt;

pub struct GuardedFile {
    pub file: File,
    pub len: u64,
    /// The modification time under which the bytes are the original's; `None` once they are lost.
    trusted: Mutex<Option<SystemTime>>,
    /// The length and CRC of the part that the scan read.
    pub scanned: OnceLock<(u64, u64)>,
    /// Where the latest read ended, for a progress bar.
    pub position: AtomicU64,
}

impl GuardedFile {
    pub fn new(file: File) -> io::Result<Self> {
        let metadata = file.metadata()?;
        Ok(Self {
            len: metadata.len(),
            trusted: Mutex::new(Some(metadata.modified()?)),
            file,
            scanned: OnceLock::new(),
            position: AtomicU64::new(0),
        })
    }

    /// Call this after reading: a writer sets the time before it changes a byte.
    pub fn check(&self) -> io::Result<()> {
        let mut trusted = self.trusted.lock();
        let metadata = self.file.metadata()?;
        let (same_size, modified) = (metadata.len() == self.len, metadata.modified()?);
        if same_size && *trusted == Some(modified) {
            return Ok(());
        }
        // `touch` changes the time and nothing else.
        *trusted = (same_size && trusted.is_some() && self.is_unchanged_since(modified)).then_some(modified);
        match *trusted {
            Some(_) => Err(io::ErrorKind::Interrupted.into()),
            None => Err(io::Error::other("the dump was overwritten in place or truncated while it was open")),
        }
    }

    fn is_unchanged_since(&self, modified: SystemTime) -> bool {
        let Some(&(len, expected)) = self.scanned.get() else { return false };
        let (mut crc, mut buf) = (Crc::default(), vec![0; 256 << 10]);
        while crc.count() < len {
            let wanted = (len - crc.count()).min(buf.len() as u64) as usize;
            match self.file.read_at(&mut buf[..wanted], crc.count()) {
                Ok(read @ 1..) => crc.update(&buf[..read]),
                _ => return false,
            }
        }
        crc.value() == expected && self.file.metadata().and_then(|now| now.modified()).is_ok_and(|now| now == modified)
    }
}

impl ReadAt for GuardedFile {
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<usize> {
        loop {
            let read = self.file.read_at(buf, offset)?;
            self.position.store(offset + read as u64, Ordering::Relaxed);
            match self.check() {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                checked => return checked.map(|()| read),
            }
        }
    }

    fn reaches(&self, end: u64) -> io::Result<bool> {
        Ok(end <= self.len)
    }
}
