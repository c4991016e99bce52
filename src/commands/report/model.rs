//! What a report holds, whichever format it is shown in.

use serde::{Serialize, Serializer};

use super::prefixes::Branch;
use super::totals::{RankedKey, Size, Total};
use crate::footprint::Measure;

pub const SIZE_MEANING: &str = "Memory is an estimate of what a server takes for a key once it has loaded the dump. \
     Decoded bytes are the name and value as a client gets them. \
     Stored bytes are a key's whole record, as bytes in the uncompressed RDB file. \
     An element's size is that of its name and value, decoded.";

pub struct ReportOptions {
    pub top: usize,
    /// How many segments make a prefix in `by_prefix`. `tree_depth` is the same for the deepest branch of the tree.
    pub row_depth: usize,
    pub tree_depth: usize,
    pub separator: Vec<u8>,
    pub measure: Measure,
}

/// Scripts rely on the JSON fields of a report: add to them, but never rename or remove one.
#[derive(Serialize)]
pub struct Report {
    pub format: String,
    pub size_meaning: &'static str,
    /// The time that expiries are measured from.
    pub as_of: String,
    pub keys: u64,
    #[serde(flatten)]
    pub size: Size,
    pub biggest: Vec<RankedKey>,
    pub by_prefix: Vec<Total>,
    pub by_type: Vec<Total>,
    pub by_expiry: Vec<Total>,
    pub hottest: Vec<RankedKey>,
    pub idlest: Vec<RankedKey>,
    /// The server release for which the memory is estimated.
    pub server: String,
    pub caveats: Vec<MemoryCaveat>,
    #[serde(skip)]
    pub measure: Measure,
    #[serde(skip)]
    pub tree: Branch,
}

/// A reason why some of the memory in a report is a guess.
pub enum MemoryCaveat {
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
