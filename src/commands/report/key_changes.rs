//! The keys whose size has changed most between two datasets, in bounded memory.

use std::cmp::Reverse;
use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::quality::RandomState;
use serde::Serialize;

use crate::dataset::Dataset;
use crate::dataset::scan::{Piece, RunKeys, RunOutput};
use crate::dataset::select::{Scope, Selector};
use crate::footprint::Measure;
use crate::rdb::{KeyHead, Result};
use crate::text::names::key_path;

/// The old sizes of this many keys take 128 MiB. With more keys, each round compares a share of the names.
const KEYS_PER_ROUND: u64 = 8 << 20;

/// A size is 0 on the side that lacks the key.
#[derive(Serialize)]
pub(crate) struct KeyChange {
    pub(crate) path: String,
    pub(crate) old_size: u64,
    pub(crate) size: u64,
    pub(crate) change: i128,
}

pub(super) struct Comparison<'a> {
    pub(super) selector: &'a Selector,
    pub(super) measure: Measure,
    pub(super) top: usize,
}

impl Comparison<'_> {
    /// `old_keys` is the number of selected keys in the old dataset. An error comes with the number of its dataset.
    pub(super) fn rank(
        &self,
        [old, new]: [&Dataset; 2],
        old_keys: u64,
    ) -> std::result::Result<Vec<KeyChange>, (usize, crate::rdb::Error)> {
        let (hasher, rounds) = (RandomState::default(), old_keys.div_ceil(KEYS_PER_ROUND).max(1));
        let (mut ranked, least) = (Vec::new(), AtomicU64::new(1));
        let change_of = |head: &KeyHead, old_size: u64, size: u64| {
            (old_size.abs_diff(size) >= least.load(Ordering::Relaxed)).then(|| KeyChange {
                path: key_path(head.db, &head.name),
                old_size,
                size,
                change: i128::from(size) - i128::from(old_size),
            })
        };
        let mut add = |mut more: Vec<KeyChange>| {
            ranked.append(&mut more);
            ranked.sort_by(|a: &KeyChange, b: &KeyChange| {
                (Reverse(a.change.abs()), &a.path).cmp(&(Reverse(b.change.abs()), &b.path))
            });
            ranked.truncate(self.top);
            if ranked.len() == self.top {
                least
                    .store(ranked.last().map_or(u64::MAX, |last| last.old_size.abs_diff(last.size)), Ordering::Relaxed);
            }
        };
        for round in 0..rounds {
            let hash_of =
                |head: &KeyHead| Some(hasher.hash_one((head.db, &head.name))).filter(|hash| hash % rounds == round);
            let mut old_sizes: Vec<(u64, AtomicU64)> = Vec::new();
            let entry_of = |head: &KeyHead, size: u64| Some((hash_of(head)?, AtomicU64::new(size)));
            self.each_size(old, entry_of, |mut entries| old_sizes.append(&mut entries)).map_err(|error| (0, error))?;
            old_sizes.sort_unstable_by_key(|(hash, _)| *hash);
            // Each old size is taken once, so those that are left are of the keys that have been removed.
            let take_old_size = |hash: u64| {
                let found = old_sizes.binary_search_by_key(&hash, |(other, _)| *other);
                found.map_or(0, |at| old_sizes[at].1.swap(0, Ordering::Relaxed))
            };
            let in_new = |head: &KeyHead, size: u64| change_of(head, take_old_size(hash_of(head)?), size);
            self.each_size(new, in_new, &mut add).map_err(|error| (1, error))?;
            let removed = |head: &KeyHead, _| change_of(head, take_old_size(hash_of(head)?), 0);
            self.each_size(old, removed, &mut add).map_err(|error| (0, error))?;
        }
        Ok(ranked)
    }

    /// Makes one more pass, in which `visit` gets what `pick` makes of the selected keys and their sizes.
    fn each_size<T: Send>(
        &self,
        dataset: &Dataset,
        pick: impl Fn(&KeyHead, u64) -> Option<T> + Sync,
        mut visit: impl FnMut(Vec<T>) + Send,
    ) -> Result<()> {
        let model = self.selector.bounds.assumptions.model(dataset.formats()?[0]);
        let work = |keys: RunKeys<'_>, _: &mut RunOutput<'_>, picked: &mut Vec<T>| {
            keys.selected(|walker| {
                let (head, mut value) = walker.value();
                let sizes = model.key(&head.name, &head.meta, &mut value, |_| {})?;
                let size = match self.measure {
                    Measure::Memory => sizes.memory,
                    Measure::Decoded => sizes.decoded,
                    Measure::Stored => value.end()? - head.start,
                };
                picked.extend(pick(head, size));
                Ok(())
            })
        };
        dataset.rescan(Scope::keys(self.selector), work, |piece| {
            if let Piece::Found(picked) = piece {
                visit(picked);
            }
            Ok(())
        })
    }
}
