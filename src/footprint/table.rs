//! The memory of hash tables: their buckets, and whatever holds the items that collide.

use super::allocator::{POINTER, allocation};

/// The size of a dict entry: a key, a value and a link.
pub(crate) const ENTRY: u64 = 24;
/// The size of an entry without a value: a key and a link.
const LINK: f64 = 16.0;
const BUCKET: u64 = 64;
const BUCKET_ITEMS: u64 = 7;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum HashTableKind {
    /// A pointer per bucket, and an [`ENTRY`] per item.
    Entries,
    /// A pointer per bucket. Only an item that is not the last of its bucket needs a link.
    Chained,
    /// Valkey's table, whose buckets hold seven items. A full bucket gives up one of them for a pointer to another
    /// bucket.
    Buckets,
}

impl HashTableKind {
    /// The number of buckets in a table that is created for this many items.
    fn buckets_for(self, items: u64) -> u64 {
        match self {
            Self::Entries | Self::Chained => items.max(4).next_power_of_two(),
            Self::Buckets => (items * 5).div_ceil(32).next_power_of_two(),
        }
    }

    /// The number of items above which the table grows.
    fn capacity(self, buckets: u64) -> u64 {
        if self == Self::Buckets { buckets * BUCKET_ITEMS } else { buckets }
    }

    fn array(self, buckets: u64) -> u64 {
        allocation(buckets * if self == Self::Buckets { BUCKET } else { POINTER })
    }

    /// The mean memory that this many items need outside the array of buckets.
    fn beyond_array(self, buckets: u64, items: u64) -> f64 {
        match self {
            Self::Entries => (ENTRY * items) as f64,
            Self::Chained => LINK * (items as f64 - occupied(buckets, items)),
            Self::Buckets => BUCKET as f64 * child_buckets(buckets, items),
        }
    }

    /// The memory of a table that was made for `planned` items, and has then been given `items`.
    pub(crate) fn filled(self, planned: u64, items: u64) -> u64 {
        let mut buckets = self.buckets_for(planned);
        let mut unfinished = 0;
        while items > self.capacity(buckets) {
            // Each later insertion moves one bucket, and the old array stays until all have moved.
            let insertions = items - self.capacity(buckets) - 1;
            let to_move = if self == Self::Buckets { buckets as f64 } else { occupied(buckets, buckets) };
            unfinished = if (insertions as f64) < to_move { self.array(buckets) } else { 0 };
            buckets *= 2;
        }
        self.array(buckets) + unfinished + self.beyond_array(buckets, items).round() as u64
    }

    /// The memory of the previous array of a dict that has grown from nothing, if that is still being emptied. Each
    /// insertion since the last growth has moved this many buckets.
    pub(crate) fn outgrown_array(self, items: u64, moves_per_insertion: f64) -> u64 {
        let buckets = self.buckets_for(items) / 2;
        let moved = items.saturating_sub(buckets + 1) as f64 * moves_per_insertion;
        if buckets >= 4 && moved < occupied(buckets, buckets) { self.array(buckets) } else { 0 }
    }

    /// The memory of a db's table, without any [`ENTRY`], which is counted with its key.
    pub(crate) fn of_keys(self, keys: u64) -> u64 {
        match self {
            _ if keys == 0 => 0,
            Self::Entries => self.array(self.buckets_for(keys)),
            _ => self.filled(keys, keys),
        }
    }
}

/// How many buckets have an item, on average.
fn occupied(buckets: u64, items: u64) -> f64 {
    -(buckets as f64) * (items as f64 * (-1.0 / buckets as f64).ln_1p()).exp_m1()
}

/// How many buckets are chained to full ones, on average. A bucket's items follow a binomial distribution.
fn child_buckets(buckets: u64, items: u64) -> f64 {
    /// Hardly any bucket gets more items than this.
    const MOST: u64 = 40;
    let children = |held: u64| held.saturating_sub(BUCKET_ITEMS).div_ceil(BUCKET_ITEMS - 1) as f64;
    if buckets == 1 {
        return children(items);
    }
    let odds = 1.0 / (buckets - 1) as f64;
    let mut chance = (items as f64 * (-1.0 / buckets as f64).ln_1p()).exp();
    let mut mean = 0.0;
    for held in 1..=items.min(MOST) {
        chance *= odds * (items - held + 1) as f64 / held as f64;
        mean += chance * children(held);
    }
    mean * buckets as f64
}
