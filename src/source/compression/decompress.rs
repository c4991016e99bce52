//! Decompresses a file or a pipe as a stream, frame by frame.
//!
//! A read of the underlying file may fail with deferred work and be retried later, so no step here may lose bytes on an
//! error.

use std::io::{self, BufRead, Read};
use std::sync::{Arc, OnceLock};

use super::inflate::Inflater;
use super::restart::{FRAME_SPACING, Restart, Restarts, SPACING};
use super::{ByteStream, Compression, EnvelopeCodec};
use crate::rdb::deferred::deferred_work;
use crate::rdb::{Source, Spill};
use crate::source::tail;

/// Wraps an error from reading the underlying file or pipe, so that it is not mistaken for damaged compressed data.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct ReadFailure(pub(crate) io::Error);

/// A buffered reader of compressed bytes. Unlike `BufReader`, it can peek past the end of what is already buffered.
struct PeekReader {
    stream: ByteStream,
    buf: Vec<u8>,
    unread: std::ops::Range<usize>,
    consumed: u64,
}

impl PeekReader {
    fn new(stream: ByteStream) -> Self {
        Self { stream, buf: vec![0; 128 << 10], unread: 0..0, consumed: 0 }
    }

    /// Returns at least `count` bytes without consuming them, unless the stream ends first.
    fn peek(&mut self, count: usize) -> io::Result<&[u8]> {
        while self.unread.len() < count {
            self.buf.copy_within(self.unread.clone(), 0);
            self.unread = 0..self.unread.len();
            // Whatever is read beyond the frame of one key costs time in an object store.
            let end = self.buf.len().min(self.unread.end + (64 << 10));
            match self.stream.read(&mut self.buf[self.unread.end..end])? {
                0 => break,
                read => self.unread.end += read,
            }
        }
        Ok(&self.buf[self.unread.clone()])
    }

    /// Skips the zeros with which tapes and block devices pad a file.
    fn skip_padding(&mut self) -> io::Result<()> {
        loop {
            match self.peek(1)?.iter().take_while(|byte| **byte == 0).count() {
                0 => return Ok(()),
                zeros => self.consume(zeros),
            }
        }
    }
}

impl Read for PeekReader {
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buf)?;
        self.consume(count);
        Ok(count)
    }
}

impl BufRead for PeekReader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.peek(1)
    }

    fn consume(&mut self, count: usize) {
        self.unread.start += count;
        self.consumed += count as u64;
    }
}

/// The bytes that follow an envelope's only frame, and their offset in the file. Valkey ignores them. The value is set
/// once the frame has been read to its end.
pub(crate) type AfterEnvelope = Arc<OnceLock<(u64, Source)>>;

