//! Finding out whether the shards of a cluster are all there.

use std::collections::HashSet;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;

use super::shards::Shard;
use super::slot_map::SlotMap;
use crate::gaps::Gap;
use crate::index::slots::SlotSample;
use crate::rdb::slot::SLOTS;
use crate::source::location::Location;

/// A `nodes.json` or `nodes.conf` that lies with the shards.
pub(crate) struct NodesFile {
    path: Arc<Path>,
    map: SlotMap,
    /// The slots that the shards had, if each lies with its own server's `nodes.conf`.
    claimed: Option<Vec<RangeInclusive<u16>>>,
}

impl NodesFile {
    /// Reads the first of the files that describes a cluster. Without one, the keys alone have to show a missing shard.
    pub(crate) fn among(files: &[Location], shards: &[Shard]) -> Option<Self> {
        const LONGEST: u64 = 16 << 20;
        let read = |file: &Location| SlotMap::parse(&file.read(LONGEST).ok()?).ok();
        let (first, map) = files.iter().find_map(|file| Some((file, read(file)?)))?;
        let claim_of = |shard: &Shard| {
            let own = read(&first.with_path(&shard.path.with_file_name("nodes.conf")))?;
            Some(own.primaries.into_iter().find(|primary| primary.is_author)?.slots)
        };
        let directories: HashSet<Option<&Path>> = shards.iter().map(|shard| shard.path.parent()).collect();
        let claims: Option<Vec<Vec<RangeInclusive<u16>>>> =
            if directories.len() == shards.len() { shards.iter().map(claim_of).collect() } else { None };
        Some(Self { path: first.path.clone(), map, claimed: claims.map(|claims| claims.concat()) })
    }

    /// Returns the slots that the cluster has, and that no shard claims or has a key in. This also shows slots that moved
    /// from a node that was saved late to one that was saved early.
    fn unclaimed(&self, claimed: &[RangeInclusive<u16>], shards: &[SlotSample]) -> Vec<RangeInclusive<u16>> {
        let has = |ranges: &[RangeInclusive<u16>], slot: u16| ranges.iter().any(|range| range.contains(&slot));
        let assigned: Vec<RangeInclusive<u16>> =
            self.map.primaries.iter().flat_map(|primary| primary.slots.clone()).collect();
        let mut runs = runs_without(|slot| has(claimed, slot) || !has(&assigned, slot));
        runs.retain(|run| !run.clone().any(|slot| shards.iter().any(|shard| shard.has(slot))));
        runs
    }
}

/// Returns the slots that no shard holds, of those that `is_wanted` accepts. `shards` has a sample of each shard.
pub(crate) fn missing_slots(
    shards: &[SlotSample],
    nodes_file: Option<&NodesFile>,
    is_wanted: impl Fn(u16) -> bool,
) -> Option<Gap> {
    let one_by_one = |runs: Vec<RangeInclusive<u16>>| runs.into_iter().map(|run| vec![run]).collect();
    // A shard with no keys does not show its slots, so it may be any one of the missing nodes.
    let empty_shards = shards.iter().filter(|shard| shard.count() == 0).count();
    let (mut missing, stand_ins): (Vec<Vec<RangeInclusive<u16>>>, usize) = match nodes_file {
        Some(file @ NodesFile { claimed: Some(claimed), .. }) => (one_by_one(file.unclaimed(claimed, shards)), 0),
        Some(NodesFile { map, .. }) => {
            let without_slots = map.primaries.iter().filter(|primary| primary.slots.is_empty()).count();
            (primaries_without_keys(shards, map), empty_shards.saturating_sub(without_slots))
        }
        None => (one_by_one(unlikely_empty_runs(shards)), empty_shards),
    };
    if missing.len() <= stand_ins {
        return None;
    }
    missing.retain(|ranges| ranges.iter().cloned().flatten().any(&is_wanted));
    let listed_in = nodes_file.map(|file| file.path.clone());
    (!missing.is_empty()).then(|| Gap::MissingSlots { slots: missing.concat(), listed_in })
}

/// Returns the slots of each primary whose keys no shard has.
fn primaries_without_keys(shards: &[SlotSample], map: &SlotMap) -> Vec<Vec<RangeInclusive<u16>>> {
    let mut is_present = vec![false; map.primaries.len()];
    for shard in shards {
        let filled: Vec<f64> = map.primaries.iter().map(|primary| share_filled(shard, &primary.slots)).collect();
        let fullest = filled.iter().copied().fold(0.0, f64::max);
        // During a migration, a shard has a few keys of another primary, which must not stand in for that one.
        for (is_present, filled) in is_present.iter_mut().zip(filled) {
            *is_present |= filled > fullest / 8.0;
        }
    }
    let absent =
        map.primaries.iter().zip(is_present).filter(|(primary, is_present)| !is_present && !primary.slots.is_empty());
    absent.map(|(primary, _)| primary.slots.clone()).collect()
}

fn share_filled(shard: &SlotSample, ranges: &[RangeInclusive<u16>]) -> f64 {
    let slots = ranges.iter().cloned().flatten();
    slots.clone().filter(|slot| shard.has(*slot)).count() as f64 / slots.count().max(1) as f64
}

/// Returns the runs of empty slots that chance cannot explain.
fn unlikely_empty_runs(shards: &[SlotSample]) -> Vec<RangeInclusive<u16>> {
    /// The highest probability at which a run still counts as no accident.
    const CHANCE: f64 = 1e-6;
    let mut all = SlotSample::default();
    for shard in shards {
        all.merge(shard);
    }
    // A proxy spreads keys by another hash, so its shards share slots, and the slots say nothing about them.
    let occupied = f64::from(all.count());
    if f64::from(shards.iter().map(SlotSample::count).sum::<u32>()) > 1.1 * occupied {
        return Vec::new();
    }
    // A CRC spreads numbered names less evenly than chance would. So among few keys, a run has to be about as long as
    // a node's share, and it always has to stand out from the other runs.
    let shortest = if occupied > f64::from(SLOTS / 2) { 64 } else { usize::from(SLOTS) / (shards.len() + 1) / 2 };
    let is_unlikely = |run: &RangeInclusive<u16>| {
        run.len() >= shortest && occupied * (1.0 - run.len() as f64 / f64::from(SLOTS)).powf(occupied) < CHANCE
    };
    let (mut unlikely, others): (Vec<_>, Vec<_>) =
        runs_without(|slot| all.has(slot)).into_iter().partition(is_unlikely);
    let longest_other = others.iter().map(ExactSizeIterator::len).max().unwrap_or(0);
    unlikely.retain(|run| run.len() > 2 * longest_other && occupied > 0.0);
    unlikely
}

fn runs_without(is_filled: impl Fn(u16) -> bool) -> Vec<RangeInclusive<u16>> {
    let (mut runs, mut start) = (Vec::new(), 0);
    for slot in (0..SLOTS).filter(|slot| is_filled(*slot)).chain([SLOTS]) {
        if slot > start {
            runs.push(start..=slot - 1);
        }
        start = slot + 1;
    }
    runs
}
