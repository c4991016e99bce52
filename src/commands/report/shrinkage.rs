//! Finding out whether a backup has much less data than an earlier one, in total or under a large prefix.

use super::prefixes::Branch;
use super::totals::Total;
use super::{ReportOptions, take_census};
use crate::dataset::Dataset;
use crate::dataset::select::Selector;
use crate::footprint::Measure;
use crate::gaps::WithGaps;
use crate::rdb::Result;

/// A prefix is large if it has this share of all keys or bytes, and at least `FEWEST`.
const LARGE_SHARE: f64 = 0.01;
/// The keys and the bytes below which a prefix may come and go in the course of a day.
const FEWEST: [u64; 2] = [100, 1 << 20];

/// How much there is under each prefix.
pub(crate) struct Amounts(Branch);

pub(crate) struct Shrinkage {
    /// This is `None` for the whole backup.
    pub(crate) prefix: Option<String>,
    /// Whether the amounts are decoded bytes, and not keys.
    pub(crate) is_of_bytes: bool,
    pub(crate) old: u64,
    pub(crate) new: u64,
}

pub(crate) fn measure(dataset: &Dataset, selector: &Selector) -> Result<WithGaps<Amounts>> {
    let options =
        ReportOptions { top: 0, row_depth: 0, tree_depth: 2, separators: vec![":".into()], measure: Measure::Decoded };
    take_census(dataset, selector, &options).map(|(report, gaps)| gaps.with(Amounts(report.tree)))
}

/// Decoded bytes are compared, because they do not depend on the server's release or on compression.
fn keys_and_bytes(total: &Total) -> [u64; 2] {
    [total.keys, total.size.decoded_bytes]
}

/// Returns the total and the large prefixes that have lost more than the share `limit`. Below a prefix that has, it does
/// not look any further.
pub(crate) fn find(old: &Amounts, new: &Amounts, limit: f64) -> Vec<Shrinkage> {
    let (whole, mut found) = (keys_and_bytes(&old.0.total), Vec::new());
    let mut pending = std::collections::VecDeque::from([(None, &old.0, Some(&new.0))]);
    while let Some((prefix, old, new)) = pending.pop_front() {
        let (before, after) = (keys_and_bytes(&old.total), new.map_or([0; 2], |new| keys_and_bytes(&new.total)));
        let is_large =
            |unit: usize| before[unit] >= FEWEST[unit] && before[unit] as f64 >= LARGE_SHARE * whole[unit] as f64;
        let has_shrunk = |unit: usize| before[unit].saturating_sub(after[unit]) as f64 > limit * before[unit] as f64;
        let shrunk = (0..2).find(|unit| (prefix.is_none() || is_large(*unit)) && has_shrunk(*unit));
        found.extend(shrunk.map(|unit| Shrinkage {
            prefix: prefix.clone(),
            is_of_bytes: unit == 1,
            old: before[unit],
            new: after[unit],
        }));
        if prefix.is_some() && (shrunk.is_some() || !(is_large(0) || is_large(1))) {
            continue;
        }
        let later: foldhash::HashMap<&str, &Branch> =
            new.iter().flat_map(|new| &new.branches).map(|branch| (&*branch.total.name, branch)).collect();
        for branch in &old.branches {
            let name = &branch.total.name;
            pending.push_back((Some(prefix.clone().unwrap_or_default() + name), branch, later.get(&**name).copied()));
        }
    }
    found
}
