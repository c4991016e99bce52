//! Getting the bytes of a backup from wherever it is, and decompressing them.

pub mod compression;
pub mod fingerprint;
pub mod guarded;
pub mod input;
pub mod marks;
pub mod page_file;
pub mod sniff;
pub mod tail;
