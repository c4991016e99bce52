//! Append-only files: reading their commands, and working out what a server would hold after them.
//!
//! The result is made of ordinary dumps, so the layers above need know little of it: one with the keys that the
//! commands have changed, and the base under a mask that hides what those replace.

pub mod args;
pub mod effect;
pub mod families;
pub mod files;
pub mod keyspace;
pub mod manifest;
pub mod options;
pub mod records;
pub mod replay;
pub mod value;
pub mod walk;

use std::path::Path;

use crate::dataset::inputs::Inputs;
use crate::rdb::Result;
use crate::source::input::Opening;
pub use files::{Found, Log, find, is_part_of_log};
pub use options::{Commands, Options, Point, parse_skip};
pub use replay::replay;
pub use walk::{Command, Walked};

/// Opens whatever dataset is at a path. `progress` hears how far a replay has come.
pub fn open(path: &Path, opening: Opening, options: &Options, progress: &mut dyn FnMut(f64)) -> Result<Inputs> {
    match find(path, opening, options.commands())? {
        Found::Dumps(inputs) => Ok(inputs),
        Found::Log(log) => replay(&log, options, progress),
    }
}
