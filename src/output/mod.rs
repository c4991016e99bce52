//! Writing files safely: atomic replacement, locks, permissions, and what would undo a write.

pub mod access;
pub(crate) mod atomic;
pub mod disk;
pub(crate) mod hazards;
pub(crate) mod indexing;
pub(crate) mod lock;
pub(crate) mod new_directory;
pub(crate) mod new_dumps;
pub(crate) mod objects;
pub(crate) mod obstacle;
pub mod sink;
pub(crate) mod spool;
