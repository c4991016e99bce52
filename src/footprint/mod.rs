//! What keys take in a server's memory once it has loaded them.
//!
//! The model adds up the allocations that a release makes as it loads a key, each rounded to jemalloc's size class.
//! What a server leaves to chance, such as collisions in a table and the levels of a skip list, counts at its mean.
//! `tests/matrix/memory.rs` holds it against real servers.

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

pub use keyspace::{Keyspace, Shares};
pub use model::{Assumptions, Model};
pub use settings::Settings;
pub use sizes::{Measure, Sizes};
