//! Indexes of dumps that do not change: the background scan, the key index, the indexes of collections, and their
//! caches. This layer knows nothing about edits.

pub(crate) mod cache;
pub(crate) mod collection;
pub(crate) mod keys;
pub(crate) mod large;
pub(crate) mod saved;
pub(crate) mod scan;
pub(crate) mod slots;
mod snapshot;
pub(crate) mod table;
pub(crate) mod value_scan;
pub mod values;
pub(crate) mod wait;

pub use cache::ByteLru;
pub(crate) use scan::IndexFeed;
pub use snapshot::Snapshot;
pub(crate) use snapshot::{KeyFilter, StoredKey};
pub(crate) use table::Ordinal;
pub use wait::{Answer, blocking};
pub(crate) use wait::{Blocked, Wait};
