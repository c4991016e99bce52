//! Facts about the RDB formats and the servers that write them. Nothing here reads or writes a file.

pub mod format;
pub mod kind;
pub mod layout;
pub mod release;
