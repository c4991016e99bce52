//! Reads the bytes of a backup from wherever it is stored.
//!
//! A [`location`] is opened as a [`blob`] or as a pipe. An [`input`] adds a [guard](guarded) against overwrites, and
//! undoes any [`compression`]. The layers above read from the input.

pub mod blob;
pub mod compression;
pub mod fingerprint;
pub mod guarded;
pub mod input;
pub mod local;
pub mod location;
pub mod marks;
pub mod page_file;
pub mod sniff;
pub mod standard_input;
pub mod storage;
pub mod tail;
