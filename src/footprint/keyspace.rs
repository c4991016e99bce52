//! The tables in which a server finds keys and expiries. Their size depends on how many keys there are.

use std::collections::BTreeMap;

use super::model::Model;

#[derive(Clone, Copy, Default)]
struct TableLoad {
    keys: u64,
    expiring: u64,
}

/// The number of keys in each table. A table is identified by its server, and by its db or, in a cluster, its slot.
#[derive(Default)]
pub(crate) struct KeyTables(BTreeMap<(usize, u32), TableLoad>);

/// The memory of the tables, divided among the keys and among the expiries.
#[derive(Clone, Copy, Default)]
pub(crate) struct Shares {
    per_key: f64,
    per_expiry: f64,
}

impl Shares {
    pub(crate) fn of(self, keys: u64, expiring: u64) -> u64 {
        (keys as f64 * self.per_key + expiring as f64 * self.per_expiry).round() as u64
    }
}

impl KeyTables {
    #[inline]
    pub(crate) fn add(&mut self, table: (usize, u32), expires: bool) {
        let count = self.0.entry(table).or_default();
        count.keys += 1;
        count.expiring += u64::from(expires);
    }

    pub(crate) fn merge(&mut self, other: Self) {
        for (table, more) in other.0 {
            let count = self.0.entry(table).or_default();
            count.keys += more.keys;
            count.expiring += more.expiring;
        }
    }

    pub(crate) fn shares(&self, model: &Model<'_>, is_by_slot: bool) -> Shares {
        let [of_keys, of_expiries] = model.layouts.slot_tables.filter(|_| is_by_slot).unwrap_or_default();
        let table = model.layouts.key_table;
        let grows = !is_by_slot && !model.layouts.sizes_db_tables;
        let share = |header: u64, items_and_moves: fn(&TableLoad) -> (u64, f64)| {
            let (mut memory, mut items) = (0, 0);
            for (count, moves) in self.0.values().map(items_and_moves).filter(|(count, _)| *count > 0) {
                memory += header + table.of_keys(count) + if grows { table.outgrown_array(count, moves) } else { 0 };
                items += count;
            }
            memory as f64 / items.max(1) as f64
        };
        // Setting an expiry looks its key up, which moves one more bucket.
        let per_key = share(of_keys, |count| (count.keys, 1.0 + count.expiring as f64 / count.keys as f64));
        Shares { per_key, per_expiry: share(of_expiries, |count| (count.expiring, 1.0)) }
    }
}
