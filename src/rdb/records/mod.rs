//! The records of a dump, and `DUMP` payloads: everything that surrounds a value.

pub mod key_meta;
pub mod keydb;
pub mod meta;
pub mod payload;
pub mod record;
pub mod short_key;
pub mod write;
