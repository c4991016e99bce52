//! The keys with the highest scores. Of two keys with the same score, the one that comes first in the file wins.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};

use super::totals::RankedKey;

/// The lowest score that can still enter the ranking, judging by the runs merged so far. It lets later runs skip most
/// keys.
#[derive(Default)]
pub(crate) struct Floor(AtomicU64);

impl Floor {
    #[inline]
    pub(crate) fn admits(&self, score: u64) -> bool {
        score >= self.0.load(Ordering::Relaxed)
    }
}

#[derive(Default)]
pub(crate) struct Ranking(BTreeMap<(Reverse<u64>, u64), RankedKey>);

impl Ranking {
    /// Returns the score that a later key has to beat, once the ranking has `top` keys.
    fn last_score(&self, top: usize) -> Option<u64> {
        self.0.last_key_value().filter(|_| self.0.len() >= top).map(|((Reverse(score), _), _)| *score)
    }

    /// Adds a key if its score is high enough. Keys with the same score must be offered in the order of their `place`.
    pub(crate) fn offer(&mut self, score: u64, place: u64, top: usize, describe: impl FnOnce() -> RankedKey) {
        if top == 0 || self.last_score(top).is_some_and(|last| score <= last) {
            return;
        }
        self.0.insert((Reverse(score), place), describe());
        if self.0.len() > top {
            self.0.pop_last();
        }
    }

    pub(crate) fn merge(&mut self, later: Self, top: usize, floor: &Floor) {
        for ((Reverse(score), place), key) in later.0 {
            self.offer(score, place, top, || key);
        }
        if let Some(last) = self.last_score(top) {
            floor.0.store(last.saturating_add(1), Ordering::Relaxed);
        }
    }

    pub(crate) fn into_keys(self) -> Vec<RankedKey> {
        self.0.into_values().collect()
    }
}
