//! Reads the bytes of a backup from wherever it is stored.
//!
//! A [`location`] is opened as a [`blob`] or as a pipe. An [`input`] adds a [guard](guarded) against overwrites, and
//! undoes any [`compression`]. The layers above read from the input.

pub(crate) mod archive;
pub mod blob;
pub mod compression;
pub(crate) mod descriptors;
pub(crate) mod fingerprint;
pub(crate) mod guarded;
pub mod input;
pub(crate) mod live;
pub(crate) mod local;
pub mod location;
pub(crate) mod marks;
pub(crate) mod page_file;
pub(crate) mod remote;
pub(crate) mod scratch;
pub(crate) mod secrets;
pub(crate) mod sniff;
pub(crate) mod standard_input;
pub(crate) mod storage;
pub(crate) mod tail;
pub(crate) mod temporary_copy;