/// Where the decompressor is in the file. A file is a sequence of frames, which gzip calls members.
enum FrameState {
    Between(PeekReader),
    Gzip(PeekReader, Inflater),
    Zstd(zstd::Decoder<'static, PeekReader>),
    Lz4(lz4::Decoder<PeekReader>),
    /// The bytes after an envelope's frame are being copied aside. The number is their offset in the file.
    AfterEnvelope(PeekReader, u64, Spill),
    Ended,
}

struct Decompressor {
    state: FrameState,
    compression: Compression,
    after_envelope: AfterEnvelope,
    produced: u64,
    /// The list to which the first pass adds restart points. `None` when resuming from one, or if the data has none.
    restarts: Option<Restarts>,
}

pub fn stream(
    raw: ByteStream,
    compression: Compression,
    after_envelope: AfterEnvelope,
    restarts: Option<Restarts>,
) -> ByteStream {
    if compression == Compression::None {
        return raw;
    }
    Box::new(Decompressor {
        state: FrameState::Between(PeekReader::new(raw)),
        compression,
        after_envelope,
        produced: 0,
        restarts,
    })
}

/// Starts decompressing at a restart point. `raw` has to start at that point, or one byte earlier if the point is
/// inside a gzip member, because a deflate block can start in the middle of a byte.
pub(crate) fn resume(
    mut raw: ByteStream,
    compression: Compression,
    place: &Restart,
    window: &[u8],
) -> io::Result<ByteStream> {
    let state = match &place.boundary {
        None => FrameState::Between(PeekReader::new(raw)),
        Some(boundary) => {
            let mut shared = [0];
            raw.read_exact(&mut shared)?;
            FrameState::Gzip(PeekReader::new(raw), Inflater::resume(boundary.bits, shared[0], window)?)
        }
    };
    let after_envelope = AfterEnvelope::default();
    Ok(Box::new(Decompressor { state, compression, after_envelope, produced: place.unpacked, restarts: None }))
}

/// Skips padding, and returns whether another frame follows. It fails if anything else follows.
fn has_frame(packed: &mut PeekReader, compression: Compression) -> io::Result<bool> {
    packed.skip_padding()?;
    // Buffer plenty now: a decoder reads its header when it is created, and cannot retry that after a deferred read.
    let ahead = packed.peek(64 << 10)?;
    let is_skippable = compression == Compression::Lz4 && matches!(ahead, [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..]);
    if ahead.is_empty() || is_skippable || Compression::of(ahead) == compression {
        return Ok(!ahead.is_empty());
    }
    if tail::holds_dump(ahead) {
        let at = packed.consumed;
        return Err(io::Error::other(format!("{}, which `tail -c +{}` gives", tail::second_dump(at), at + 1)));
    }
    Err(io::Error::other("other bytes follow it"))
}

impl Decompressor {
    fn unpack(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = match &mut self.state {
                FrameState::Ended => return Ok(0),
                FrameState::Between(packed) => {
                    if !has_frame(packed, self.compression)? {
                        self.state = FrameState::Ended;
                    }
                    0
                }
                FrameState::AfterEnvelope(packed, _, rest) => {
                    io::copy(packed, rest)?;
                    0
                }
                FrameState::Gzip(packed, inflater) => inflater.read(packed, buf)?,
                FrameState::Zstd(decoder) => decoder.read(buf)?,
                FrameState::Lz4(decoder) => decoder.read(buf)?,
            };
            self.produced += count as u64;
            self.note_restart();
            if count > 0 {
                return Ok(count);
            }
            self.state = match std::mem::replace(&mut self.state, FrameState::Ended) {
                FrameState::Between(packed) => self.begin_frame(packed)?,
                FrameState::Gzip(packed, _) => FrameState::Between(packed),
                FrameState::Zstd(decoder) => self.after_frame(decoder.finish()),
                FrameState::Lz4(decoder) => match decoder.finish() {
                    (packed, Ok(())) => self.after_frame(packed),
                    (_, Err(_)) => return Err(io::Error::other("the frame is incomplete")),
                },
                FrameState::AfterEnvelope(_, at, rest) => {
                    let _ = self.after_envelope.set((at, rest.into_source()?));
                    FrameState::Ended
                }
                FrameState::Ended => FrameState::Ended,
            };
        }
    }

    fn note_restart(&self) {
        let spacing = if matches!(self.state, FrameState::Between(_)) { FRAME_SPACING } else { SPACING };
        let Some(restarts) = self.restarts.as_ref().filter(|restarts| restarts.is_due(self.produced, spacing)) else {
            return;
        };
        match &self.state {
            FrameState::Between(packed) => restarts.add_frame(self.produced, packed.consumed),
            FrameState::Gzip(packed, inflater) => {
                if let Some(bits) = inflater.boundary() {
                    // Ignore a failure: without this restart point, a read just starts from an earlier one.
                    let _ = restarts.add_boundary(self.produced, packed.consumed, bits, &inflater.window());
                }
            }
            _ => {}
        }
    }

    fn after_frame(&self, packed: PeekReader) -> FrameState {
        let at = packed.consumed;
        match self.compression {
            Compression::Envelope(_) => FrameState::AfterEnvelope(packed, at, Spill::default()),
            _ => FrameState::Between(packed),
        }
    }

    fn begin_frame(&self, mut packed: PeekReader) -> io::Result<FrameState> {
        if let Compression::Envelope(codec) = self.compression {
            packed.consume(codec.envelope().len());
        }
        match self.compression {
            Compression::Gzip => return Ok(FrameState::Gzip(packed, Inflater::new()?)),
            Compression::Lz4 | Compression::Envelope(EnvelopeCodec::Lz4) => {
                return lz4::Decoder::new(packed).map(FrameState::Lz4);
            }
            _ => {}
        }
        let mut decoder = zstd::Decoder::with_buffer(packed)?.single_frame();
        // Allow the largest window, which files made with `zstd --long=31` need.
        decoder.window_log_max(31)?;
        Ok(FrameState::Zstd(decoder))
    }
}

/// Errors of the decompressor itself become `InvalidData`, which callers report as damage.
impl Read for Decompressor {
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        if buf.is_empty() {
            return Ok(0);
        }
        self.unpack(buf).map_err(|error| {
            let is_from_below = error.get_ref().is_some_and(|inner| inner.is::<ReadFailure>());
            if is_from_below || deferred_work(&error).is_some() {
                return error;
            }
            let name = self.compression.name();
            // A zstd frame may ask for a window of 2 GiB.
            if error.kind() == io::ErrorKind::OutOfMemory {
                return io::Error::new(error.kind(), format!("out of memory for unpacking its {name} data"));
            }
            io::Error::new(io::ErrorKind::InvalidData, format!("its {name} data is damaged or truncated: {error}"))
        })
    }
}
