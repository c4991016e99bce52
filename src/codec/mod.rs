//! What applications put inside values: compression, base64 and serialisation, nested in any order.
//!
//! A value is decoded one layer at a time. Recognising a layer is cheap and depends only on the bytes, so it gives the
//! same answer when a value is shown and when an edit of it is encoded. No code in a value is ever run.

mod base64;
mod chain;
pub(crate) mod collection;
mod compression;
mod cycles;
mod datum;
mod decoder;
mod embedded;
mod encoder;
mod external;
mod graph;
mod header;
pub(crate) mod hyperloglog;
mod igbinary;
mod java;
mod json;
mod large_value;
mod layer;
mod limits;
mod marshal;
pub(crate) mod modules;
mod msgpack;
mod named;
mod php;
mod pickle;
mod plain;
mod protobuf;
mod rails;
mod shown;

pub(crate) use decoder::SearchOutcome;
pub use decoder::{decode, search};
pub(crate) use json::indented;
pub use json::is_document;
pub(crate) use large_value::{is_opaque_text, search_text, sight_of_text};
pub(crate) use layer::is_opaque;
pub use layer::{Visibility, sight};
pub(crate) use named::codecs_for;
pub use named::{DecoderRule, NamedCodec, NamedCodecs};
pub(crate) use plain::is_simple;
pub use shown::DecodedView;
