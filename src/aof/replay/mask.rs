//! The effect of an AOF's commands on its base: which keys of the base are still visible, and in which dbs.

use std::collections::BTreeMap;

use crate::index::keys::KeyCounts;
use crate::rdb::Record;

/// Maps the db numbers that are stored in the base to the numbers that are shown after flushes and swaps.
#[derive(Default)]
pub(crate) struct DbMap {
    /// The shown number of each stored db that was affected, or `None` if it was flushed. No two dbs map to the same
    /// number.
    pub(crate) moved: BTreeMap<u32, Option<u32>>,
    /// Whether the dbs that are not in `moved` are hidden, as they are after `FLUSHALL`.
    pub(crate) hides_others: bool,
}

impl DbMap {
    pub(crate) fn shown(&self, stored: u32) -> Option<u32> {
        self.moved.get(&stored).copied().unwrap_or((!self.hides_others).then_some(stored))
    }

    pub(crate) fn stored(&self, shown: u32) -> Option<u32> {
        [shown].into_iter().chain(self.moved.keys().copied()).find(|stored| self.shown(*stored) == Some(shown))
    }
}

#[derive(Default)]
pub(crate) struct Mask {
    /// The offsets in the base of the keys that have been changed or removed, in ascending order.
    pub(crate) hidden: Vec<u64>,
    /// The counts of those keys, by their db numbers in the base.
    pub(crate) hidden_counts: BTreeMap<u32, KeyCounts>,
    pub(crate) dbs: DbMap,
    pub(crate) hides_libraries: bool,
}

impl Mask {
    pub(crate) fn hides(&self, offset: u64) -> bool {
        self.hidden.binary_search(&offset).is_ok()
    }

    pub(crate) fn hidden_from(&self, offset: u64) -> &[u64] {
        &self.hidden[self.hidden.partition_point(|hidden| *hidden < offset)..]
    }

    /// Whether a record of the base that is not a key is hidden.
    pub(crate) fn hides_record(&self, record: &Record) -> bool {
        match record {
            Record::Function { .. } => self.hides_libraries,
            Record::SelectDb(_) | Record::ResizeDb { .. } => true,
            _ => false,
        }
    }

    /// Returns the key counts of the base without the hidden keys, by shown db number.
    pub(crate) fn counts(&self, stored: &BTreeMap<u32, KeyCounts>) -> BTreeMap<u32, KeyCounts> {
        let mut shown = BTreeMap::new();
        for (db, counts) in stored {
            let left = self.hidden_counts.get(db).map_or(*counts, |hidden| counts.without(hidden));
            shown.extend(self.dbs.shown(*db).filter(|_| left.keys > 0).map(|db| (db, left)));
        }
        shown
    }
}
