//! The memory that keys take in a server once it has loaded them.
//!
//! The model adds up the allocations that a release makes as it loads a key, each rounded to jemalloc's size class.
//! Whatever is random in a server, such as collisions in a table and the levels of a skip list, counts at its mean.
//! `tests/matrix/memory.rs` compares the model with real servers.

mod allocator;
mod array;
mod field_expiries;
mod key;
mod keyspace;
mod layouts;
mod list;
mod model;
mod modules;
mod packed;
mod radix;
mod settings;
mod sizes;
mod stream;
mod table;
mod unordered;

pub(crate) use keyspace::{KeyTables, Shares};
pub(crate) use model::{Assumptions, Model};
pub(crate) use settings::ServerSettings;
pub(crate) use sizes::{Measure, Sizes};
