//! `diff --stat`: how many keys were added, removed and changed under each prefix.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::Write;

use serde_json::json;

use super::difference::{ChangeKind, Difference, Subject};
use crate::commands::segments::{Prefix, Splitter};
use crate::rdb::Result;
use crate::text::names::{escape, printable};

/// With more rows than this, the longest prefixes lose their last segment. This bounds memory and keeps each row exact.
const MOST_ROWS: usize = 10_000;

/// Numbers of keys, indexed by [`ChangeKind`] or by [`ONLY_EXPIRY`].
type ChangeCounts = [i64; 4];
const ONLY_EXPIRY: usize = 3;
/// A db and the segments of a prefix.
type DbPrefix = (u32, Vec<Vec<u8>>);

#[derive(Default)]
pub(crate) struct PrefixStats {
    rows: BTreeMap<DbPrefix, ChangeCounts>,
    libraries: ChangeCounts,
    /// The depth that the prefixes had to be cut to.
    pub(crate) cut_to: Option<usize>,
    /// The key that was counted last. The differences of one key arrive together, and the key counts only once.
    last_key: Option<(u32, Vec<u8>)>,
    /// Whether that key has so far differed only in expiries.
    is_last_of_expiry: bool,
}

impl PrefixStats {
    pub(crate) fn count(&mut self, difference: &Difference<'_>, splitter: &Splitter<'_>) {
        let Some(key) = difference.subject.key() else {
            self.libraries[difference.change as usize] += 1;
            return;
        };
        let is_same_key = self.last_key.as_ref().is_some_and(|(db, name)| (*db, &name[..]) == (key.db, key.name));
        if is_same_key && (difference.is_of_expiry || !self.is_last_of_expiry) {
            return;
        }
        (self.last_key, self.is_last_of_expiry) = (Some((key.db, key.name.to_vec())), difference.is_of_expiry);
        let column = match difference.subject {
            _ if difference.is_of_expiry => ONLY_EXPIRY,
            Subject::Key(_) => difference.change as usize,
            _ => ChangeKind::Changed as usize,
        };
        let mut prefix = Prefix::default();
        splitter.split(key.name, &mut prefix);
        let mut counts = ChangeCounts::default();
        counts[column] = 1;
        // The key has turned out to differ in more than its expiries, so it moves to the other column.
        counts[ONLY_EXPIRY] -= i64::from(is_same_key);
        self.add((key.db, prefix.segments().map(<[u8]>::to_vec).collect()), counts);
    }

    pub(crate) fn merge(&mut self, other: Self) {
        if let Some(depth) = other.cut_to.filter(|depth| self.cut_to.is_none_or(|own| own > *depth)) {
            self.cut(depth);
        }
        for (row, counts) in other.rows {
            self.add(row, counts);
        }
    }

    fn add(&mut self, mut row: DbPrefix, counts: ChangeCounts) {
        row.1.truncate(self.cut_to.unwrap_or(usize::MAX));
        add_up(self.rows.entry(row).or_default(), counts);
        if self.rows.len() > MOST_ROWS && self.cut_to != Some(0) {
            let deepest = self.rows.keys().map(|(_, segments)| segments.len()).max().unwrap_or(0);
            self.cut(deepest.saturating_sub(1));
        }
    }

    fn cut(&mut self, depth: usize) {
        self.cut_to = Some(depth);
        for (row, counts) in std::mem::take(&mut self.rows) {
            self.add(row, counts);
        }
    }

    /// The db, the prefix and the counts, with the most keys first.
    fn sorted(&self) -> Vec<(u32, String, ChangeCounts)> {
        let mut rows: Vec<(u32, String, ChangeCounts)> = Vec::new();
        for ((db, segments), counts) in &self.rows {
            let prefix = if segments.is_empty() { String::new() } else { escape(&segments.concat()).into() };
            rows.push((*db, prefix, *counts));
        }
        rows.sort_by_key(|(_, _, counts)| std::cmp::Reverse(counts.iter().sum::<i64>()));
        rows
    }

    pub(crate) fn write_table(&self, out: &mut dyn Write) -> Result<()> {
        let mut rows: Vec<(String, ChangeCounts)> = Vec::new();
        let mut total = self.libraries;
        for (db, prefix, counts) in self.sorted() {
            rows.push((format!("db{db} {}", if prefix.is_empty() { "(no prefix)" } else { &prefix }), counts));
            add_up(&mut total, counts);
        }
        if self.libraries != ChangeCounts::default() {
            rows.push(("function libraries".into(), self.libraries));
        }
        if rows.is_empty() {
            return Ok(());
        }
        rows.push(("total".into(), total));
        let last_column =
            |text: &dyn Display| if total[ONLY_EXPIRY] > 0 { format!(" {text:>10}") } else { String::new() };
        writeln!(out, "{:>10} {:>10} {:>10}{}  prefix", "added", "removed", "changed", last_column(&"expiry"))?;
        for (name, [removed, added, changed, expiry]) in rows {
            writeln!(out, "{added:>10} {removed:>10} {changed:>10}{}  {}", last_column(&expiry), printable(&name))?;
        }
        Ok(())
    }

    /// Writes a JSON record for each prefix. The record for the function libraries has a null db and prefix.
    pub(crate) fn write_records(&self, out: &mut dyn Write) -> Result<()> {
        let keys = self.sorted().into_iter().map(|(db, prefix, counts)| (Some(db), Some(prefix), counts));
        let libraries = (self.libraries != ChangeCounts::default()).then_some((None, None, self.libraries));
        for (db, prefix, [removed, added, changed, expiry]) in keys.chain(libraries) {
            let record = json!({ "db": db, "prefix": prefix, "added": added, "removed": removed, "changed": changed, "expiry": expiry });
            writeln!(out, "{record}")?;
        }
        Ok(())
    }
}

fn add_up(sums: &mut ChangeCounts, more: ChangeCounts) {
    for (sum, count) in sums.iter_mut().zip(more) {
        *sum += count;
    }
}
