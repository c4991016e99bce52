//! The compressed forms of a dump, and their decompression.

pub(crate) mod decompress;
pub(crate) mod inflate;
pub(crate) mod restart;
pub(crate) mod seekable_zstd;
pub(crate) mod unpacked;

use std::io::Read;
use std::path::Path;

pub(crate) type ByteStream = Box<dyn Read + Send>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    None,
    Gzip,
    Zstd,
    Lz4,
    /// Valkey's own format: a header of seven bytes, followed by one compressed frame.
    Envelope(EnvelopeCodec),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EnvelopeCodec {
    Lz4 = 1,
    Zstd = 2,
}

pub(crate) const ENVELOPE_MAGIC: &[u8] = b"VCS";

impl EnvelopeCodec {
    /// Returns the header: the magic, the envelope's version, the codec, a reserved byte and the kind of content (a
    /// dump).
    pub(crate) fn envelope(self) -> [u8; 7] {
        [b'V', b'C', b'S', 1, self as u8, 0, 1]
    }
}

impl Compression {
    /// The number of bytes from the start of a file that [`Compression::of`] needs to recognise every format.
    pub(crate) const MAGIC_LEN: usize = 7;

    pub(crate) fn of(start: &[u8]) -> Self {
        match start {
            [0x1f, 0x8b, ..] => Self::Gzip,
            [0x04, 0x22, 0x4d, 0x18, ..] => Self::Lz4,
            // `pzstd` starts with a skippable frame.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Self::Zstd,
            _ if start.starts_with(&EnvelopeCodec::Lz4.envelope()) => Self::Envelope(EnvelopeCodec::Lz4),
            _ if start.starts_with(&EnvelopeCodec::Zstd.envelope()) => Self::Envelope(EnvelopeCodec::Zstd),
            _ => Self::None,
        }
    }

    /// Returns the compression that the suffix of a new file asks for.
    pub(crate) fn for_name(path: &Path) -> Self {
        match path.extension().and_then(|extension| extension.to_str()) {
            Some("gz") => Self::Gzip,
            Some("zst") => Self::Zstd,
            Some("lz4") => Self::Lz4,
            _ => Self::None,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Gzip => "gzip",
            Self::Zstd => "zstd",
            Self::Lz4 => "lz4",
            Self::Envelope(EnvelopeCodec::Lz4) => "valkey-lz4",
            Self::Envelope(EnvelopeCodec::Zstd) => "valkey-zstd",
        }
    }
}
