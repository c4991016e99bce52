//! A report of what has grown or shrunk between two backups.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Serialize;

use super::key_changes::{Comparison, KeyChange};
use super::model::MemoryCaveat;
use super::table::{ReportTable, TableColumn, measure_name};
use super::totals::{Size, Total};
use super::{ReportOptions, take_census};
use crate::dataset::Dataset;
use crate::dataset::select::Selector;
use crate::footprint::Measure;
use crate::gaps::WithGaps;
use crate::rdb::Error;
use crate::text::scalar::size_text;

/// Scripts rely on the JSON fields: add to them, but never rename or remove one.
#[derive(Serialize)]
pub(crate) struct Growth {
    /// The name of the measure that each `change` is in.
    by: &'static str,
    #[serde(flatten)]
    whole: ChangedTotal,
    by_prefix: Vec<PrefixChange>,
    by_key: Vec<KeyChange>,
    server: String,
    old_server: String,
    pub(crate) caveats: Vec<MemoryCaveat>,
    #[serde(skip)]
    measure: Measure,
}

#[derive(Serialize)]
struct PrefixChange {
    name: String,
    #[serde(flatten)]
    total: ChangedTotal,
}

#[derive(Serialize)]
struct ChangedTotal {
    keys: u64,
    #[serde(flatten)]
    size: Size,
    old_keys: u64,
    old_bytes: u64,
    old_memory: u64,
    old_decoded_bytes: u64,
    change: i128,
}

impl ChangedTotal {
    fn of([old, new]: [&Total; 2], measure: Measure) -> Self {
        Self {
            keys: new.keys,
            size: new.size,
            old_keys: old.keys,
            old_bytes: old.size.bytes,
            old_memory: old.size.memory,
            old_decoded_bytes: old.size.decoded_bytes,
            change: i128::from(new.size.by(measure)) - i128::from(old.size.by(measure)),
        }
    }

    fn old_size(&self) -> Size {
        Size { bytes: self.old_bytes, memory: self.old_memory, decoded_bytes: self.old_decoded_bytes }
    }
}

/// Compares the old dataset with the new one. An error comes with the number of its dataset.
pub(crate) fn build(
    datasets: [&Dataset; 2],
    paths: [&Path; 2],
    selector: &Selector,
    options: &ReportOptions,
) -> Result<WithGaps<Growth>, (usize, Error)> {
    let census = |side: usize| {
        let (report, gaps) =
            take_census(&datasets[side].for_pass(), selector, options).map_err(|error| (side, error))?;
        Ok((report, gaps.about(Some(&paths[side].into()))))
    };
    let ((old, mut gaps), (new, new_gaps), measure) = (census(0)?, census(1)?, options.measure);
    gaps.merge(new_gaps);
    let absent = Total::default();
    let mut totals: BTreeMap<&str, [&Total; 2]> = BTreeMap::new();
    for (side, report) in [&old, &new].into_iter().enumerate() {
        for total in &report.by_prefix {
            totals.entry(&total.name).or_insert([&absent; 2])[side] = total;
        }
    }
    let row = |(name, totals): (&str, [&Total; 2])| PrefixChange {
        name: name.into(),
        total: ChangedTotal::of(totals, measure),
    };
    let mut by_prefix: Vec<PrefixChange> = totals.into_iter().map(row).collect();
    by_prefix.sort_by_key(|row| -row.total.change.abs());
    Ok(gaps.with(Growth {
        by: measure_name(measure),
        whole: ChangedTotal::of([&old.tree.total, &new.tree.total], measure),
        by_prefix,
        by_key: Comparison { selector, measure, top: options.top }.rank(datasets, old.keys)?,
        server: new.server,
        old_server: old.server,
        caveats: new.caveats,
        measure,
    }))
}

fn change_text(change: i128) -> String {
    let sign = ["-", "", "+"][(change.signum() + 1) as usize];
    format!("{sign}{}", size_text(change.unsigned_abs() as u64))
}

impl Growth {
    pub(crate) fn headline(&self) -> String {
        let ChangedTotal { keys, size, old_keys, change, .. } = &self.whole;
        let [old, new] = [self.whole.old_size(), *size].map(|size| size_text(size.by(self.measure)));
        let servers = match self.measure == Measure::Memory && self.server != self.old_server {
            true => {
                format!("; the old backup is estimated for {}, and the new one for {}", self.old_server, self.server)
            }
            false => String::new(),
        };
        format!("{}: {} from {old} to {new}; keys: from {old_keys} to {keys}{servers}", self.by, change_text(*change))
    }

    /// Each table has at most `most` rows, and leaves out what has not changed.
    pub(crate) fn tables(&self, most: usize) -> Vec<ReportTable> {
        let prefix_row = |PrefixChange { name, total }: &PrefixChange| {
            let [old, new] = [total.old_size(), total.size].map(|size| size_text(size.by(self.measure)));
            vec![change_text(total.change), old, new, total.old_keys.to_string(), total.keys.to_string(), name.clone()]
        };
        let key_row = |key: &KeyChange| {
            let [old, new] = [key.old_size, key.size].map(|size| if size == 0 { "-".into() } else { size_text(size) });
            vec![change_text(key.change), old, new, key.path.clone()]
        };
        let columns = |numbers: &[&'static str], name: &'static str| {
            numbers.iter().copied().map(TableColumn::numbers).chain([TableColumn::text(name)]).collect()
        };
        vec![
            ReportTable {
                title: format!("Prefixes, by their change in {}", self.by),
                columns: columns(&["change", "before", "now", "keys before", "keys now"], "prefix"),
                rows: self.by_prefix.iter().filter(|row| row.total.change != 0).take(most).map(prefix_row).collect(),
            },
            ReportTable {
                title: format!("Keys, by their change in {}", self.by),
                columns: columns(&["change", "before", "now"], "key"),
                rows: self.by_key.iter().map(key_row).collect(),
            },
        ]
    }
}
