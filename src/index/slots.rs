//! A sample of the cluster slots that a dump's keys are in. It shows which part of a cluster the dump holds.

use serde::{Deserialize, Serialize};

use crate::rdb::slot::{self, SLOTS};

/// Every one of a dump's first keys is sampled. That fills nearly all the slots of a node that saves in hash order.
const FIRST_KEYS: u64 = 32 << 10;
/// After those, one key in this many is sampled, so that a scan does not pay for a CRC of every name.
const STRIDE: u64 = 32;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SlotSample {
    /// A bit for each slot.
    occupied: Vec<u64>,
    /// The number of keys to pass over before the next one is sampled.
    countdown: u64,
    keys: u64,
}

impl Default for SlotSample {
    fn default() -> Self {
        Self { occupied: vec![0; usize::from(SLOTS) / 64], countdown: 0, keys: 0 }
    }
}

impl SlotSample {
    #[inline]
    pub(crate) fn add(&mut self, name: &[u8]) {
        if self.countdown > 0 {
            self.countdown -= 1;
            return;
        }
        let slot = usize::from(slot::of(name));
        self.occupied[slot / 64] |= 1 << (slot % 64);
        self.keys += 1;
        if self.keys > FIRST_KEYS {
            self.countdown = STRIDE - 1;
        }
    }

    /// Samples the next key in any case. Newer servers save slot by slot, and put a hint before each.
    pub(crate) fn note_slot_hint(&mut self) {
        self.countdown = 0;
    }

    pub(crate) fn has(&self, slot: u16) -> bool {
        self.occupied.get(usize::from(slot) / 64).is_some_and(|bits| bits & 1 << (slot % 64) != 0)
    }

    pub(crate) fn count(&self) -> u32 {
        self.occupied.iter().map(|bits| bits.count_ones()).sum()
    }

    /// Returns the number of slots that are in both samples.
    pub(crate) fn shared_with(&self, other: &Self) -> u32 {
        self.occupied.iter().zip(&other.occupied).map(|(ours, theirs)| (ours & theirs).count_ones()).sum()
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        for (ours, theirs) in self.occupied.iter_mut().zip(&other.occupied) {
            *ours |= theirs;
        }
    }
}
