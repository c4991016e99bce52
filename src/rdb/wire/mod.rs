//! The bytes of a dump: where they come from, and how lengths and strings are read and written.

pub(crate) mod allocation;
pub mod crc;
pub(crate) mod deferred;
pub mod large_text;
pub mod lzf;
pub mod pages;
pub mod reader;
#[cfg(test)]
pub(crate) mod scarce;
pub mod source;
pub mod string;
pub mod templates;
pub mod writer;
