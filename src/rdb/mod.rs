//! The RDB format: records, containers, LZF and CRC; skip, decode and encode.
//! It knows nothing of keys as a set, or of paths.

pub mod crc;
pub mod decode;
pub mod deferred;
pub mod duplicates;
pub mod element;
pub mod encode;
pub mod error;
pub mod format;
pub mod key_meta;
pub mod keydb;
pub mod listpack;
pub mod lzf;
pub mod memory;
pub mod module;
pub mod packed;
pub mod pages;
pub mod payload;
pub mod reader;
pub mod record;
pub mod rejson;
pub mod release;
pub mod skip;
pub mod source;
pub mod stream;
pub mod stream_node;
pub mod string;
pub mod template;
pub mod time_series;
pub mod transcode;
pub mod validate;
pub mod vector_set;
pub mod writer;
pub mod ziplist;

pub use decode::{Encoded, StoredValue};
pub use element::{Data, Element, Elements, Extra, Name, Position, StreamId, Value};
pub use error::{Error, Fault, Result, quoted};
pub use format::{Dialect, Format, Kind, Layout};
pub use reader::Reader;
pub use record::{KeyHead, Meta, Record, Walker};
pub use source::{Source, Spill};
pub use string::Text;
pub use writer::Writer;
