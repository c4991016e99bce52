//! Append-only files: reading their commands, and working out what a server would hold after them.
//!
//! The result is made of ordinary dumps, so the layers above need to know little about it. One dump has the keys that
//! the commands have changed, and a mask hides their old values in the base.

pub mod args;
mod c_text;
pub mod detect;
pub mod effect;
pub mod families;
pub mod files;
pub mod keyspace;
pub mod manifest;
pub mod options;
pub mod records;
pub mod releases;
pub mod replay;
mod transactions;
pub mod value;
pub mod walk;

pub use files::Log;
pub use options::{Commands, ReplayOptions, StopPoint, parse_skip};
pub use replay::replay;
pub use walk::{LoggedCommand, Walked};
