//! The inside of the `rdbfs` program. It is public for the project's own tests only, and may change in any release.
//!
//! Each layer uses only those before it: `sys`, `rdb`, `text`, `codec`, `footprint`, `server`, `source`, `index`, `aof`,
//! `dataset`, `output`, `store`, then `commands` or `tree` and `mount`, and last `cli`. The four files at the top are values that
//! the layers hand up to `cli`. `docs/architecture.md` follows a command through them.
#![doc(hidden)]

pub(crate) mod advice;
pub mod aof;
pub mod cli;
pub mod codec;
pub mod commands;
pub mod dataset;
pub(crate) mod failure;
pub(crate) mod footprint;
pub(crate) mod gaps;
pub mod index;
pub mod mount;
pub mod output;
pub mod rdb;
pub(crate) mod server;
pub mod source;
pub mod store;
pub(crate) mod sys;
pub(crate) mod tally;
pub mod text;
pub mod tree;
