//! What there is to know of a dataset that comes from a log, beside its keys.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;

use crate::index::Snapshot;
use crate::rdb::{Record, Result};
use crate::source::input::Input;
use crate::text::names::key_path;
use crate::text::scalar::counted;

/// A warning names no more keys than this.
const NAMED_KEYS: usize = 10;

pub struct Replayed {
    /// With the index that the replay has used, and without its mask.
    pub base: Option<Arc<Snapshot>>,
    /// A dump with a stand-in for each unknown key.
    pub unknown: Input,
    pub unknown_count: u64,
    /// Those of the log; never empty.
    pub files: Vec<Input>,
    pub manifest: Option<PathBuf>,
    /// How many were replayed, and the time of the last in Unix seconds.
    pub commands: u64,
    pub time: Option<i64>,
    /// What is unknown, and no key.
    pub losses: Vec<String>,
    /// Whether by one of those any key may be wrong.
    pub may_miss_keys: bool,
}

impl Replayed {
    /// Visits the db, the name and the cause.
    pub fn each_unknown(&self, mut visit: impl FnMut(u32, &[u8], &str) -> Result<ControlFlow<()>>) -> Result<()> {
        let mut walker = self.unknown.walker()?;
        loop {
            match walker.advance()? {
                Record::Key => {
                    let (head, mut value) = walker.value();
                    if visit(head.db, &head.name, &value.why_unknown()?.unwrap_or_default())?.is_break() {
                        return Ok(());
                    }
                }
                Record::End { .. } => return Ok(()),
                _ => {}
            }
        }
    }

    pub fn warnings(&self) -> Result<Vec<String>> {
        let mut warnings = Vec::new();
        self.each_unknown(|db, name, cause| {
            warnings.push(format!("{} is unknown, as {cause}", key_path(db, name)));
            Ok(if warnings.len() < NAMED_KEYS { ControlFlow::Continue(()) } else { ControlFlow::Break(()) })
        })?;
        if let more @ 1.. = self.unknown_count - warnings.len() as u64 {
            warnings.push(format!("so are {}; `rdbfs ls -l` lists them all as unknown", counted(more, "more key")));
        }
        warnings.extend(self.losses.iter().cloned());
        Ok(warnings)
    }
}
