//! Facts about the RDB formats and the servers that write them. Nothing here reads or writes a file.

pub mod backlen;
pub mod format;
pub mod kind;
pub mod layout;
pub mod module_id;
pub mod release;
pub mod server;
pub(crate) mod type_byte;
