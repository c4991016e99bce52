//! What applications put inside values: compression, base64 and serialisation, nested in any order.
//!
//! A value is decoded one layer at a time. Recognising a layer is cheap and depends only on the bytes, so it gives the
//! same answer when a value is shown and when an edit of it is encoded. No code in a value is ever run.

mod base64;
mod chain;
pub mod collection;
mod compression;
mod datum;
mod decoder;
mod embedded;
mod encoder;
pub mod hyperloglog;
mod json;
mod large_value;
mod layer;
mod limits;
pub mod modules;
mod msgpack;
mod php;
mod pickle;
mod plain;
mod shown;

pub use decoder::{SearchOutcome, decode, search};
pub use json::{indented, is_document};
pub use large_value::{decode_text, search_text, sight_of_text};
pub use layer::{Visibility, sight};
pub use limits::{DecodeError, MOST_BYTES};
pub use shown::DecodedView;
