//! The result of an export, in any format.

use crate::tally::Tally;
use crate::text::resp::Caveat;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum ExportWarning {
    ScriptsLeftOut,
    AuxRecordsLeftOut,
    Resp(Caveat),
    GuessedMemory,
    /// Every memory estimate is a guess, for the reason that the memory model gives.
    GuessedModel(String),
}

#[derive(Default)]
pub struct Exported {
    pub(crate) keys: u64,
    /// The number of selected keys that were left out because they have expired.
    pub(crate) skipped: u64,
    pub(crate) warnings: Tally<ExportWarning>,
}

impl Exported {
    pub(super) fn add(&mut self, more: Self) {
        self.keys += more.keys;
        self.skipped += more.skipped;
        self.warnings.merge(more.warnings);
    }
}
