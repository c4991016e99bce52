//! `convert`: selecting, renaming, merging, changing the version, and salvaging.
//! A first pass settles the format and any clashes; a second writes.

mod items;
mod output;
pub mod salvage;
mod survey;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::path::PathBuf;

use super::select::Selector;
use crate::rdb::release::Server;
use crate::rdb::{Error, Format};
use crate::store::save;
use crate::text::names::printable;
pub use items::Origin;
pub use output::write;
pub use survey::{Survey, survey};

/// What to do when two keys come to have one name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Clash {
    #[default]
    Refuse,
    First,
    Last,
}

#[derive(Default)]
pub struct Options {
    pub selector: Selector,
    /// Keep the keys that the selector does not accept.
    pub drop: bool,
    /// Old and new prefixes; the first that fits a key applies.
    pub renames: Vec<(Vec<u8>, Vec<u8>)>,
    pub moves: Vec<(u32, u32)>,
    pub clear_expiries: bool,
    pub strip_modules: bool,
    pub clash: Clash,
    pub to: Option<Server>,
    pub save: save::Options,
    /// Set once the selector has accepted a key, and once a rename has applied to one.
    pub has_selected: Cell<bool>,
    pub has_renamed: Cell<bool>,
}

/// An error, and the input that it is in, if it is in one.
pub struct Failed {
    pub input: Option<PathBuf>,
    pub error: Error,
}

impl<E: Into<Error>> From<E> for Failed {
    fn from(error: E) -> Self {
        Self { input: None, error: error.into() }
    }
}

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

    /// `path` is called only while examples are still wanted.
    fn add(&mut self, what: impl Into<String>, path: impl FnOnce() -> Option<String>) {
        let counted = self.0.entry(what.into()).or_default();
        counted.count += 1;
        if counted.examples.len() < Self::EXAMPLES
            && let Some(path) = path()
        {
            counted.examples.push(path);
        }
    }
}

impl std::fmt::Display for Tally {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        for (what, Counted { count, examples }) in &self.0 {
            writeln!(f, "{what} ({count})")?;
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

pub struct Written {
    pub format: Format,
    pub keys: u64,
    /// What the output lacks because its format cannot hold it.
    pub losses: Tally,
    pub warnings: Tally,
}
