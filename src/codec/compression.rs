//! The compressions of values.

use std::io::{self, Read, Write};

use flate2::bufread::{DeflateDecoder, GzDecoder, ZlibDecoder};
use flate2::write::{DeflateEncoder, GzEncoder, ZlibEncoder};
use flate2::{Decompress, FlushDecompress, Status};

use super::chain::Codec;
use super::datum::ParseCursor;
use super::limits::{DecodeBudget, DecodeError, Result};

const LZ4_MAGIC: &[u8] = b"\x04\x22\x4d\x18";
const SNAPPY_MAGIC: &[u8] = b"\xff\x06\0\0sNaPpY";
/// The header of the `SnappyOutputStream` of snappy-java, with its two versions.
const SNAPPY_JAVA_HEADER: &[u8] = b"\x82SNAPPY\0\0\0\0\x01\0\0\0\x01";
/// `zstd --long` asks for a large window if it does not know the size. Only the part that is used takes memory.
const LARGEST_ZSTD_WINDOW: u32 = 31;
/// How many bytes must inflate before data counts as zlib. Its two-byte header alone often occurs by chance.
const ZLIB_PROOF: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ValueCompression {
    Gzip,
    Zlib,
    Zstd,
    Lz4Frame,
    /// An LZ4 block after its size in four bytes, as Python's `lz4.block` writes it.
    Lz4Sized,
    /// Like `Lz4Sized`, with a checksum of the size in front, as phpredis writes it.
    Lz4Checked,
    SnappyFrames,
    SnappyJava,
    /// This and the following have no signature, so the user has to name them.
    SnappyBlock,
    Brotli,
    Deflate,
}

impl ValueCompression {
    /// Recognises the formats that start with a signature of at least three bytes.
    pub(crate) fn by_signature(bytes: &[u8]) -> Option<Self> {
        match without_skippable_frames(bytes) {
            [0x1f, 0x8b, 8, ..] => Some(Self::Gzip),
            [0x28, 0xb5, 0x2f, 0xfd, ..] => Some(Self::Zstd),
            frame if frame.starts_with(LZ4_MAGIC) => Some(Self::Lz4Frame),
            _ if bytes.starts_with(SNAPPY_MAGIC) => Some(Self::SnappyFrames),
            _ if bytes.starts_with(SNAPPY_JAVA_HEADER) => Some(Self::SnappyJava),
            _ => None,
        }
    }

    pub(crate) fn of(bytes: &[u8]) -> Option<Self> {
        if let Some(compression) = Self::by_signature(bytes) {
            return Some(compression);
        }
        match bytes {
            _ if is_zlib(bytes) => Some(Self::Zlib),
            _ if is_sized_block(bytes) => Some(Self::Lz4Sized),
            [check, rest @ ..] if is_sized_block(rest) && *check == crc8(&rest[..4]) => Some(Self::Lz4Checked),
            _ => None,
        }
    }

    pub(crate) fn codec(self) -> Codec {
        match self {
            Self::Gzip => Codec::Gzip,
            Self::Zlib => Codec::Zlib,
            Self::Zstd => Codec::Zstd,
            Self::Lz4Frame | Self::Lz4Sized | Self::Lz4Checked => Codec::Lz4,
            Self::SnappyFrames | Self::SnappyJava | Self::SnappyBlock => Codec::Snappy,
            Self::Brotli => Codec::Brotli,
            Self::Deflate => Codec::Deflate,
        }
    }

