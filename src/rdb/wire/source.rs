//! Bytes that can be read at any offset: a dump, a buffer, or a temporary file.

use std::fmt;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::templates::Templates;
use crate::sys::filesystem::temporary_file;

pub trait ReadAt: Send + Sync {
    /// Reads some bytes and returns their number, which is 0 at the end of the data.
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<usize>;

    /// Whether the data is at least `end` bytes long. Readers ask this before they allocate for a length from the file.
    fn reaches(&self, end: u64) -> io::Result<bool>;

    /// Tells the source that nothing before `offset` will be read again.
    fn release(&self, _offset: u64) {}

    /// Whether this source computes a CRC as it is read. A reader then asks [`Self::checksum_of`] and computes none.
    fn keeps_checksum(&self) -> bool {
        false
    }

    /// The CRC of the first `len` bytes.
    fn checksum_of(&self, _len: u64) -> io::Result<u64> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

/// A shared [`ReadAt`] with an identity that caches can use as a key.
#[derive(Clone)]
pub struct Source(Arc<SourceState>);

struct SourceState {
    id: u64,
    bytes: Arc<dyn ReadAt>,
    templates: Arc<Templates>,
}

impl Source {
    pub(crate) fn new(bytes: Arc<dyn ReadAt>) -> Self {
        Self::with_templates(bytes, Arc::default())
    }

    fn with_templates(bytes: Arc<dyn ReadAt>, templates: Arc<Templates>) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        Self(Arc::new(SourceState { id: NEXT_ID.fetch_add(1, Ordering::Relaxed), bytes, templates }))
    }

    /// A source that reads the same file through `bytes`, and so shares this one's templates.
    pub(crate) fn through(&self, bytes: Arc<dyn ReadAt>) -> Self {
        Self::with_templates(bytes, self.0.templates.clone())
    }

    pub fn memory(bytes: Vec<u8>) -> Self {
        Self::new(Arc::new(bytes))
    }

    pub(crate) fn id(&self) -> u64 {
        self.0.id
    }

    /// The hash templates that walks over this source have found so far.
    pub(crate) fn templates(&self) -> &Templates {
        &self.0.templates
    }

    /// Fills as much of `buf` as the data has.
    pub fn read_up_to(&self, buf: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut filled = 0;
        while filled < buf.len() {
            match self.0.bytes.read_at(&mut buf[filled..], offset + filled as u64)? {
                0 => break,
                count => filled += count,
            }
        }
        Ok(filled)
    }
}

impl std::ops::Deref for Source {
    type Target = dyn ReadAt;

    fn deref(&self) -> &Self::Target {
        &*self.0.bytes
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Source({})", self.id())
    }
}

impl ReadAt for Vec<u8> {
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<usize> {
        let rest = usize::try_from(offset).ok().and_then(|offset| self.get(offset..)).unwrap_or_default();
        let count = rest.len().min(buf.len());
        buf[..count].copy_from_slice(&rest[..count]);
        Ok(count)
    }

    fn reaches(&self, end: u64) -> io::Result<bool> {
        Ok(end <= self.len() as u64)
    }
}

impl ReadAt for File {
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<usize> {
        loop {
            match FileExt::read_at(self, buf, offset) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                result => return result,
            }
        }
    }

    fn reaches(&self, end: u64) -> io::Result<bool> {
        Ok(end <= self.metadata()?.len())
    }
}

/// A buffer that moves to a temporary file once it is large.
#[derive(Default)]
pub(crate) struct Spill {
    tail: Vec<u8>,
    file: Option<File>,
    spilled: u64,
}

impl Spill {
    const IN_MEMORY: usize = 4 << 20;

    pub(crate) fn size(&self) -> u64 {
        self.spilled + self.tail.len() as u64
    }

    /// The bytes, if they never left memory.
    pub(crate) fn into_bytes(self) -> Result<Vec<u8>, Self> {
        if self.file.is_none() { Ok(self.tail) } else { Err(self) }
    }

    pub(crate) fn into_source(mut self) -> io::Result<Source> {
        match self.file.take() {
            None => Ok(Source::memory(self.tail)),
            Some(mut file) => {
                file.write_all(&self.tail)?;
                Ok(Source::new(Arc::new(file)))
            }
        }
    }
}

impl Write for Spill {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.tail.len() + bytes.len() < Self::IN_MEMORY {
            self.tail.try_reserve(bytes.len())?;
            self.tail.extend_from_slice(bytes);
            return Ok(bytes.len());
        }
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(temporary_file()?),
        };
        file.write_all(&self.tail)?;
        file.write_all(bytes)?;
        self.spilled += (self.tail.len() + bytes.len()) as u64;
        self.tail.clear();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
