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

    fn missing_slots(&self, scope: Scope<'_>, ends: &[Option<PartEnd>]) -> Option<Gap> {
        let is_of_cluster = self.nodes[0].shard.is_some();
        if !is_of_cluster || self.means_part || ends.len() < self.parts.len() {
            return None;
        }
        let mut samples = vec![SlotSample::default(); self.nodes.len()];
        for (part, end) in self.parts.iter().zip(ends) {
            samples[part.node].merge(&end.as_ref()?.slots);
        }
        let wanted = scope.slots();
        cluster::missing_slots(&samples, self.nodes_file.as_deref(), |slot| {
            wanted.iter().any(|range| range.contains(&slot))
        })
    }
}