    /// Decompresses `packed`, which must be in this format. After a failure, `out` holds the output up to that point.
    pub(crate) fn unpack(self, packed: &[u8], budget: &mut DecodeBudget, out: &mut Vec<u8>) -> Result<()> {
        let mut rest = packed;
        let room = budget.bytes_left();
        let read = match self {
            Self::Gzip | Self::Zstd | Self::Lz4Frame => self.read_frames(&mut rest, room, out),
            Self::Zlib => read_within(ZlibDecoder::new(&mut rest), room, out),
            Self::Deflate => read_within(DeflateDecoder::new(&mut rest), room, out),
            Self::Brotli => read_brotli(&mut rest, room, out),
            Self::SnappyFrames => read_within(snap::read::FrameDecoder::new(&mut rest), room, out),
            Self::SnappyJava => return unpack_snappy_java(packed, budget, out),
            Self::SnappyBlock => return unpack_snappy(packed, budget, out),
            Self::Lz4Sized => return unpack_block(packed, budget, out),
            Self::Lz4Checked => return unpack_block(&packed[1..], budget, out),
        };
        budget.spend_bytes(out.len())?;
        // A buffer of a fixed size leaves zeros after the data.
        let is_whole = read.is_ok() && rest.iter().all(|byte| *byte == 0);
        if is_whole { Ok(()) } else { Err(DecodeError::Damaged(self.codec())) }
    }

    /// Reads the frames of a format in which several may follow each other.
    fn read_frames(self, rest: &mut &[u8], room: usize, out: &mut Vec<u8>) -> io::Result<()> {
        loop {
            *rest = without_skippable_frames(rest);
            match self {
                Self::Gzip => read_within(GzDecoder::new(&mut *rest), room, out)?,
                Self::Zstd => {
                    let mut frame = zstd::Decoder::with_buffer(&mut *rest)?.single_frame();
                    frame.window_log_max(LARGEST_ZSTD_WINDOW)?;
                    read_within(frame, room, out)?;
                }
                _ => {
                    let mut frame = lz4::Decoder::new(&mut *rest)?;
                    read_within(&mut frame, room, out)?;
                    frame.finish().1?;
                }
            }
            *rest = without_skippable_frames(rest);
            if out.len() > room || Self::by_signature(rest) != Some(self) {
                return Ok(());
            }
        }
    }

    /// Whether a program has put data of its own between the frames. That is not unpacked, so it could be anything.
    pub(crate) fn has_skippable_frame(self, packed: &[u8]) -> bool {
        matches!(self, Self::Zstd | Self::Lz4Frame)
            && memchr::memmem::find_iter(packed, b"\x2a\x4d\x18").any(|at| at > 0 && packed[at - 1] >> 4 == 5)
    }

    /// Whether the bytes unpack without an error, as far as a small budget lets them.
    pub(crate) fn starts_soundly(self, packed: &[u8]) -> bool {
        !matches!(self.unpack(packed, &mut DecodeBudget::for_trial(), &mut Vec::new()), Err(DecodeError::Damaged(_)))
    }

    /// Compresses `content`. The size is recorded where the format allows it, because some libraries need it.
    pub(crate) fn pack(self, content: &[u8]) -> io::Result<Vec<u8>> {
        match self {
            Self::Gzip => {
                let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::default());
                encoder.write_all(content)?;
                encoder.finish()
            }
            Self::Zlib => {
                let mut encoder = ZlibEncoder::new(Vec::new(), flate2::Compression::default());
                encoder.write_all(content)?;
                encoder.finish()
            }
            Self::Zstd => zstd::bulk::compress(content, zstd::DEFAULT_COMPRESSION_LEVEL),
            Self::Lz4Frame => {
                let mut encoder = lz4::EncoderBuilder::new().content_size(content.len() as u64).build(Vec::new())?;
                encoder.write_all(content)?;
                let (packed, finished) = encoder.finish();
                finished.map(|()| packed)
            }
            Self::Deflate => {
                let mut encoder = DeflateEncoder::new(Vec::new(), flate2::Compression::default());
                encoder.write_all(content)?;
                encoder.finish()
            }
            Self::Brotli => {
                // The default quality takes minutes for a large value.
                let (settings, mut packed) =
                    (brotli::enc::BrotliEncoderParams { quality: 5, ..Default::default() }, Vec::new());
                brotli::BrotliCompress(&mut &*content, &mut packed, &settings).map(|_| packed)
            }
            Self::SnappyFrames if content.is_empty() => Ok(SNAPPY_MAGIC.into()),
            Self::SnappyFrames => {
                let mut encoder = snap::write::FrameEncoder::new(Vec::new());
                encoder.write_all(content)?;
                encoder.into_inner().map_err(|error| error.into_error())
            }
            Self::SnappyJava => {
                let block = Self::SnappyBlock.pack(content)?;
                Ok([SNAPPY_JAVA_HEADER, &(block.len() as u32).to_be_bytes(), &block].concat())
            }
            Self::SnappyBlock => Ok(snap::raw::Encoder::new().compress_vec(content)?),
            Self::Lz4Sized => lz4::block::compress(content, None, true),
            Self::Lz4Checked => {
                let mut packed = Self::Lz4Sized.pack(content)?;
                packed.insert(0, crc8(&packed[..4]));
                Ok(packed)
            }
        }
    }
}

