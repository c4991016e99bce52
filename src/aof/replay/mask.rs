//! What the commands of a log have made of its base: which of its keys are still there, and in which dbs.

use std::collections::BTreeMap;

use crate::index::keys::KeyCounts;
use crate::rdb::Record;

#[derive(Default)]
pub struct DbMap {
    /// By their numbers in the file; `None` for one that has been flushed. No two go to one db.
    pub moved: BTreeMap<u32, Option<u32>>,
    pub hides_others: bool,
}

impl DbMap {
    pub fn shown(&self, stored: u32) -> Option<u32> {
        self.moved.get(&stored).copied().unwrap_or((!self.hides_others).then_some(stored))
    }

    pub fn stored(&self, shown: u32) -> Option<u32> {
        self.moved.keys().copied().chain([shown]).find(|stored| self.shown(*stored) == Some(shown))
    }
}

#[derive(Default)]
pub struct Mask {
    /// In order, where the keys start that have been changed or removed.
    pub hidden: Vec<u64>,
    /// The same by the dbs of the file.
    pub hidden_counts: BTreeMap<u32, KeyCounts>,
    pub dbs: DbMap,
    pub hides_libraries: bool,
}

impl Mask {
    pub fn hides(&self, offset: u64) -> bool {
        self.hidden.binary_search(&offset).is_ok()
    }

    pub fn hidden_from(&self, offset: u64) -> &[u64] {
        &self.hidden[self.hidden.partition_point(|hidden| *hidden < offset)..]
    }

    /// For a record that is no key.
    pub fn hides_record(&self, record: &Record) -> bool {
        match record {
            Record::Function { .. } => self.hides_libraries,
            Record::SelectDb(_) | Record::ResizeDb { .. } => true,
            _ => false,
        }
    }

    /// What is left of the counts of the file.
    pub fn counts(&self, stored: &BTreeMap<u32, KeyCounts>) -> BTreeMap<u32, KeyCounts> {
        let mut shown = BTreeMap::new();
        for (db, counts) in stored {
            let left = self.hidden_counts.get(db).map_or(*counts, |hidden| counts.without(hidden));
            shown.extend(self.dbs.shown(*db).filter(|_| left.keys > 0).map(|db| (db, left)));
        }
        shown
    }
}
