//! What rdbfs needs from Linux apart from FUSE: files, `/proc`, threads, signals and limits.

pub(crate) mod filesystem;
pub(crate) mod flag;
pub(crate) mod interrupt;
pub(crate) mod memory;
pub(crate) mod pool;
pub(crate) mod process;
pub(crate) mod procfs;
pub(crate) mod thread;

use std::hash::{BuildHasher, RandomState};

pub(crate) fn random() -> u64 {
    RandomState::new().hash_one(0)
}
