//! Recognising the outermost encoding of some bytes.

use super::chain::Codec;
use super::compression::{self, ValueCompression};
use super::{base64, header, hyperloglog, igbinary, java, json, marshal, msgpack, php, pickle, plain, rails};

/// Binary data up to the size of a UUID is assumed to be an identifier, and not an unknown encoding.
const LONGEST_IDENTIFIER: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Layer {
    Compressed(ValueCompression),
    Base64,
    MessagePack,
    Pickle,
    Php,
    Igbinary,
    Java,
    Marshal,
    Rails,
    /// A header of this length, before another layer.
    Header(usize),
    HyperLogLog,
}

impl Layer {
    pub(crate) fn of(bytes: &[u8]) -> Option<Self> {
        if plain::is_text(bytes) { Self::of_text(bytes) } else { Self::of_binary(bytes) }
    }

    fn of_text(bytes: &[u8]) -> Option<Self> {
        if php::is_serialised(bytes) {
            Some(Self::Php)
        } else if pickle::is_pickle(bytes) {
            Some(Self::Pickle)
        } else if bytes.strip_prefix(b"!").is_some_and(pickle::is_pickle) {
            Some(Self::Header(1))
        } else if base64::is_encoding(bytes) {
            Some(Self::Base64)
        } else {
            None
        }
    }

    /// Recognises binary data, trying the formats with the most reliable signatures first.
    fn of_binary(bytes: &[u8]) -> Option<Self> {
        if hyperloglog::is_hyperloglog(bytes) {
            Some(Self::HyperLogLog)
        } else if java::has_header(bytes) {
            Some(Self::Java)
        } else if marshal::is_marshalled(bytes) {
            Some(Self::Marshal)
        } else if igbinary::is_serialised(bytes) {
            Some(Self::Igbinary)
        } else if rails::is_entry(bytes) {
            Some(Self::Rails)
        } else if let Some(compression) = ValueCompression::of(bytes) {
            Some(Self::Compressed(compression))
        } else if pickle::is_pickle(bytes) {
            Some(Self::Pickle)
        } else if php::is_serialised(bytes) {
            Some(Self::Php)
        } else if msgpack::is_message(bytes) {
            Some(Self::MessagePack)
        } else {
            header::length_in(bytes).map(Self::Header)
        }
    }

    pub(crate) fn codec(self) -> Codec {
        match self {
            Self::Compressed(compression) => compression.codec(),
            Self::Base64 => Codec::Base64,
            Self::MessagePack => Codec::MessagePack,
            Self::Pickle => Codec::Pickle,
            Self::Php => Codec::Php,
            Self::Igbinary => Codec::Igbinary,
            Self::Java => Codec::Java,
            Self::Marshal => Codec::Marshal,
            Self::Rails => Codec::Rails,
            Self::Header(_) => Codec::Header,
            Self::HyperLogLog => Codec::HyperLogLog,
        }
    }
}

/// Whether bytes in which no layer was recognised may be in an encoding that rdbfs does not know.
pub(crate) fn is_unknown(bytes: &[u8]) -> bool {
    bytes.len() > LONGEST_IDENTIFIER && !plain::is_text(bytes)
}

/// Whether such bytes are anything but plain text. That includes short identifiers, and long base64 of unknown data.
pub(crate) fn is_opaque(bytes: &[u8]) -> bool {
    !plain::is_text(bytes) || base64::has_opaque_word(bytes)
}

/// How much of some bytes a search can see without decoding them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Visibility {
    #[default]
    All,
    /// The bytes are binary, in no known format.
    Unknown,
    /// Decoding would show more.
    Encoded,
}

/// Classifies some bytes, far more quickly than decoding them would.
#[inline]
pub fn sight(bytes: &[u8]) -> Visibility {
    if plain::is_simple(bytes) { Visibility::All } else { sight_of_any(bytes) }
}

fn sight_of_any(bytes: &[u8]) -> Visibility {
    if !plain::is_text(bytes) {
        return match Layer::of_binary(bytes) {
            Some(Layer::HyperLogLog) => Visibility::All,
            Some(_) => Visibility::Encoded,
            None if bytes.len() > LONGEST_IDENTIFIER => Visibility::Unknown,
            None => Visibility::All,
        };
    }
    let is_encoded = json::has_needless_escape(bytes)
        || Layer::of_text(bytes).is_some()
        || base64::is_among_words(bytes)
        || (json::may_be_document(bytes) && json::literals(bytes).any(|place| is_encoded_literal(&bytes[place])));
    if is_encoded { Visibility::Encoded } else { Visibility::All }
}

/// Whether a JSON string, given with its quotes, has encoded content or marks a Node.js `Buffer`.
fn is_encoded_literal(literal: &[u8]) -> bool {
    literal == b"\"Buffer\"" || sight(&json::unquoted(literal)) == Visibility::Encoded
}

#[inline]
pub(crate) fn has_serialiser_header(bytes: &[u8]) -> bool {
    pickle::has_header(bytes)
        || java::has_header(bytes)
        || marshal::has_header(bytes)
        || igbinary::has_header(bytes)
        || rails::has_header(bytes)
}

/// Classifies a large value by its first few thousand bytes. JSON counts as encoded, as any later string may be.
pub(crate) fn sight_of_start(start: &[u8]) -> Visibility {
    let is_encoded = ValueCompression::of(start).is_some()
        || has_serialiser_header(start)
        || php::starts_value(start)
        || json::may_be_document(start)
        || base64::is_encoding(base64::whole_groups(start));
    match is_encoded {
        true => Visibility::Encoded,
        false if plain::is_start_of_text(start) => Visibility::All,
        false => Visibility::Unknown,
    }
}

/// Whether text or a layer could start with these bytes. Most random bytes fail this, and then need not be decoded.
#[inline]
pub(crate) fn may_start(bytes: &[u8; 6]) -> bool {
    has_serialiser_header(bytes)
        || header::may_start(bytes)
        || msgpack::may_start(bytes)
        || compression::may_start(bytes)
        || plain::is_start_of_text(bytes)
}
