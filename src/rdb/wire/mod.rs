//! The bytes of a dump: where they come from, and how lengths and strings are read and written.

pub mod allocation;
pub mod crc;
pub mod deferred;
pub mod large_text;
pub mod lzf;
pub mod pages;
pub mod reader;
#[cfg(test)]
pub mod scarce;
pub mod source;
pub mod string;
pub mod templates;
pub mod writer;
