//! The RDB format. This layer knows nothing of keys as a set, or of paths.
//!
//! Each folder uses only those before it: `formats`, `wire`, `containers`, `modules`, `values`, `records`. Other layers
//! import through this file. Inside `rdb`, import from the file that defines a name, which keeps cycles out.

mod containers;
pub mod error;
mod formats;
mod modules;
mod records;
pub mod slot;
mod values;
mod wire;

pub use containers::{packed, ziplist};
pub use formats::{format, kind, layout};
pub use modules::{rejson, time_series, vector_set};
pub use records::{key_meta, keydb, payload, short_key};
pub use values::{duplicates, element, encode, stream, stream_node, transcode, validate};
pub use wire::{crc, deferred, pages, source};

// To other layers, each of these is one module, although it is made of several files.
pub mod decode {
    pub use super::values::blocks::*;
    pub use super::values::decode::*;
}
pub mod listpack {
    pub use super::containers::listpack::*;
    pub use super::formats::backlen::Backlen;
}
pub mod lzf {
    pub use super::wire::large_text::{Checkpoint, decode_piece};
    pub use super::wire::lzf::*;
}
pub mod module {
    pub use super::formats::module_id::*;
    pub use super::modules::module::*;
}
pub mod reader {
    pub use super::wire::allocation::{LARGE_STRING, check_held};
    pub use super::wire::reader::*;
}
pub mod record {
    pub use super::records::meta::*;
    pub use super::records::record::*;
}
pub mod release {
    pub use super::formats::release::*;
    pub use super::formats::server::Server;
}
pub mod string {
    pub use super::wire::large_text::LargeText;
    pub use super::wire::string::*;
}
pub mod template {
    pub use super::wire::templates::Template;
}
pub mod writer {
    pub use super::records::write::check_expiry;
    pub use super::wire::writer::*;
}

pub use decode::{Encoded, StoredValue};
pub use element::{Data, Element, Elements, Extra, Name, Position, Value};
pub use error::{Error, Fault, Result, quoted};
pub use format::{Dialect, Format};
pub use kind::Kind;
pub use layout::Layout;
pub use reader::Reader;
pub use record::{KeyHead, Meta, Record, Walker};
pub use source::{Source, Spill};
pub use stream::StreamId;
pub use string::Text;
pub use writer::Writer;
