//! The sizes of keys, and their sums.

use serde::Serialize;

use crate::commands::segments::Prefix;
use crate::footprint::{Measure, Shares};

#[derive(Clone, Copy, Default, Serialize)]
pub(crate) struct Size {
    /// The bytes in the uncompressed file.
    pub(crate) bytes: u64,
    pub(crate) memory: u64,
    pub(crate) decoded_bytes: u64,
}

impl Size {
    #[inline]
    pub(crate) fn by(self, measure: Measure) -> u64 {
        match measure {
            Measure::Memory => self.memory,
            Measure::Decoded => self.decoded_bytes,
            Measure::Stored => self.bytes,
        }
    }

    /// Adds with saturation, because the sizes that a damaged file states can add up to anything.
    #[inline]
    fn add(&mut self, more: Self) {
        self.bytes += more.bytes;
        self.memory = self.memory.saturating_add(more.memory);
        self.decoded_bytes = self.decoded_bytes.saturating_add(more.decoded_bytes);
    }
}

#[derive(Clone, Serialize)]
pub(crate) struct RankedKey {
    pub(crate) path: String,
    #[serde(rename = "type")]
    pub(crate) kind: &'static str,
    #[serde(flatten)]
    pub(crate) size: Size,
    pub(crate) elements: Option<u64>,
    pub(crate) biggest_element: Option<BigElement>,
    /// The idle time, in seconds.
    pub(crate) idle: Option<u64>,
    pub(crate) freq: Option<u8>,
    /// The key's place in the tree of prefixes.
    #[serde(skip)]
    pub(super) prefix: Prefix,
}

#[derive(Clone, Serialize)]
pub(crate) struct BigElement {
    pub(crate) name: String,
    pub(crate) bytes: u64,
}

#[derive(Clone, Default, Serialize)]
pub(crate) struct Total {
    pub(crate) name: String,
    pub(crate) keys: u64,
    #[serde(flatten)]
    pub(crate) size: Size,
}

impl Total {
    /// Sums the rows that are not shown into one row.
    pub(super) fn of_rest<'a>(rest: impl ExactSizeIterator<Item = &'a Self>) -> Self {
        let mut sum = Self { name: format!("({} more)", rest.len()), ..Self::default() };
        for total in rest {
            sum.keys += total.keys;
            sum.size.add(total.size);
        }
        sum
    }

    pub(super) fn biggest_first(&self, other: &Self, measure: Measure) -> std::cmp::Ordering {
        other.size.by(measure).cmp(&self.size.by(measure)).then_with(|| self.name.cmp(&other.name))
    }
}

/// The count and size of some keys, without their share of the dbs' hash tables.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sum {
    pub(crate) keys: u64,
    pub(crate) expiring: u64,
    pub(crate) size: Size,
}

impl Sum {
    #[inline]
    pub(crate) fn add(&mut self, more: Self) {
        self.keys += more.keys;
        self.expiring += more.expiring;
        self.size.add(more.size);
    }

    pub(crate) fn total(self, name: String, shares: Shares) -> Total {
        let memory = self.size.memory.saturating_add(shares.of(self.keys, self.expiring));
        Total { name, keys: self.keys, size: Size { memory, ..self.size } }
    }
}
