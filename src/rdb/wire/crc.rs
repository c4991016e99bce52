//! CRC-64/REDIS. It starts at 0 and has no final XOR, so the CRC of any range follows from those of two prefixes.

use std::io::{self, Write};

use crc_fast::CrcAlgorithm::Crc64Redis;
use crc_fast::Digest;

/// A scan keeps the CRC of every prefix whose length is a multiple of this.
pub(crate) const MARK_SPACING: u64 = 64 << 10;

pub fn checksum(bytes: &[u8]) -> u64 {
    crc_fast::checksum(Crc64Redis, bytes)
}

/// Continues a CRC over more bytes. `before` is the CRC of everything that precedes them.
pub(crate) fn continued(before: u64, bytes: &[u8]) -> u64 {
    let mut digest = Digest::new_with_init_state(Crc64Redis, before);
    digest.update(bytes);
    digest.finalize()
}

/// A running CRC and the count of bytes in it.
#[derive(Clone)]
pub struct Crc {
    /// The CRC of what came before `digest`.
    head: u64,
    digest: Digest,
    count: u64,
}

impl Default for Crc {
    fn default() -> Self {
        Self { head: 0, digest: Digest::new(Crc64Redis), count: 0 }
    }
}

impl Crc {
    pub fn update(&mut self, bytes: &[u8]) {
        self.digest.update(bytes);
        self.count += bytes.len() as u64;
    }

    pub(crate) fn count(&self) -> u64 {
        self.count
    }

    pub fn value(&self) -> u64 {
        match self.head {
            0 => self.digest.finalize(),
            head => crc_fast::checksum_combine(Crc64Redis, head, self.digest.finalize(), self.digest.get_amount()),
        }
    }

    /// Adds `len` bytes of another file without reading them, given that file's CRC before and after them.
    pub fn append_range(&mut self, before: u64, after: u64, len: u64) {
        self.head = crc_fast::checksum_combine(Crc64Redis, self.value() ^ before, after, len);
        self.digest.reset();
        self.count += len;
    }
}

/// A running CRC that keeps its value at every [`MARK_SPACING`].
#[derive(Default)]
pub(crate) struct MarkedCrc {
    pub(crate) crc: Crc,
    /// `marks[i]` covers the first `(i + 1) * MARK_SPACING` bytes.
    pub(crate) marks: Vec<u64>,
}

impl MarkedCrc {
    pub(crate) fn update(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let room = MARK_SPACING - self.crc.count() % MARK_SPACING;
            let (now, later) = bytes.split_at(bytes.len().min(room as usize));
            self.crc.update(now);
            if now.len() as u64 == room {
                self.marks.push(self.crc.value());
            }
            bytes = later;
        }
    }
}

/// A writer that computes the CRC of the bytes that pass through it.
pub(crate) struct CrcWriter<W> {
    pub(crate) inner: W,
    pub(crate) crc: Crc,
}

impl<W> CrcWriter<W> {
    pub(crate) fn new(inner: W) -> Self {
        Self { inner, crc: Crc::default() }
    }
}

impl<W: Write> Write for CrcWriter<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.inner.write(bytes)?;
        self.crc.update(&bytes[..count]);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}