/// Whether the bytes start with the signature of a format that rdbfs cannot decode: xz, bzip2 or zip.
/// That is as sure a sign of an encoding as a known format is.
pub(crate) fn has_foreign_magic(bytes: &[u8]) -> bool {
    let magics: [&[u8]; 3] = [b"\xfd7zXZ\0", b"BZh", b"PK\x03\x04"];
    magics.iter().any(|magic| bytes.starts_with(magic))
}

/// Whether compressed data, in a known format or a foreign one, could start with these bytes.
#[inline]
pub(crate) fn may_start(bytes: &[u8; 6]) -> bool {
    // An LZ4 block is hardly ever above 16 MiB, so the top byte of its size is 0.
    let is_size = bytes[3] == 0 || bytes[4] == 0;
    is_size
        || has_zlib_header(bytes)
        || matches!(
            bytes,
            [0x1f, 0x8b, ..] | [0x28, 0xb5, ..] | [4, 0x22, ..] | [0x82, b'S', ..] | [0x50..=0x5f, 0x2a, 0x4d, ..]
        )
        || has_foreign_magic(bytes)
}

/// Stops once `out` has one byte more than there is room for.
fn read_within(reader: impl Read, room: usize, out: &mut Vec<u8>) -> io::Result<()> {
    reader.take((room + 1 - out.len()) as u64).read_to_end(out).map(drop)
}

/// Skips the frames in which zstd and LZ4 let a program keep data of its own.
fn without_skippable_frames(mut bytes: &[u8]) -> &[u8] {
    while let [0x50..=0x5f, 0x2a, 0x4d, 0x18, a, b, c, d, rest @ ..] = bytes
        && let Some(rest) = rest.get(u32::from_le_bytes([*a, *b, *c, *d]) as usize..)
    {
        bytes = rest;
    }
    bytes
}

/// The library's own reader takes more than it uses, and so would not show what follows the data.
fn read_brotli(rest: &mut &[u8], room: usize, out: &mut Vec<u8>) -> io::Result<()> {
    let allocator = brotli::enc::StandardAlloc::default;
    let mut state = brotli::BrotliState::new_strict(allocator(), allocator(), allocator());
    let (mut piece, mut unread, mut read, mut total) = ([0; 4096], rest.len(), 0, 0);
    while out.len() <= room {
        let (mut free, mut written) = (piece.len(), 0);
        let result = brotli::BrotliDecompressStream(
            &mut unread,
            &mut read,
            rest,
            &mut free,
            &mut written,
            &mut piece,
            &mut total,
            &mut state,
        );
        out.extend_from_slice(&piece[..written]);
        match result {
            brotli::BrotliResult::NeedsMoreOutput => {}
            brotli::BrotliResult::ResultSuccess => break,
            _ => return Err(io::ErrorKind::InvalidData.into()),
        }
    }
    *rest = &rest[read..];
    Ok(())
}

