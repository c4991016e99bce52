//! Counting what a command finds in many keys, so that it can be reported in a few lines.

use std::collections::BTreeMap;

/// A count of things, with the first few of them as examples.
#[derive(Clone, Debug, Default)]
pub struct Examples {
    pub(crate) count: u64,
    pub(crate) first: Vec<String>,
}

impl Examples {
    const KEPT: usize = 10;

    /// Counts one more occurrence. `example` is called only while more examples are wanted.
    pub(crate) fn add(&mut self, example: impl FnOnce() -> Option<String>) {
        self.count += 1;
        if self.first.len() < Self::KEPT {
            self.first.extend(example());
        }
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.count += other.count;
        self.first.extend(other.first);
        self.first.truncate(Self::KEPT);
    }
}

/// Findings of the type `F`, each with the paths that it applies to.
pub(crate) struct Tally<F>(BTreeMap<F, Examples>);

impl<F> Default for Tally<F> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<F: Ord> Tally<F> {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Counts one occurrence of a finding, as [`Examples::add`] does.
    pub(crate) fn add(&mut self, finding: impl Into<F>, example: impl FnOnce() -> Option<String>) {
        self.0.entry(finding.into()).or_default().add(example);
    }

    pub(crate) fn add_all(&mut self, finding: impl Into<F>, examples: Examples) {
        self.0.entry(finding.into()).or_default().merge(examples);
    }

    pub(crate) fn merge(&mut self, other: Self) {
        for (finding, examples) in other.0 {
            self.add_all(finding, examples);
        }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&F, &Examples)> {
        self.0.iter()
    }
}
