//! Telling whether a dump is the one that an index was made of, without reading much of it.

use std::io;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use crate::index::keys::Ending;
use crate::source::blob::{Blob, Version};
use crate::source::compression::Compression;
use crate::source::compression::seekable_zstd::SeekTable;
use crate::source::tail::Tail;

const LAST_BYTES: u64 = 4 << 10;
/// A dump's checksum lies in the last block of a compressor, and none has blocks larger than this.
const LAST_COMPRESSED_BYTES: u64 = 160 << 10;

/// An inode in one state. Where [`Blob::shows_every_write`] holds, no write leaves it as it was.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
struct Inode {
    device: u64,
    number: u64,
    modified: (i64, i64),
    changed: (i64, i64),
}

impl From<Version> for Inode {
    fn from(Version { device, inode, modified, changed, .. }: Version) -> Self {
        Self { device, number: inode, modified, changed }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Identity {
    len: u64,
    /// The bytes of the file that hold the dump's checksum, and their hash. A CRC would not do: that of any dump with
    /// its checksum is 0.
    sample: Range<u64>,
    sample_hash: u128,
    /// Unless the checksum stands for all that the index says, only the very file will do.
    inode: Option<Inode>,
}

fn read(file: &dyn Blob, range: Range<u64>) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; range.end.saturating_sub(range.start).min(LAST_COMPRESSED_BYTES) as usize];
    file.read_exact_at(&mut bytes, range.start)?;
    Ok(bytes)
}

/// The name of a dump's index in the cache. Two dumps may share one, which costs time and nothing else.
pub fn cache_name(file: &dyn Blob) -> io::Result<String> {
    let version = file.version()?;
    let mut bytes = read(file, version.len.saturating_sub(LAST_BYTES)..version.len)?;
    if bytes.ends_with(&[0; 8]) {
        bytes.extend(version.inode.to_le_bytes());
    }
    Ok(format!("{:x}-{:016x}", version.len, xxh3_128(&bytes) as u64))
}

impl Identity {
    pub fn of(file: &dyn Blob, compression: Compression, ending: &Ending) -> io::Result<Self> {
        let version = file.version()?;
        let len = version.len;
        let sample =
            len.saturating_sub(if compression == Compression::None { LAST_BYTES } else { LAST_COMPRESSED_BYTES })..len;
        let bytes = read(file, sample.clone())?;
        let has_checksum = match compression {
            Compression::None => sample.start <= ending.eof.start,
            // A long table of frames fills the sample, and then has to hold their checksums.
            Compression::Zstd if SeekTable::of(file).is_some_and(|table| !table.has_checksums) => false,
            // Padding may have pushed the last block out of the sample.
            _ => ending.tail == Tail::Nothing && !bytes.ends_with(&[0; 16]),
        };
        let inode = (ending.stored_checksum == 0 || !has_checksum).then(|| Inode::from(version));
        Ok(Self { len, sample, sample_hash: xxh3_128(&bytes), inode })
    }

    /// Whether a copy of the file would pass too.
    pub fn is_portable(&self) -> bool {
        self.inode.is_none()
    }

    pub fn matches(&self, file: &dyn Blob) -> io::Result<bool> {
        let version = file.version()?;
        Ok(version.len == self.len
            && self.inode.is_none_or(|inode| inode == Inode::from(version))
            && xxh3_128(&read(file, self.sample.clone())?) == self.sample_hash)
    }
}
