//! The bytes of a dump: where they come from, and how lengths and strings are read and written.

pub mod crc;
pub mod deferred;
pub mod lzf;
pub mod pages;
pub mod reader;
#[cfg(test)]
pub mod scarce;
pub mod source;
pub mod string;
pub mod writer;
