//! What applications put inside values: compression, base64 and serialisation, nested in any order.
//!
//! A value is taken apart one [`Layer`] at a time. Recognising a layer is cheap and looks at nothing but the bytes, so
//! it gives the same answer when a value is shown and when its edit is [encoded](encode) again. Nothing is ever run.

mod base64;
pub mod collection;
mod compression;
mod decoder;
mod encoder;
pub mod hyperloglog;
mod item;
mod json;
mod layer;
mod limits;
mod long;
mod loose;
pub mod modules;
mod msgpack;
mod php;
mod pickle;
mod plain;
mod shown;

use std::fmt;

pub use decoder::{Decoded, Findings, decode, search};
pub use encoder::Encoded;
pub use json::{indented, is_document};
pub use layer::{Sight, sight};
pub use limits::{MOST_BYTES, Problem};
pub use long::{decode_text, search_text, sight_of_text};
pub use shown::Shown;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Codec {
    Gzip,
    Zlib,
    Zstd,
    Lz4,
    Base64,
    /// A document with strings that are encoded in their turn.
    Json,
    MessagePack,
    Pickle,
    Php,
    HyperLogLog,
}

impl Codec {
    /// These names are a promise.
    pub fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Zlib => "zlib",
            Self::Zstd => "zstd",
            Self::Lz4 => "lz4",
            Self::Base64 => "base64",
            Self::Json => "json",
            Self::MessagePack => "msgpack",
            Self::Pickle => "pickle",
            Self::Php => "php",
            Self::HyperLogLog => "hyperloglog",
        }
    }

    /// Whether what it is shown as says all that is needed to write it again.
    fn is_reversible(self) -> bool {
        !matches!(self, Self::MessagePack | Self::Pickle | Self::Php | Self::HyperLogLog)
    }
}

impl fmt::Display for Codec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// The codecs of a value, from the outermost in.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Chain(Vec<Codec>);

impl Chain {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn wrap_in(&mut self, outer: Codec) {
        self.0.insert(0, outer);
    }

    /// Joins the chain of one more part of a document. What the parts before it had is not repeated.
    fn join(&mut self, part: &Self) {
        let known = self.0.len();
        for codec in &part.0 {
            if !self.0[..known].contains(codec) {
                self.0.push(*codec);
            }
        }
    }
}

impl fmt::Display for Chain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<&str> = self.0.iter().map(|codec| codec.name()).collect();
        f.write_str(&if names.is_empty() { "none".into() } else { names.join(",") })
    }
}
