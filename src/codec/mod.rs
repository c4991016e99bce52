//! What applications put inside values: compression, base64 and serialisation, nested in any order.
//!
//! A value is decoded one layer at a time. Recognising a layer is cheap and depends only on the bytes, so it gives the
//! same answer when a value is shown and when an edit of it is encoded. No code in a value is ever run.

mod base64;
mod chain;
pub(crate) mod collection;
mod compression;
mod datum;
mod decoder;
mod embedded;
mod encoder;
pub(crate) mod hyperloglog;
mod json;
mod large_value;
mod layer;
mod limits;
pub(crate) mod modules;
mod msgpack;
mod php;
mod pickle;
mod plain;
mod shown;

pub(crate) use decoder::SearchOutcome;
pub use decoder::{decode, search};
pub(crate) use json::indented;
pub use json::is_document;
pub(crate) use large_value::{search_text, sight_of_text};
pub use layer::{Visibility, sight};
pub(crate) use plain::is_simple;
pub use shown::DecodedView;
