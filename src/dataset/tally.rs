//! What a job has to say about many keys, in a few lines.

use std::collections::BTreeMap;

use crate::text::names::printable;

/// Things counted by description, each with a few of the paths that it applies to.
#[derive(Default)]
pub struct Tally(BTreeMap<String, Counted>);

#[derive(Default)]
struct Counted {
    count: u64,
    examples: Vec<String>,
}

impl Tally {
    const EXAMPLES: usize = 20;

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn count_of(&self, what: &str) -> u64 {
        self.0.get(what).map_or(0, |counted| counted.count)
    }

    /// `path` is called only while examples are still wanted.
    pub fn add(&mut self, what: impl Into<String>, path: impl FnOnce() -> Option<String>) {
        let counted = self.0.entry(what.into()).or_default();
        counted.count += 1;
        if counted.examples.len() < Self::EXAMPLES
            && let Some(path) = path()
        {
            counted.examples.push(path);
        }
    }

    #[must_use]
    pub fn only(mut self, what: &str) -> Self {
        self.0.retain(|known, _| known == what);
        self
    }

    pub fn merge(&mut self, other: Self) {
        for (what, more) in other.0 {
            let counted = self.0.entry(what).or_default();
            counted.count += more.count;
            counted.examples.extend(more.examples);
            counted.examples.truncate(Self::EXAMPLES);
        }
    }
}

impl std::fmt::Display for Tally {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        for (what, Counted { count, examples }) in &self.0 {
            if examples.is_empty() && *count == 1 {
                writeln!(f, "{what}")?;
            } else {
                writeln!(f, "{what} ({count})")?;
            }
            for path in examples {
                writeln!(f, "  {}", printable(path))?;
            }
            if !examples.is_empty() && *count > examples.len() as u64 {
                writeln!(f, "  and {} more", count - examples.len() as u64)?;
            }
        }
        Ok(())
    }
}
