//! The keys with the highest scores; of two with the same, the one that comes first in the file.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};

use super::totals::RankedKey;

/// The least score that can still rank, going by the runs that are merged. It spares later runs most of the work.
#[derive(Default)]
pub struct Floor(AtomicU64);

impl Floor {
    #[inline]
    pub fn admits(&self, score: u64) -> bool {
        score >= self.0.load(Ordering::Relaxed)
    }
}

#[derive(Default)]
pub struct Ranking(BTreeMap<(Reverse<u64>, u64), RankedKey>);

impl Ranking {
    /// The score that a later key has to beat, once there are `top`.
    fn last_score(&self, top: usize) -> Option<u64> {
        self.0.last_key_value().filter(|_| self.0.len() >= top).map(|((Reverse(score), _), _)| *score)
    }

    /// `place` must be after that of any earlier key with the same score.
    pub fn offer(&mut self, score: u64, place: u64, top: usize, describe: impl FnOnce() -> RankedKey) {
        if top == 0 || self.last_score(top).is_some_and(|last| score <= last) {
            return;
        }
        self.0.insert((Reverse(score), place), describe());
        if self.0.len() > top {
            self.0.pop_last();
        }
    }

    pub fn merge(&mut self, later: Self, top: usize, floor: &Floor) {
        for ((Reverse(score), place), key) in later.0 {
            self.offer(score, place, top, || key);
        }
        if let Some(last) = self.last_score(top) {
            floor.0.store(last.saturating_add(1), Ordering::Relaxed);
        }
    }

    pub fn into_keys(self) -> Vec<RankedKey> {
        self.0.into_values().collect()
    }
}
