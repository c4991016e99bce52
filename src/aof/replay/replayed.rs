//! The result of a replay.

use std::sync::Arc;

use super::mask::Mask;
use crate::gaps::Gaps;
use crate::index::Snapshot;
use crate::rdb::{Record, Result};
use crate::source::input::Input;

pub(crate) struct Replayed {
    /// A dump of the keys that the commands have changed. Its format also holds all that the base has.
    pub(crate) changed: Input,
    /// The base, with the index that the replay has used.
    pub(crate) base: Option<Arc<Snapshot>>,
    /// What the commands have changed or removed in the base.
    pub(crate) mask: Arc<Mask>,
    /// A dump with a stand-in for each key that could not be computed.
    pub(crate) unknown: Input,
    pub(crate) unknown_count: u64,
    pub(crate) file_count: usize,
    /// The size of the files together, unless one is a pipe.
    pub(crate) stored_size: Option<u64>,
    /// The number of commands that were replayed.
    pub(crate) commands: u64,
    /// The time of the last command, in Unix seconds.
    pub(crate) time: Option<i64>,
    /// Whether the changed keys need a format that Redis and Valkey write differently, and the AOF does not show which
    /// of the two wrote them.
    pub(crate) is_format_guessed: bool,
    /// What the replay lacks, apart from the unknown keys.
    pub(crate) gaps: Gaps,
}

impl Replayed {
    /// Visits the db, the name and the cause of each unknown key.
    pub(crate) fn each_unknown(&self, mut visit: impl FnMut(u32, &[u8], &str) -> Result<()>) -> Result<()> {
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
