//! Getting the bytes of a backup from wherever it is.
//!
//! A [`location`] is opened as a [`blob`] or as a pipe. An [`input`] puts a [guard](guarded) against overwrites and the
//! right [`compression`] on top of that, and is what the layers above read.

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
pub mod tail;
