//! A journal's records, each in a frame that shows whether all of it was written.
//!
//! A frame is the length of its record, a check of that length, the record, and the record's CRC-64.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;

use crate::rdb::crc::{self, Crc};
use crate::rdb::{Format, Reader, Result, Writer};

const HEAD: usize = 12;
const TAIL: usize = 8;
/// A record up to this size takes one system call.
const BUFFER: usize = 512 << 10;
/// The length of a long record while it is being written.
const UNFINISHED: u64 = u64::MAX;

fn head(len: u64) -> [u8; HEAD] {
    // The check is inverted, so that a run of zeros is not a valid frame.
    let check = !(crc::checksum(&len.to_le_bytes()) as u32);
    let mut head = [0; HEAD];
    head[..8].copy_from_slice(&len.to_le_bytes());
    head[8..].copy_from_slice(&check.to_le_bytes());
    head
}

pub(crate) const fn size_of_frame(record: u64) -> u64 {
    HEAD as u64 + record + TAIL as u64
}

/// The error for a record that exceeds [`Length::Short`]. Nothing is wrong with the file.
#[derive(Debug, thiserror::Error)]
#[error("the record is too long to be written at once")]
pub(crate) struct TooLong;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Length {
    /// Fail with [`TooLong`], and write nothing, unless one system call will do.
    Short,
    Any,
}

struct Frame<'f> {
    file: &'f File,
    start: u64,
    /// The number of the frame's bytes that have been written to the file.
    written: u64,
    buffer: Vec<u8>,
    crc: Crc,
    length: Length,
}

impl Write for Frame<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.buffer.len() + bytes.len() > BUFFER {
            if self.length == Length::Short {
                return Err(io::Error::other(TooLong));
            }
            self.flush()?;
        }
        let bytes = &bytes[..bytes.len().min(BUFFER)];
        self.crc.update(bytes);
        self.buffer.extend_from_slice(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.write_all_at(&self.buffer, self.start + self.written)?;
        self.written += self.buffer.len() as u64;
        self.buffer.clear();
        Ok(())
    }
}

/// Writes a frame at `start`, and returns where it ends. After a failure the file may have part of it.
pub(crate) fn append(
    file: &File,
    start: u64,
    (format, length): (Format, Length),
    record: impl FnOnce(&mut Writer<'_>) -> Result<()>,
) -> Result<u64> {
    let mut buffer = Vec::with_capacity(256);
    buffer.extend_from_slice(&head(UNFINISHED));
    let mut frame = Frame { file, start, written: 0, buffer, crc: Crc::default(), length };
    record(&mut Writer::new(&mut frame, format, false))?;
    let head = head(frame.crc.count());
    frame.buffer.extend_from_slice(&frame.crc.value().to_le_bytes());
    let is_whole_in_buffer = frame.written == 0;
    if is_whole_in_buffer {
        frame.buffer[..HEAD].copy_from_slice(&head);
    }
    frame.flush()?;
    if !is_whole_in_buffer {
        file.write_all_at(&head, start)?;
    }
    Ok(start + frame.written)
}

pub(crate) enum FrameStatus {
    /// An intact record at this range. The next frame starts at [`FrameStatus::next`] of the range.
    Record(Range<u64>),
    End,
    /// The last frame is cut short, because the writer stopped in the middle of it.
    Torn,
    /// The frame has its full length but wrong bytes, such as the zeros that a power cut leaves. The call that made its
    /// edit may have succeeded, so the user has to be told that an edit is missing.
    Damaged,
}

impl FrameStatus {
    pub(crate) fn next(record: &Range<u64>) -> u64 {
        record.end + TAIL as u64
    }
}

/// Checks the frame at the reader's position, in a file of `size` bytes.
pub(crate) fn read(reader: &mut Reader, size: u64) -> Result<FrameStatus> {
    let start = reader.offset();
    match size.saturating_sub(start) {
        0 => return Ok(FrameStatus::End),
        left if left < size_of_frame(0) => return Ok(FrameStatus::Torn),
        _ => {}
    }
    let stated: [u8; HEAD] = reader.array()?;
    let len = u64::from_le_bytes(std::array::from_fn(|at| stated[at]));
    if stated != head(len) {
        return Ok(FrameStatus::Damaged);
    }
    if len > size - start - size_of_frame(0) {
        return Ok(FrameStatus::Torn);
    }
    let mut crc = Crc::default();
    reader.pass(len, &mut |piece| {
        crc.update(piece);
        Ok(())
    })?;
    if reader.i64_le()? as u64 != crc.value() || len == 0 {
        return Ok(FrameStatus::Damaged);
    }
    Ok(FrameStatus::Record(start + HEAD as u64..start + HEAD as u64 + len))
}
