//! The records of a dump, and `DUMP` payloads: everything that surrounds a value.

pub(crate) mod key_meta;
pub(crate) mod keydb;
pub(crate) mod meta;
pub(crate) mod payload;
pub(crate) mod record;
pub(crate) mod short_key;
pub(crate) mod write;
