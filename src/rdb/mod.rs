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

pub use containers::{listpack, packed, ziplist};
pub use formats::{backlen, format, kind, layout, module_id, release, server};
pub use modules::{module, rejson, time_series, vector_set};
pub use records::{key_meta, keydb, meta, payload, record, short_key, write};
pub use values::{blocks, decode, duplicates, element, encode, stream, stream_node, transcode, validate};
pub use wire::{allocation, crc, deferred, large_text, lzf, pages, reader, source, string, templates, writer};

pub use decode::{StoredValue, ValueReader};
pub use element::{Data, Element, Elements, Extra, Name, Position, Value};
pub use error::{Error, Fault, Result, quoted};
pub use format::{Dialect, Format};
pub use kind::Kind;
pub use layout::Layout;
pub use meta::Meta;
pub use reader::Reader;
pub use record::{KeyHead, Record, Walker};
pub use source::{Source, Spill};
pub use stream::StreamId;
pub use string::Text;
pub use writer::Writer;
