//! What rdbfs needs from Linux apart from FUSE: files, `/proc`, threads, signals and limits.

pub mod filesystem;
pub mod flag;
pub mod interrupt;
pub mod memory;
pub mod pool;
pub mod process;
pub mod procfs;
pub mod thread;

use std::hash::{BuildHasher, RandomState};

pub fn random() -> u64 {
    RandomState::new().hash_one(0)
}
