//! Indexes of dumps that do not change: the background scan, the key index, the indexes of collections, and their
//! caches. This layer knows nothing about edits.

pub mod cache;
pub mod collection;
pub mod keys;
pub mod large;
pub mod saved;
pub mod scan;
pub mod slots;
mod snapshot;
pub mod table;
pub mod value_scan;
pub mod values;
pub mod wait;

pub use cache::ByteLru;
pub use scan::IndexFeed;
pub use snapshot::{KeyFilter, Snapshot, StoredKey};
pub use table::Ordinal;
pub use wait::{Answer, Blocked, Wait, Work, blocking};
