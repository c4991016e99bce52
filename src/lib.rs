//! The inside of the `rdbfs` program. It is public for the project's own tests only, and may change in any release.
//! Each layer uses only those before it: `rdb`, `text`, `codec`, `footprint`, `snapshot`, `aof`, `store`,
//! then `batch` or `tree` and `mount`, then `cli`.
#![doc(hidden)]

pub mod advice;
pub mod aof;
pub mod cli;
pub mod codec;
pub mod commands;
pub mod dataset;
pub mod failure;
pub mod footprint;
pub mod gaps;
pub mod index;
pub mod mount;
pub mod output;
pub mod rdb;
pub mod source;
pub mod store;
pub mod sys;
pub mod tally;
pub mod text;
pub mod tree;
