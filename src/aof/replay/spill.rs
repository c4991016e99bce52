//! Append-only byte buffers, many of which grow at the same time. Their first 8 MiB in total stay in memory, and the
//! rest goes to one shared temporary file.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::rdb::source::ReadAt;
use crate::rdb::{Result, Source};
use crate::sys::filesystem::temporary_file;

const CHUNK_SIZE: usize = 32 << 10;
const IN_MEMORY: usize = 8 << 20;

enum SpillChunk {
    Held(Box<[u8]>),
    Stored { file: Arc<File>, at: u64 },
}

/// The memory allowance and the temporary file that several ropes share.
#[derive(Default)]
pub(crate) struct SpillStore(Mutex<ScratchUsage>);

#[derive(Default)]
struct ScratchUsage {
    held: usize,
    file: Option<Arc<File>>,
    stored: u64,
}

impl SpillStore {
    fn keep(&self, bytes: &[u8]) -> io::Result<SpillChunk> {
        let mut usage = self.0.lock();
        if usage.held + bytes.len() <= IN_MEMORY {
            usage.held += bytes.len();
            return Ok(SpillChunk::Held(bytes.into()));
        }
        let file = match &mut usage.file {
            Some(file) => file.clone(),
            none => none.insert(temporary_file()?.into()).clone(),
        };
        let at = usage.stored;
        usage.stored += bytes.len() as u64;
        drop(usage);
        // The error's kind is dropped. Otherwise a full temporary directory would be reported as a full disk for the
        // output file.
        file.write_all_at(bytes, at)
            .map_err(|error| io::Error::other(format!("cannot write a temporary file (set TMPDIR): {error}")))?;
        Ok(SpillChunk::Stored { file, at })
    }
}

/// A sequence of bytes that is stored in chunks, each in memory or in the temporary file.
#[derive(Default)]
pub(crate) struct SpillBuffer {
    /// The chunks in order, each with the offset in the rope at which it ends.
    chunks: Vec<(u64, SpillChunk)>,
}

impl SpillBuffer {
    pub(crate) fn size(&self) -> u64 {
        self.chunks.last().map_or(0, |(end, _)| *end)
    }

    pub(crate) fn into_bytes(self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(self.size() as usize).map_err(io::Error::from)?;
        bytes.resize(self.size() as usize, 0);
        Source::new(Arc::new(self)).read_up_to(&mut bytes, 0)?;
        Ok(bytes)
    }

    pub(crate) fn append(&mut self, other: Self) {
        let start = self.size();
        self.chunks.extend(other.chunks.into_iter().map(|(end, chunk)| (start + end, chunk)));
    }
}

impl ReadAt for SpillBuffer {
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<usize> {
        let index = self.chunks.partition_point(|(end, _)| *end <= offset);
        let Some((end, chunk)) = self.chunks.get(index) else { return Ok(0) };
        let within = offset - self.chunks[..index].last().map_or(0, |(start, _)| *start);
        let count = (end - offset).min(buf.len() as u64) as usize;
        match chunk {
            SpillChunk::Held(bytes) => buf[..count].copy_from_slice(&bytes[within as usize..][..count]),
            SpillChunk::Stored { file, at } => file.read_exact_at(&mut buf[..count], at + within)?,
        }
        Ok(count)
    }

    fn reaches(&self, end: u64) -> io::Result<bool> {
        Ok(end <= self.size())
    }
}

pub(crate) struct SpillWriter<'a> {
    scratch: &'a SpillStore,
    rope: SpillBuffer,
    buffer: Vec<u8>,
}

impl<'a> SpillWriter<'a> {
    pub(crate) fn new(scratch: &'a SpillStore) -> Self {
        Self { scratch, rope: SpillBuffer::default(), buffer: Vec::new() }
    }

    fn keep(&mut self, bytes: Option<&[u8]>) -> io::Result<()> {
        let bytes = bytes.unwrap_or(&self.buffer);
        if !bytes.is_empty() {
            self.rope.chunks.push((self.rope.size() + bytes.len() as u64, self.scratch.keep(bytes)?));
        }
        self.buffer.clear();
        Ok(())
    }

    #[cold]
    fn write_beyond_buffer(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.flush()?;
        if bytes.len() > CHUNK_SIZE {
            return self.keep(Some(bytes));
        }
        self.buffer.reserve_exact(CHUNK_SIZE);
        self.buffer.extend_from_slice(bytes);
        Ok(())
    }

    pub(crate) fn finish(mut self) -> io::Result<SpillBuffer> {
        self.flush()?;
        Ok(self.rope)
    }
}

impl Write for SpillWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes).map(|()| bytes.len())
    }

    #[inline(always)]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        if bytes.len() > self.buffer.capacity() - self.buffer.len() {
            return self.write_beyond_buffer(bytes);
        }
        self.buffer.extend_from_slice(bytes);
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.keep(None)
    }
}
