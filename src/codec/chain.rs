//! The codecs that rdbfs knows, and the chain of them that one value is encoded with.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Codec {
    Gzip,
    Zlib,
    Zstd,
    Lz4,
    Snappy,
    Brotli,
    Deflate,
    /// A few bytes of an application's own, before data in a known format.
    Header,
    Base64,
    /// A JSON document that has encoded strings inside it.
    Json,
    MessagePack,
    Pickle,
    Php,
    Igbinary,
    Java,
    Marshal,
    Rails,
    Protobuf,
    /// A program of the user's.
    Exec,
    HyperLogLog,
}

impl Codec {
    /// The name that users see. Scripts rely on these names, so they must not change.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Zlib => "zlib",
            Self::Zstd => "zstd",
            Self::Lz4 => "lz4",
            Self::Snappy => "snappy",
            Self::Brotli => "brotli",
            Self::Deflate => "deflate",
            Self::Header => "header",
            Self::Base64 => "base64",
            Self::Json => "json",
            Self::MessagePack => "msgpack",
            Self::Pickle => "pickle",
            Self::Php => "php",
            Self::Igbinary => "igbinary",
            Self::Java => "java",
            Self::Marshal => "marshal",
            Self::Rails => "rails",
            Self::Protobuf => "protobuf",
            Self::Exec => "exec",
            Self::HyperLogLog => "hyperloglog",
        }
    }

    /// Whether the decoded form has everything that is needed to encode the value again.
    pub(super) fn is_reversible(self) -> bool {
        matches!(
            self,
            Self::Gzip
                | Self::Zlib
                | Self::Zstd
                | Self::Lz4
                | Self::Snappy
                | Self::Brotli
                | Self::Deflate
                | Self::Base64
                | Self::Json
        )
    }
}

impl fmt::Display for Codec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// The codecs of a value, from the outermost in.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct CodecChain(pub(super) Vec<Codec>);
impl CodecChain {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn wrap_in(&mut self, outer: Codec) {
        self.0.insert(0, outer);
    }

    /// Adds the codecs of one more part of a document, except those that earlier parts already had.
    pub(super) fn join(&mut self, part: &Self) {
        let known = self.0.len();
        for codec in &part.0 {
            if !self.0[..known].contains(codec) {
                self.0.push(*codec);
            }
        }
    }
}

impl fmt::Display for CodecChain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<&str> = self.0.iter().map(|codec| codec.name()).collect();
        f.write_str(&if names.is_empty() { "none".into() } else { names.join(",") })
    }
}
