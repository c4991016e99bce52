//! Flushes and swaps, which touch no key here. A key lives in a space, and they only change which space a db shows.

use std::collections::BTreeMap;

use super::mask::DbMap;
use crate::aof::effect::DbChange;

/// A db from one flush to the next, wherever it is swapped to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Space {
    /// Which flush has made it; 0 for a db of the base.
    pub flush: u64,
    pub db: u32,
}

impl Space {
    pub fn db_in_base(self) -> Option<u32> {
        (self.flush == 0).then_some(self.db)
    }
}

#[derive(Default)]
pub struct Spaces {
    flushes: u64,
    last_flush_of_all: u64,
    /// The dbs that have been flushed or swapped since then.
    by_db: BTreeMap<u32, Space>,
    by_space: BTreeMap<Space, u32>,
}

impl Spaces {
    #[inline]
    pub fn of(&self, db: u32) -> Space {
        self.by_db.get(&db).copied().unwrap_or(Space { flush: self.last_flush_of_all, db })
    }

    /// `None` for one that has been flushed.
    #[inline]
    pub fn db_of(&self, space: Space) -> Option<u32> {
        self.by_space.get(&space).copied().or((self.of(space.db) == space).then_some(space.db))
    }

    fn show(&mut self, db: u32, space: Space) {
        self.by_db.insert(db, space);
        self.by_space.insert(space, db);
    }

    pub fn apply(&mut self, change: DbChange) {
        match change {
            DbChange::FlushAll => {
                *self = Self { flushes: self.flushes + 1, last_flush_of_all: self.flushes + 1, ..Self::default() };
            }
            DbChange::Flush(db) => {
                self.flushes += 1;
                self.by_space.remove(&self.of(db));
                self.show(db, Space { flush: self.flushes, db });
            }
            DbChange::Swap(first, second) => {
                let spaces = (self.of(first), self.of(second));
                self.show(first, spaces.1);
                self.show(second, spaces.0);
            }
        }
    }

    /// Where the dbs of the base are now.
    pub fn of_base(&self) -> DbMap {
        let shown = self.by_db.keys().map(|db| (*db, self.db_of(Space { flush: 0, db: *db })));
        DbMap { moved: shown.collect(), hides_others: self.last_flush_of_all > 0 }
    }
}
