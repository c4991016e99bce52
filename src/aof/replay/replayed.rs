//! The result of a replay.

use std::sync::Arc;

use super::mask::Mask;
use crate::gaps::Gaps;
use crate::index::Snapshot;
use crate::rdb::{Record, Result};
use crate::source::input::Input;

pub struct Replayed {
    /// A dump of the keys that the commands have changed. Its format also holds all that the base has.
    pub changed: Input,
    /// The base, with the index that the replay has used.
    pub base: Option<Arc<Snapshot>>,
    /// What the commands have changed or removed in the base.
    pub mask: Arc<Mask>,
    /// A dump with a stand-in for each key that could not be computed.
    pub unknown: Input,
    pub unknown_count: u64,
    pub file_count: usize,
    /// The size of the files together, unless one is a pipe.
    pub stored_size: Option<u64>,
    /// The number of commands that were replayed.
    pub commands: u64,
    /// The time of the last command, in Unix seconds.
    pub time: Option<i64>,
    /// Whether the changed keys need a format that Redis and Valkey write differently, and the AOF does not show which
    /// of the two wrote them.
    pub is_format_guessed: bool,
    /// What the replay lacks, apart from the unknown keys.
    pub gaps: Gaps,
}

impl Replayed {
    /// Visits the db, the name and the cause of each unknown key.
    pub fn each_unknown(&self, mut visit: impl FnMut(u32, &[u8], &str) -> Result<()>) -> Result<()> {
        let mut walker = self.unknown.walker()?;
        loop {
            match walker.advance()? {
                Record::Key => {
                    let (head, mut value) = walker.value();
                    visit(head.db, &head.name, &value.why_unknown()?.unwrap_or_default())?;
                }
                Record::End { .. } => return Ok(()),
                _ => {}
            }
        }
    }
}
