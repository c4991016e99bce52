//! What a report holds, whichever format it is shown in.

use serde::{Serialize, Serializer};

use super::prefixes::Branch;
use super::totals::{RankedKey, Size, Total};
use crate::footprint::Measure;

pub(crate) const SIZE_MEANING: &str = "Memory is an estimate of what a server takes for a key once it has loaded the dump. \
     Decoded bytes are the name and value as a client gets them. \
     Stored bytes are a key's whole record, as bytes in the uncompressed RDB file. \
     An element's size is that of its name and value, decoded.";

pub(crate) struct ReportOptions {
    pub(crate) top: usize,
    /// How many segments make a prefix in `by_prefix`. `tree_depth` is the same for the deepest branch of the tree.
    pub(crate) row_depth: usize,
    pub(crate) tree_depth: usize,
    pub(crate) separators: Vec<String>,
    pub(crate) measure: Measure,
}

/// Scripts rely on the JSON fields of a report: add to them, but never rename or remove one.
#[derive(Serialize)]
pub(crate) struct Report {
    pub(crate) format: String,
    pub(crate) size_meaning: &'static str,
    /// The time that expiries are measured from.
    pub(crate) as_of: String,
    pub(crate) keys: u64,
    #[serde(flatten)]
    pub(crate) size: Size,
    pub(crate) biggest: Vec<RankedKey>,
    pub(crate) by_prefix: Vec<Total>,
    pub(crate) by_type: Vec<Total>,
    pub(crate) by_expiry: Vec<Total>,
    pub(crate) hottest: Vec<RankedKey>,
    pub(crate) idlest: Vec<RankedKey>,
    /// The server release for which the memory is estimated.
    pub(crate) server: String,
    pub(crate) caveats: Vec<MemoryCaveat>,
    #[serde(skip)]
    pub(crate) measure: Measure,
    #[serde(skip)]
    pub(crate) tree: Branch,
}

/// A reason why some of the memory in a report is a guess.
pub(crate) enum MemoryCaveat {
    /// Every estimate is a guess, for the reason that the memory model gives.
    GuessedModel(String),
    GuessedKeys {
        keys: u64,
        memory: u64,
    },
    /// The shards are from several releases, and all are estimated for this one.
    MixedReleases(String),
}

/// In JSON, a caveat is the sentence that the other formats show.
impl Serialize for MemoryCaveat {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
