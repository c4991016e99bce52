//! The RDB format: records, containers, LZF and CRC; skip, decode and encode.
//! It knows nothing of keys as a set, or of paths.

mod containers;
pub mod error;
mod formats;
mod modules;
mod records;
pub mod slot;
mod values;
mod wire;

pub use containers::{listpack, packed, ziplist};
pub use formats::{format, kind, layout, release};
pub use modules::{module, rejson, time_series, vector_set};
pub use records::{key_meta, keydb, payload, record, short_key};
pub use values::{decode, duplicates, element, encode, skip, stream, stream_node, template, transcode, validate};
pub use wire::{crc, deferred, lzf, pages, reader, source, string, writer};

pub use decode::{Encoded, StoredValue};
pub use element::{Data, Element, Elements, Extra, Name, Position, StreamId, Value};
pub use error::{Error, Fault, Result, quoted};
pub use format::{Dialect, Format};
pub use kind::Kind;
pub use layout::Layout;
pub use reader::Reader;
pub use record::{KeyHead, Meta, Record, Walker};
pub use source::{Source, Spill};
pub use string::Text;
pub use writer::Writer;
