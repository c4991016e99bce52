//! `report`: the biggest, hottest and idlest keys, and totals by prefix, type and time to expiry.

mod census;
pub mod folded;
pub mod html;
mod maps;
pub mod ncdu;
mod prefixes;
mod ranking;
pub mod table;
mod treemap;

use serde::{Serialize, Serializer};

use crate::dataset::Dataset;
use crate::dataset::scan::{Piece, RunKeys, RunOutput};
use crate::dataset::select::{Scope, Selector};
use crate::footprint::Measure;
use crate::gaps::WithGaps;
use crate::rdb::{Record, Result};
use crate::source::input::Input;
use census::{Census, Counting, RunCensus};
use prefixes::Branch;

pub const SIZE_MEANING: &str = "Memory is an estimate of what a server takes for a key once it has loaded the dump. \
     Decoded bytes are the name and value as a client gets them. \
     Stored bytes are a key's whole record, as bytes in the uncompressed RDB file. \
     An element's size is that of its name and value, decoded.";

pub struct Options {
    pub top: usize,
    /// How many segments make a prefix in `by_prefix`, and in the deepest branch of the tree.
    pub row_depth: usize,
    pub tree_depth: usize,
    pub separator: Vec<u8>,
    pub measure: Measure,
}

/// The JSON fields are a promise: add to them, never rename or remove.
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
    /// The server whose memory is meant.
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
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[derive(Clone, Copy, Default, Serialize)]
pub struct Size {
    /// As stored.
    pub bytes: u64,
    pub memory: u64,
    pub decoded_bytes: u64,
}

impl Size {
    #[inline]
    pub fn by(self, measure: Measure) -> u64 {
        match measure {
            Measure::Memory => self.memory,
            Measure::Decoded => self.decoded_bytes,
            Measure::Stored => self.bytes,
        }
    }

    /// The sizes that a damaged file states can add up to anything.
    #[inline]
    fn add(&mut self, more: Self) {
        self.bytes += more.bytes;
        self.memory = self.memory.saturating_add(more.memory);
        self.decoded_bytes = self.decoded_bytes.saturating_add(more.decoded_bytes);
    }
}

#[derive(Clone, Serialize)]
pub struct RankedKey {
    pub path: String,
    #[serde(rename = "type")]
    pub kind: &'static str,
    #[serde(flatten)]
    pub size: Size,
    pub elements: Option<u64>,
    pub biggest_element: Option<BigElement>,
    /// In seconds.
    pub idle: Option<u64>,
    pub freq: Option<u8>,
    /// Its place in the tree of prefixes.
    #[serde(skip)]
    prefix: super::segments::Prefix,
}

#[derive(Clone, Serialize)]
pub struct BigElement {
    pub name: String,
    pub bytes: u64,
}

#[derive(Clone, Default, Serialize)]
pub struct Total {
    pub name: String,
    pub keys: u64,
    #[serde(flatten)]
    pub size: Size,
}

impl Total {
    /// The one row that stands for those that are not shown.
    fn of_rest<'a>(rest: impl ExactSizeIterator<Item = &'a Self>) -> Self {
        let mut sum = Self { name: format!("({} more)", rest.len()), ..Self::default() };
        for total in rest {
            sum.keys += total.keys;
            sum.size.add(total.size);
        }
        sum
    }

    fn biggest_first(&self, other: &Self, measure: Measure) -> std::cmp::Ordering {
        other.size.by(measure).cmp(&self.size.by(measure)).then_with(|| self.name.cmp(&other.name))
    }
}

/// Whether the dump's first key follows the size of a slot, as in a cluster of Redis from 7.4 or Valkey from 8.0 on.
/// Damage is left to the pass that comes to it.
fn has_slot_hints(input: &Input) -> Result<bool> {
    let mut walker = input.walker()?;
    loop {
        match walker.advance() {
            Ok(record) if record.is_slot_hint() => return Ok(true),
            Ok(Record::Key | Record::End { .. }) | Err(_) => return Ok(false),
            Ok(_) => {}
        }
    }
}

pub fn build(dataset: &Dataset, selector: &Selector, options: &Options) -> Result<WithGaps<Report>> {
    let formats = dataset.formats()?;
    let format = formats[0];
    let assumptions = &selector.bounds.assumptions;
    let model = assumptions.model(format);
    let mut is_cluster = model.is_cluster();
    for input in dataset.inputs().iter().filter(|_| assumptions.settings.is_none()) {
        is_cluster = is_cluster || has_slot_hints(input)?;
    }
    let counting = Counting::new(selector, options, model, is_cluster && model.has_slot_tables());
    let work = |keys: RunKeys<'_>, _: &mut RunOutput<'_>, run: &mut RunCensus| {
        let place = [keys.file_number(), keys.node_number()];
        keys.each(|walker| counting.key(walker, place, run))
    };
    let mut census = Census::default();
    // The size of a server's tables depends on all its keys, and a selected key is charged its share of that.
    let gaps = dataset.scan(Scope { reads_all: true, ..Scope::keys(selector) }, work, |piece| {
        if let Piece::Found(run) = piece {
            census.merge(run, &counting);
        }
        Ok(())
    })?;
    let mut report = census.into_report(&counting, format);
    if formats.iter().any(|other| assumptions.model(*other).release != model.release) {
        report.caveats.push(MemoryCaveat::MixedReleases(model.release.to_string()));
    }
    Ok(gaps.with(report))
}