fn unpack_snappy(block: &[u8], budget: &mut DecodeBudget, out: &mut Vec<u8>) -> Result<()> {
    let damaged = DecodeError::Damaged(Codec::Snappy);
    // A block packs at most 64 bytes into three.
    let size = snap::raw::decompress_len(block).ok().filter(|size| size / 22 <= block.len()).ok_or(damaged.clone())?;
    budget.spend_bytes(size)?;
    out.extend(snap::raw::Decoder::new().decompress_vec(block).map_err(|_| damaged)?);
    Ok(())
}

fn unpack_snappy_java(packed: &[u8], budget: &mut DecodeBudget, out: &mut Vec<u8>) -> Result<()> {
    let mut cursor = ParseCursor::new(packed, Codec::Snappy);
    while !cursor.rest.is_empty() {
        // Streams may be joined, and then each has a header.
        match cursor.rest.strip_prefix(SNAPPY_JAVA_HEADER) {
            Some(rest) => cursor.rest = rest,
            None => unpack_snappy(cursor.counted(4)?, budget, out)?,
        }
    }
    Ok(())
}

pub(super) fn has_zlib_header(bytes: &[u8]) -> bool {
    let &[method, flags, ..] = bytes else { return false };
    let needs_dictionary = flags & 0x20 != 0;
    method & 0x8f == 8 && !needs_dictionary && u16::from_be_bytes([method, flags]).is_multiple_of(31)
}

fn is_zlib(bytes: &[u8]) -> bool {
    if !has_zlib_header(bytes) {
        return false;
    }
    let start = &bytes[..bytes.len().min(ZLIB_PROOF)];
    // Deflate packs at most 1032 to 1.
    let mut scratch = Vec::with_capacity(1032 * ZLIB_PROOF);
    match Decompress::new(true).decompress_vec(start, &mut scratch, FlushDecompress::None) {
        Ok(Status::StreamEnd) => true,
        Ok(_) => start.len() == ZLIB_PROOF,
        Err(_) => false,
    }
}

/// Whether a size is followed by an LZ4 block that unpacks to exactly that.
fn is_sized_block(bytes: &[u8]) -> bool {
    let Some((stated, block)) = bytes.split_first_chunk() else { return false };
    let stated = u32::from_le_bytes(*stated) as usize;
    // A block packs at most 255 to 1.
    stated > 0 && stated / 255 <= block.len() && unpacked_size(block) == Some(stated)
}

/// The size that an LZ4 block decompresses to. It only walks the tokens, so bytes that are not LZ4 cost no allocation.
fn unpacked_size(mut block: &[u8]) -> Option<usize> {
    let mut size: usize = 0;
    loop {
        let token = *block.split_off_first()?;
        let literals = run_length(token >> 4, &mut block)?;
        block = block.get(literals..)?;
        size += literals;
        if block.is_empty() {
            return Some(size);
        }
        let distance;
        (distance, block) = block.split_first_chunk()?;
        if !(1..=size).contains(&usize::from(u16::from_le_bytes(*distance))) {
            return None;
        }
        size += 4 + run_length(token & 15, &mut block)?;
    }
}

fn run_length(nibble: u8, block: &mut &[u8]) -> Option<usize> {
    let mut length = usize::from(nibble);
    let mut goes_on = nibble == 15;
    while goes_on {
        let more = *block.split_off_first()?;
        length += usize::from(more);
        goes_on = more == 255;
    }
    Some(length)
}

fn unpack_block(sized: &[u8], budget: &mut DecodeBudget, out: &mut Vec<u8>) -> Result<()> {
    let damaged = DecodeError::Damaged(Codec::Lz4);
    budget.spend_bytes(u32::from_le_bytes(*sized.first_chunk().ok_or(damaged.clone())?) as usize)?;
    *out = lz4::block::decompress(sized, None).map_err(|_| damaged)?;
    Ok(())
}

/// CRC-8/NRSC-5.
fn crc8(bytes: &[u8]) -> u8 {
    let mut crc: u8 = 0xff;
    for byte in bytes {
        crc ^= byte;
        for _bit in 0..8 {
            crc = if crc & 0x80 == 0 { crc << 1 } else { crc << 1 ^ 0x31 };
        }
    }
    crc
}
