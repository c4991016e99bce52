//! Replaying flushes and swaps without touching any key. Each key belongs to a [`DbGeneration`], and `FLUSHDB`, `FLUSHALL` and
//! `SWAPDB` only change which space a db number refers to.

use std::collections::BTreeMap;

use super::mask::DbMap;
use crate::aof::effect::DbChange;

/// The contents of a db from one flush to the next. A space keeps its identity when `SWAPDB` moves it to another db
/// number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct DbGeneration {
    /// The number of the flush that created the space, or 0 for a db of the base.
    pub(crate) flush: u64,
    pub(crate) db: u32,
}

impl DbGeneration {
    pub(crate) fn db_in_base(self) -> Option<u32> {
        (self.flush == 0).then_some(self.db)
    }
}

/// The mapping between db numbers and spaces at one point in the log.
#[derive(Default)]
pub(crate) struct DbGenerations {
    flushes: u64,
    last_flush_of_all: u64,
    /// The dbs that have been flushed or swapped since the last `FLUSHALL`.
    by_db: BTreeMap<u32, DbGeneration>,
    by_space: BTreeMap<DbGeneration, u32>,
}

impl DbGenerations {
    #[inline]
    pub(crate) fn of(&self, db: u32) -> DbGeneration {
        self.by_db.get(&db).copied().unwrap_or(DbGeneration { flush: self.last_flush_of_all, db })
    }

    /// Returns the db that holds a space, or `None` if the space has been flushed.
    #[inline]
    pub(crate) fn db_of(&self, space: DbGeneration) -> Option<u32> {
        self.by_space.get(&space).copied().or((self.of(space.db) == space).then_some(space.db))
    }

    fn show(&mut self, db: u32, space: DbGeneration) {
        self.by_db.insert(db, space);
        self.by_space.insert(space, db);
    }

    pub(crate) fn apply(&mut self, change: DbChange) {
        match change {
            DbChange::FlushAll => {
                *self = Self { flushes: self.flushes + 1, last_flush_of_all: self.flushes + 1, ..Self::default() };
            }
            DbChange::Flush(db) => {
                self.flushes += 1;
                self.by_space.remove(&self.of(db));
                self.show(db, DbGeneration { flush: self.flushes, db });
            }
            DbChange::Swap(first, second) => {
                let spaces = (self.of(first), self.of(second));
                self.show(first, spaces.1);
                self.show(second, spaces.0);
            }
        }
    }

    /// Returns the db number that each db of the base has now.
    pub(crate) fn of_base(&self) -> DbMap {
        let shown = self.by_db.keys().map(|db| (*db, self.db_of(DbGeneration { flush: 0, db: *db })));
        DbMap { moved: shown.collect(), hides_others: self.last_flush_of_all > 0 }
    }
}
