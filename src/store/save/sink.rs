//! The stream of bytes that becomes a file: buffered, checksummed, perhaps compressed, and synced as it grows.

use std::io::{self, Write};
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use super::disk::DiskFile;
use crate::rdb::crc::{Crc, MARK_SPACING};
use crate::rdb::format::op;
use crate::rdb::{Format, Reader, Result, Source};
use crate::snapshot::input::{Compression, Input};

const BUFFER: usize = 256 << 10;
const SYNC_EVERY: u64 = 8 << 20;

/// Somewhere to write that can also take a range of a source.
pub trait Output: Write {
    fn copy(&mut self, source: &Source, range: Range<u64>) -> Result<()> {
        read_into(self, source, range)
    }
}

fn read_into<W: Write + ?Sized>(out: &mut W, source: &Source, range: Range<u64>) -> Result<()> {
    Reader::new(source.clone(), range.start).pass(range.end - range.start, &mut |piece| Ok(out.write_all(piece)?))
}

/// Any writer as an [`Output`].
pub struct Plain<W>(pub W);

impl<W: Write> Write for Plain<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl<W: Write> Output for Plain<W> {}

struct Syncing<'f> {
    file: &'f mut dyn DiskFile,
    written: u64,
    synced: u64,
}

impl Syncing<'_> {
    fn advance(&mut self, count: u64) -> io::Result<()> {
        self.written += count;
        let whole = self.written / SYNC_EVERY * SYNC_EVERY;
        if whole > self.synced {
            self.file.start_sync(self.synced, whole - self.synced)?;
            self.synced = whole;
        }
        Ok(())
    }
}

impl Write for Syncing<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.file.write(bytes)?;
        self.advance(count as u64).map(|()| count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

enum Packer<'f> {
    None(Syncing<'f>),
    Gzip(flate2::write::GzEncoder<Syncing<'f>>),
    Zstd(zstd::Encoder<'static, Syncing<'f>>),
}

pub struct Sink<'f> {
    packer: Packer<'f>,
    buffer: Vec<u8>,
    crc: Crc,
    /// The dump and the CRCs of its prefixes, with which the kernel can copy it unread.
    pub shortcut: Option<(Input, Vec<u64>)>,
    /// Counts the uncompressed bytes.
    progress: &'f AtomicU64,
}

impl<'f> Sink<'f> {
    pub fn new(file: &'f mut dyn DiskFile, compression: Compression, progress: &'f AtomicU64) -> io::Result<Self> {
        let file = Syncing { file, written: 0, synced: 0 };
        let packer = match compression {
            Compression::None => Packer::None(file),
            Compression::Gzip => Packer::Gzip(flate2::write::GzEncoder::new(file, flate2::Compression::default())),
            Compression::Zstd => {
                let mut encoder = zstd::Encoder::new(file, 0)?;
                encoder.include_checksum(true)?;
                Packer::Zstd(encoder)
            }
        };
        Ok(Self { packer, buffer: Vec::with_capacity(BUFFER), crc: Crc::default(), shortcut: None, progress })
    }

    fn emit(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.crc.update(bytes);
        self.progress.store(self.crc.count(), Ordering::Relaxed);
        match &mut self.packer {
            Packer::None(file) => file.write_all(bytes),
            Packer::Gzip(encoder) => encoder.write_all(bytes),
            Packer::Zstd(encoder) => encoder.write_all(bytes),
        }
    }

    /// The CRC of everything so far.
    pub fn checksum(&mut self) -> io::Result<u64> {
        self.flush().map(|()| self.crc.value())
    }

    /// Writes the EOF record. Returns the file's true checksum, whether or not that was stored.
    pub fn end_dump(&mut self, format: Format, store_checksum: bool) -> io::Result<u64> {
        self.write_all(&[op::EOF])?;
        let checksum = self.checksum()?;
        if format.has_checksum() {
            self.write_all(&if store_checksum { checksum } else { 0 }.to_le_bytes())?;
        }
        Ok(checksum)
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.flush()?;
        match self.packer {
            Packer::None(_) => Ok(()),
            Packer::Gzip(encoder) => encoder.finish().map(drop),
            Packer::Zstd(encoder) => encoder.finish().map(drop),
        }
    }

    /// Copies a range that starts and ends on marks.
    fn copy_unread(&mut self, range: Range<u64>) -> Result<bool> {
        self.flush()?;
        let (Some((input, marks)), Packer::None(out)) = (&self.shortcut, &mut self.packer) else { return Ok(false) };
        let mark =
            |offset: u64| (offset / MARK_SPACING).checked_sub(1).map_or(Some(0), |n| marks.get(n as usize).copied());
        let (Some(file), Some(before), Some(after)) = (input.plain_file(), mark(range.start), mark(range.end)) else {
            return Ok(false);
        };
        let mut at = range.start;
        while at < range.end {
            let len = (range.end - at).min(SYNC_EVERY);
            at += match out.file.copy_from(file, at, len)? {
                0 => read_into(out, &input.source, at..at + len).map(|()| len)?,
                copied => out.advance(copied).map(|()| copied)?,
            };
            self.progress.store(self.crc.count() + (at - range.start), Ordering::Relaxed);
        }
        self.crc.append_range(before, after, range.end - range.start);
        input.check().map(|()| true)
    }
}

impl Write for Sink<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.buffer.len() + bytes.len() > BUFFER {
            self.flush()?;
        }
        if bytes.len() >= BUFFER {
            self.emit(bytes)?
        } else {
            self.buffer.extend_from_slice(bytes)
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        let mut buffer = std::mem::take(&mut self.buffer);
        let result = self.emit(&buffer);
        buffer.clear();
        self.buffer = buffer;
        result
    }
}

impl Output for Sink<'_> {
    fn copy(&mut self, source: &Source, range: Range<u64>) -> Result<()> {
        let inner = range.start.next_multiple_of(MARK_SPACING)..range.end / MARK_SPACING * MARK_SPACING;
        if inner.is_empty() || self.shortcut.as_ref().is_none_or(|(input, _)| input.source.id() != source.id()) {
            return read_into(self, source, range);
        }
        read_into(self, source, range.start..inner.start)?;
        let rest = if self.copy_unread(inner.clone())? { inner.end } else { inner.start };
        read_into(self, source, rest..range.end)
    }
}
