//! The inside of the `rdbfs` program. It is public for the project's own tests only, and may change in any release.
//! Each layer uses only those before it: `rdb`, `text`, `codec`, `footprint`, `snapshot`, `aof`, `store`,
//! then `batch` or `tree` and `mount`, then `cli`.
#![doc(hidden)]

pub mod aof;
pub mod batch;
pub mod cli;
pub mod codec;
pub mod failure;
mod filesystem;
pub mod footprint;
mod interrupt;
pub mod mount;
mod procfs;
pub mod rdb;
pub mod snapshot;
pub mod store;
pub mod text;
mod thread;
pub mod tree;
