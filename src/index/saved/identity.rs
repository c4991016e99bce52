//! Checks that a dump is the one from which an index was made, without reading much of the dump.

use std::io;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use crate::index::keys::ScanSummary;
use crate::source::blob::{Blob, Version};
use crate::source::compression::Compression;
use crate::source::compression::seekable_zstd::SeekTable;
use crate::source::tail::Tail;

const LAST_BYTES: u64 = 4 << 10;
/// The size of the sample of a compressed file. The dump's checksum is in the last compressed block, and no compressor
/// writes blocks larger than this.
const LAST_COMPRESSED_BYTES: u64 = 160 << 10;

/// The identity and timestamps of a file. If [`Blob::shows_every_write`] is true, every write changes this value.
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
pub(crate) struct Identity {
    len: u64,
    /// The range at the end of the file that holds the dump's checksum. It is hashed with XXH3, because the CRC of
    /// every dump that ends in its checksum is 0.
    sample: Range<u64>,
    sample_hash: u128,
    /// The file that was indexed. It is set if the sample has no checksum that covers all that the index describes.
    /// Only that same unchanged file matches then, and a copy does not.
    inode: Option<Inode>,
}

fn read(file: &dyn Blob, range: Range<u64>) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; range.end.saturating_sub(range.start).min(LAST_COMPRESSED_BYTES) as usize];
    file.read_exact_at(&mut bytes, range.start)?;
    Ok(bytes)
}

/// Returns the name of a dump's index in the cache. Two dumps may get the same name, which only costs a scan.
pub(crate) fn cache_name(file: &dyn Blob) -> io::Result<String> {
    let version = file.version()?;
    let mut bytes = read(file, version.len.saturating_sub(LAST_BYTES)..version.len)?;
    if bytes.ends_with(&[0; 8]) {
        bytes.extend(version.inode.to_le_bytes());
    }
    Ok(format!("{:x}-{:016x}", version.len, xxh3_128(&bytes) as u64))
}

impl Identity {
    pub(crate) fn of(file: &dyn Blob, compression: Compression, ending: &ScanSummary) -> io::Result<Self> {
        let version = file.version()?;
        let len = version.len;
        let sample =
            len.saturating_sub(if compression == Compression::None { LAST_BYTES } else { LAST_COMPRESSED_BYTES })..len;
        let bytes = read(file, sample.clone())?;
        let has_checksum = match compression {
            Compression::None => sample.start <= ending.eof.start,
            // A long seek table can fill the whole sample. It identifies the data only if it has the frames' checksums.
            Compression::Zstd if SeekTable::of(file).is_some_and(|table| !table.has_checksums) => false,
            // Padding may have pushed the last block out of the sample.
            _ => ending.tail == Tail::Nothing && !bytes.ends_with(&[0; 16]),
        };
        let inode = (ending.stored_checksum == 0 || !has_checksum).then(|| Inode::from(version));
        Ok(Self { len, sample, sample_hash: xxh3_128(&bytes), inode })
    }

    /// Whether a copy of the dump would also match.
    pub(crate) fn is_portable(&self) -> bool {
        self.inode.is_none()
    }

    pub(crate) fn matches(&self, file: &dyn Blob) -> io::Result<bool> {
        let version = file.version()?;
        Ok(version.len == self.len
            && self.inode.is_none_or(|inode| inode == Inode::from(version))
            && xxh3_128(&read(file, self.sample.clone())?) == self.sample_hash)
    }
}
