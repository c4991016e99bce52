//! The writer for a new dump. It buffers and checksums the bytes, compresses them if asked to, and syncs the file as it
//! grows.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};

use super::disk::DiskFile;
use crate::rdb::crc::{Crc, CrcWriter, MARK_SPACING};
use crate::rdb::format::op;
use crate::rdb::{Format, Reader, Result, Source};
use crate::source::blob::Blob;
use crate::source::compression::{Compression, EnvelopeCodec, seekable_zstd};
use crate::source::fingerprint::Fingerprint;
use crate::source::input::Input;

const BUFFER: usize = 256 << 10;
const SYNC_EVERY: u64 = 8 << 20;

/// A writer that can also copy a range of a source, which may be faster than reading and writing it.
pub(crate) trait CopySink: Write {
    fn copy(&mut self, source: &Source, range: Range<u64>) -> Result<()> {
        read_into(self, source, range)
    }
}

fn read_into<W: Write + ?Sized>(out: &mut W, source: &Source, range: Range<u64>) -> Result<()> {
    Reader::new(source.clone(), range.start).pass(range.end - range.start, &mut |piece| Ok(out.write_all(piece)?))
}

/// Copies a source from an offset to its end.
pub(crate) fn copy_rest(source: &Source, mut offset: u64, out: &mut dyn Write) -> io::Result<()> {
    let mut buffer = vec![0; BUFFER];
    loop {
        let count = source.read_at(&mut buffer, offset)?;
        if count == 0 {
            return Ok(());
        }
        out.write_all(&buffer[..count])?;
        offset += count as u64;
    }
}

/// Turns any writer into a [`CopySink`] that copies by reading and writing.
pub(crate) struct PlainSink<W>(pub(crate) W);

impl<W: Write> Write for PlainSink<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl<W: Write> CopySink for PlainSink<W> {}

struct SyncingWriter<'f> {
    file: &'f mut dyn DiskFile,
    written: u64,
    synced: u64,
}

impl SyncingWriter<'_> {
    fn advance(&mut self, count: u64) -> io::Result<()> {
        self.written += count;
        let whole = self.written / SYNC_EVERY * SYNC_EVERY;
        if whole > self.synced {
            self.file.start_sync(self.synced, whole - self.synced)?;
            self.synced = whole;
        }
        Ok(())
    }

    /// Appends the start of a range of the dump, and returns the number of bytes appended. It lets the kernel copy them
    /// if possible.
    fn copy(&mut self, input: &Input, file: &File, range: Range<u64>) -> Result<u64> {
        let len = range.end - range.start;
        let generation = input.generation()?;
        let copied = self.file.copy_from(file, range.start, len)?;
        if copied > 0 {
            if input.generation()? == generation {
                self.advance(copied)?;
                return Ok(copied);
            }
            // The dump is intact now, but it may have held other bytes while the kernel copied it. Write them again.
            self.file.step_back(copied)?;
        }
        read_into(self, &input.source, range)?;
        Ok(len)
    }
}

impl Write for SyncingWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.file.write(bytes)?;
        self.advance(count as u64)?;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

