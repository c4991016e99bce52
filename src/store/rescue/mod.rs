//! Rescue files: the edits that a save could not write, relative to the dump as last saved.
//! `docs/saving.md` gives the format. Every version that a release has written must stay readable.

mod apply;
mod write;

use std::path::PathBuf;

use crate::rdb::Format;
pub use apply::Rescue;
pub use write::write;

const MAGIC: &[u8] = b"RDBFS-RESCUE";
const VERSION: u64 = 1;

mod tag {
    pub const END: u8 = 0;
    pub const REMOVE: u8 = 1;
    pub const PUT: u8 = 2;
    pub const PATCH: u8 = 3;
    pub const FUNCTIONS: u8 = 4;
    /// A key whose edit needed bytes of a dump that could no longer be read.
    pub const LOST: u8 = 5;
}

#[derive(Clone, Debug)]
pub struct Header {
    pub dump: PathBuf,
    /// Where the mount saved to, which is the dump unless `--output` was given.
    pub output: PathBuf,
    /// The checksum of the dump that the edits were made on; 0 if that is unknown.
    pub checksum: u64,
    pub format: Format,
}
