//! The RDB format. This layer knows nothing of keys as a set, or of paths.
//!
//! Each folder uses only those before it: `formats`, `wire`, `containers`, `modules`, `values`, `records`. Other layers
//! import through this file. Inside `rdb`, import from the file that defines a name, which keeps cycles out.

mod containers;
pub(crate) mod error;
mod formats;
mod modules;
mod records;
pub(crate) mod slot;
mod values;
mod wire;

pub use containers::{listpack, packed, ziplist};
pub use formats::{backlen, format, kind, layout, module_id, release, server};
pub(crate) use modules::rejson;
pub(crate) use modules::vector_set;
pub use modules::{module, time_series};
pub(crate) use records::{key_meta, keydb, meta, payload, record, short_key, write};
pub(crate) use values::duplicates;
pub(crate) use values::stream_node;
pub use values::{blocks, decode, element, encode, stream, transcode, validate};
pub(crate) use wire::allocation;
pub(crate) use wire::deferred;
pub use wire::{crc, large_text, lzf, pages, reader, source, string, templates, writer};

pub(crate) use decode::{StoredValue, ValueReader};
pub use element::{Data, Element, Elements, Extra, Name, Position, Value};
pub use error::{Error, Fault, Result, quoted};
pub(crate) use format::Dialect;
pub use format::Format;
pub use kind::Kind;
pub use layout::Layout;
pub use meta::Meta;
pub use reader::Reader;
pub(crate) use record::KeyHead;
pub use record::{Record, Walker};
pub use source::Source;
pub(crate) use source::Spill;
pub use stream::StreamId;
pub use string::Text;
pub use writer::Writer;