enum Compressor<'f> {
    None(SyncingWriter<'f>),
    Gzip(flate2::write::GzEncoder<CrcWriter<SyncingWriter<'f>>>),
    Zstd(zstd::Encoder<'static, CrcWriter<SyncingWriter<'f>>>),
    SeekableZstd(seekable_zstd::SeekableEncoder<CrcWriter<SyncingWriter<'f>>>),
    Lz4(lz4::Encoder<CrcWriter<SyncingWriter<'f>>>),
}

impl<'f> Compressor<'f> {
    fn new(file: SyncingWriter<'f>, compression: Compression) -> io::Result<Self> {
        if compression == Compression::None {
            return Ok(Self::None(file));
        }
        let mut file = CrcWriter::new(file);
        if let Compression::Envelope(codec) = compression {
            file.write_all(&codec.envelope())?;
        }
        Ok(match compression {
            Compression::Gzip => Self::Gzip(flate2::write::GzEncoder::new(file, flate2::Compression::default())),
            Compression::Zstd => Self::SeekableZstd(seekable_zstd::SeekableEncoder::new(file)?),
            // The defaults are linked blocks of 64 KiB and a content checksum.
            Compression::Lz4 | Compression::Envelope(EnvelopeCodec::Lz4) => {
                Self::Lz4(lz4::EncoderBuilder::new().build(file)?)
            }
            _ => {
                let mut encoder = zstd::Encoder::new(file, 0)?;
                encoder.include_checksum(true)?;
                Self::Zstd(encoder)
            }
        })
    }
}

pub struct Sink<'f> {
    compressor: Compressor<'f>,
    buffer: Vec<u8>,
    crc: Crc,
    /// The CRCs of prefixes of the uncompressed output.
    fingerprint: Fingerprint,
    /// The input dump and its marks. With them, the kernel can copy whole blocks of the dump, and the checksum is
    /// computed from the marks without reading those blocks.
    pub(crate) shortcut: Option<(Input, Vec<u64>)>,
    /// Bytes to append to the file after the compressed data.
    pub(crate) after_frame: Option<Source>,
    /// The number of uncompressed bytes written so far.
    progress: &'f AtomicU64,
}

impl<'f> Sink<'f> {
    pub fn new(file: &'f mut dyn DiskFile, compression: Compression, progress: &'f AtomicU64) -> io::Result<Self> {
        Ok(Self {
            compressor: Compressor::new(SyncingWriter { file, written: 0, synced: 0 }, compression)?,
            buffer: Vec::with_capacity(BUFFER),
            crc: Crc::default(),
            fingerprint: Fingerprint::default(),
            shortcut: None,
            after_frame: None,
            progress,
        })
    }

    fn emit(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.crc.update(bytes);
        self.progress.store(self.crc.count(), Ordering::Relaxed);
        match &mut self.compressor {
            Compressor::None(file) => file.write_all(bytes),
            Compressor::Gzip(encoder) => encoder.write_all(bytes),
            Compressor::Zstd(encoder) => encoder.write_all(bytes),
            Compressor::SeekableZstd(encoder) => encoder.write_all(bytes),
            Compressor::Lz4(encoder) => encoder.write_all(bytes),
        }
    }

    /// Returns the CRC of everything written so far.
    pub(crate) fn checksum(&mut self) -> io::Result<u64> {
        self.flush()?;
        Ok(self.crc.value())
    }

    /// Writes the EOF record. Returns the dump's real checksum, even if 0 or no checksum was stored.
    pub(crate) fn end_dump(&mut self, format: Format, store_checksum: bool) -> io::Result<u64> {
        self.write_all(&[op::EOF])?;
        let checksum = self.checksum()?;
        self.fingerprint.add(self.crc.count(), checksum);
        if format.has_checksum() {
            let stored = if store_checksum { checksum } else { 0 };
            self.write_all(&stored.to_le_bytes())?;
        }
        Ok(checksum)
    }

    pub fn finish(self) -> io::Result<()> {
        self.finish_with_fingerprint()?;
        Ok(())
    }

    /// Finishes the file, and returns the fingerprint of its bytes on disk, which are the compressed ones if it is
    /// compressed.
    pub(crate) fn finish_with_fingerprint(mut self) -> io::Result<Fingerprint> {
        self.flush()?;
        let mut file = match self.compressor {
            Compressor::None(_) => {
                self.fingerprint.add(self.crc.count(), self.crc.value());
                return Ok(self.fingerprint);
            }
            Compressor::Gzip(encoder) => encoder.finish()?,
            Compressor::Zstd(encoder) => encoder.finish()?,
            Compressor::SeekableZstd(encoder) => encoder.finish()?,
            Compressor::Lz4(encoder) => {
                let (file, finished) = encoder.finish();
                finished?;
                file
            }
        };
        if let Some(rest) = self.after_frame {
            copy_rest(&rest, 0, &mut file)?;
        }
        let mut fingerprint = Fingerprint::default();
        fingerprint.add(file.crc.count(), file.crc.value());
        Ok(fingerprint)
    }

    /// Has the kernel copy a range that starts and ends on marks. Returns the end of the range, or its start if this
    /// kind of copy is not possible and nothing was written.
    fn copy_unread(&mut self, range: Range<u64>) -> Result<u64> {
        self.flush()?;
        let (Some((input, marks)), Compressor::None(out)) = (&self.shortcut, &mut self.compressor) else {
            return Ok(range.start);
        };
        let mark = |offset: u64| match offset / MARK_SPACING {
            0 => Some(0),
            count => marks.get(count as usize - 1).copied(),
        };
        let (Some(file), Some(before), Some(after)) =
            (input.blob().and_then(Blob::local_file), mark(range.start), mark(range.end))
        else {
            return Ok(range.start);
        };
        let mut at = range.start;
        while at < range.end {
            at += out.copy(input, file, at..range.end.min(at + SYNC_EVERY))?;
            self.progress.store(self.crc.count() + (at - range.start), Ordering::Relaxed);
        }
        self.crc.append_range(before, after, range.end - range.start);
        Ok(range.end)
    }
}

impl Write for Sink<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.buffer.len() + bytes.len() > BUFFER {
            self.flush()?;
        }
        if bytes.len() >= BUFFER {
            self.emit(bytes)?;
        } else {
            self.buffer.extend_from_slice(bytes);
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

impl CopySink for Sink<'_> {
    fn copy(&mut self, source: &Source, range: Range<u64>) -> Result<()> {
        let inner = range.start.next_multiple_of(MARK_SPACING)..range.end / MARK_SPACING * MARK_SPACING;
        if inner.is_empty() || self.shortcut.as_ref().is_none_or(|(input, _)| input.source.id() != source.id()) {
            return read_into(self, source, range);
        }
        read_into(self, source, range.start..inner.start)?;
        let rest = self.copy_unread(inner)?;
        read_into(self, source, rest..range.end)
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Seek};
    use std::os::unix::fs::FileExt;
    use std::time::SystemTime;

    use super::super::access::FileAccess;
    use super::super::disk::Stamp;
    use super::*;

    /// A file that changes the dump's first byte while the kernel copies from it, and then changes it back.
    struct Disturbed(File);

    impl Write for Disturbed {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0.write(bytes)
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    impl DiskFile for Disturbed {
        fn copy_from(&mut self, from: &File, offset: u64, len: u64) -> io::Result<u64> {
            from.write_all_at(b"X", 0)?;
            let copied = self.0.copy_from(from, offset, len);
            from.write_all_at(b"o", 0)?;
            copied
        }

        fn step_back(&mut self, count: u64) -> io::Result<()> {
            self.0.step_back(count)
        }

        fn start_sync(&mut self, _: u64, _: u64) -> io::Result<()> {
            unreachable!()
        }

        fn set_access(&mut self, _: &FileAccess) -> io::Result<()> {
            unreachable!()
        }

        fn sync(&mut self) -> io::Result<()> {
            unreachable!()
        }

        fn stamp(&self) -> io::Result<Stamp> {
            unreachable!()
        }
    }

    #[test]
    fn bytes_that_were_there_only_during_a_kernel_copy_are_not_saved() {
        let dump = tempfile::tempfile().unwrap();
        dump.write_all_at(b"original", 0).unwrap();
        dump.set_modified(SystemTime::UNIX_EPOCH).unwrap();
        let input = Input::of_blob(std::sync::Arc::new(dump), false).unwrap();
        let mut new = Disturbed(tempfile::tempfile().unwrap());
        let mut out = SyncingWriter { file: &mut new, written: 0, synced: 0 };
        assert_eq!(out.copy(&input, input.blob().unwrap().local_file().unwrap(), 0..8).unwrap(), 8);
        let mut saved = String::new();
        new.0.rewind().unwrap();
        new.0.read_to_string(&mut saved).unwrap();
        assert_eq!(saved, "original");
    }
}
