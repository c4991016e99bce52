//! Append-only files: reading their commands, and working out what a server would hold after them.
//!
//! The result is made of ordinary dumps, so the layers above need to know little about it. One dump has the keys that
//! the commands have changed, and a mask hides their old values in the base.

pub(crate) mod args;
mod c_text;
pub(crate) mod detect;
pub mod effect;
pub(crate) mod families;
pub(crate) mod files;
pub(crate) mod keyspace;
pub(crate) mod manifest;
pub(crate) mod options;
pub(crate) mod records;
pub mod releases;
pub(crate) mod replay;
mod transactions;
pub(crate) mod value;
pub(crate) mod walk;

pub(crate) use files::Log;
pub(crate) use options::StopPoint;
pub(crate) use options::parse_skip;
pub use options::{Commands, ReplayOptions};
pub(crate) use replay::replay;
pub(crate) use walk::{LoggedCommand, Walked};
