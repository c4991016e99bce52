//! Working out which of a dataset's gaps matter to one question.

use super::part::PartEnd;
use super::select::Scope;
use super::{Dataset, cluster};
use crate::gaps::{Gap, Gaps};
use crate::index::slots::SlotSample;
use crate::rdb::Result;
use crate::tally::Examples;
use crate::text::names::key_path;

impl Dataset {
    /// Returns what an answer about `scope` lacks, apart from keys that two shards have. `ends` has an entry for each
    /// part, which is `None` if that part was not read to its end.
    pub(super) fn gaps_in(&self, scope: Scope<'_>, ends: &[Option<PartEnd>]) -> Result<Gaps> {
        let mut gaps = Gaps { found: self.known_gaps.found.clone(), notes: Vec::new() };
        if !scope.has_records {
            let _unasked = gaps.take(Gap::is_of_records);
        }
        for (part, end) in self.parts.iter().zip(ends) {
            gaps.merge(end.as_ref().map(|end| end.tail).unwrap_or_default().gaps().about(part.shard_path()));
        }
        if let Some(missing) = self.missing_slots(scope, ends) {
            gaps.add(missing);
        }
        let mut unknown = Examples::default();
        for replayed in self.replays() {
            replayed.each_unknown(|db, name, cause| {
                if scope.may_take(db, name) {
                    unknown.add(|| Some(format!("{} is unknown, as {cause}", key_path(db, name))));
                }
                Ok(())
            })?;
        }
        if unknown.count > 0 {
            gaps.add(Gap::UnknownKeys(unknown));
        }
        Ok(gaps)
    }

    /// Returns the gaps that are known before any key is read, for an answer that was cut short.
    pub(crate) fn gaps_at_start(&self, scope: Scope<'_>) -> Result<Gaps> {
        self.gaps_in(scope, &[])
    }

    fn missing_slots(&self, scope: Scope<'_>, ends: &[Option<PartEnd>]) -> Option<Gap> {
        let is_of_cluster = self.nodes[0].shard.is_some();
        if !is_of_cluster || self.means_part {
            return None;
        }
        let mut samples = self.slot_samples(ends)?;
        samples.resize(samples.len() + self.damaged_shards, SlotSample::default());
        let wanted = scope.slots();
        cluster::missing_slots(&samples, self.nodes_file.as_deref(), |slot| {
            wanted.iter().any(|range| range.contains(&slot))
        })
    }

    /// Looks for keys that two shards have, for an answer that came from indexes. It reads no key of a sound cluster.
    pub(super) fn doubled_keys(&self, scope: Scope<'_>, ends: &[Option<PartEnd>]) -> Result<Gaps> {
        let mut gaps = Gaps::default();
        if self.shards_share_slots(ends) {
            gaps.found = self.gaps_between_files(scope)?.take(|gap| matches!(gap, Gap::DoubledKeys(_)));
        }
        Ok(gaps)
    }

    /// Whether two shards have keys in one slot, as they do behind a proxy or while a slot moves.
    fn shards_share_slots(&self, ends: &[Option<PartEnd>]) -> bool {
        let mut earlier = SlotSample::default();
        for sample in self.slot_samples(ends).unwrap_or_default() {
            if earlier.shared_with(&sample) > 0 {
                return true;
            }
            earlier.merge(&sample);
        }
        false
    }

    /// Returns a sample for each server, if all parts were read to their ends.
    fn slot_samples(&self, ends: &[Option<PartEnd>]) -> Option<Vec<SlotSample>> {
        let mut samples = vec![SlotSample::default(); self.nodes.len()];
        for (number, part) in self.parts.iter().enumerate() {
            samples[part.node].merge(&ends.get(number)?.as_ref()?.slots);
        }
        Some(samples)
    }
}
