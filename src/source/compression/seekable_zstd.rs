//! The seekable format of zstd: short frames, followed by a seek table in a skippable frame that other decoders ignore.

use std::io::{self, Write};

use super::restart::FRAME_SPACING;
use crate::source::blob::Blob;

const SKIPPABLE_MAGIC: u32 = 0x184d_2a5e;
const TABLE_MAGIC: [u8; 4] = 0x8f92_eab1_u32.to_le_bytes();
/// The footer of the seek table holds the number of frames, a byte of flags and the magic number.
const FOOTER_LEN: usize = 9;
const HAS_CHECKSUMS: u8 = 0x80;
/// The longest frame that is worth seeking in. A file with longer frames is decompressed to disk like any other.
const LONGEST_FRAME: u32 = 32 << 20;

/// What the seek table at the end of a file says about the file's frames.
pub(crate) struct SeekTable {
    pub(crate) has_checksums: bool,
    pub(crate) has_short_frames: bool,
}

impl SeekTable {
    pub(crate) fn of(file: &dyn Blob) -> Option<Self> {
        let footer_at = file.version().ok()?.len.checked_sub(FOOTER_LEN as u64)?;
        let mut footer = [0; FOOTER_LEN];
        file.read_exact_at(&mut footer, footer_at).ok().filter(|()| footer.ends_with(&TABLE_MAGIC))?;
        let has_checksums = footer[4] & HAS_CHECKSUMS != 0;
        let table_len = u64::from(u32::from_le_bytes(*footer.first_chunk()?)) * if has_checksums { 12 } else { 8 };
        // An entry starts with a frame's compressed and uncompressed sizes. Only the first entry is read, because
        // writers give all frames but the last the same uncompressed size.
        let mut first_size = [0; 4];
        file.read_exact_at(&mut first_size, footer_at.checked_sub(table_len)? + 4).ok()?;
        Some(Self { has_checksums, has_short_frames: u32::from_le_bytes(first_size) <= LONGEST_FRAME })
    }
}

pub(crate) struct SeekableEncoder<W> {
    out: W,
    compressor: zstd::bulk::Compressor<'static>,
    pending: Vec<u8>,
    table: Vec<u8>,
}

impl<W: Write> SeekableEncoder<W> {
    pub(crate) fn new(out: W) -> io::Result<Self> {
        let mut compressor = zstd::bulk::Compressor::new(0)?;
        compressor.include_checksum(true)?;
        Ok(Self { out, compressor, pending: Vec::new(), table: Vec::new() })
    }

    fn write_frame(&mut self) -> io::Result<()> {
        let frame = self.compressor.compress(&self.pending)?;
        self.table.extend((frame.len() as u32).to_le_bytes());
        self.table.extend((self.pending.len() as u32).to_le_bytes());
        // The last four bytes of a frame are its checksum, which is the same one that the seek table needs.
        self.table.extend(&frame[frame.len() - 4..]);
        self.pending.clear();
        self.out.write_all(&frame)
    }

    pub(crate) fn finish(mut self) -> io::Result<W> {
        self.write_frame()?;
        self.out.write_all(&SKIPPABLE_MAGIC.to_le_bytes())?;
        self.out.write_all(&((self.table.len() + FOOTER_LEN) as u32).to_le_bytes())?;
        self.out.write_all(&self.table)?;
        self.out.write_all(&((self.table.len() / 12) as u32).to_le_bytes())?;
        self.out.write_all(&[HAS_CHECKSUMS])?;
        self.out.write_all(&TABLE_MAGIC)?;
        Ok(self.out)
    }
}

impl<W: Write> Write for SeekableEncoder<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.pending.len() == FRAME_SPACING as usize {
            self.write_frame()?;
        }
        let count = bytes.len().min(FRAME_SPACING as usize - self.pending.len());
        self.pending.extend_from_slice(&bytes[..count]);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
