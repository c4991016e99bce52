//! `report`: the biggest keys, and totals by prefix, type and time to expiry.

pub mod html;
pub mod table;
mod treemap;

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::ControlFlow;

use foldhash::HashMap;
use memchr::memmem::Finder;
use serde::Serialize;

use super::select::Selector;
use super::{stored_size, walk_keys};
use crate::rdb::{Data, Kind, Result, Walker};
use crate::snapshot::input::Input;
use crate::snapshot::tail::Tail;
use crate::text::{names, time};

pub const SIZE_MEANING: &str = "Sizes are bytes in the uncompressed RDB file: a key's whole record, as encoded. \
     A server needs several times as much memory. An element's size is that of its name and value, decoded.";
/// Further prefixes are counted together, which bounds the memory.
const MAX_PREFIXES: usize = 20_000;
const LONGEST_PREFIX: usize = 200;
const HOUR: i64 = 3_600_000;
/// Each label applies to keys that expire within this many milliseconds.
const EXPIRY_CLASSES: [(&str, i64); 6] = [
    ("expired", 0),
    ("within an hour", HOUR),
    ("within a day", 24 * HOUR),
    ("within a week", 168 * HOUR),
    ("within 30 days", 720 * HOUR),
    ("later", i64::MAX),
];

pub struct Options {
    pub top: usize,
    pub depth: usize,
    pub separator: Vec<u8>,
    pub now: i64,
}

/// The JSON fields are a promise: add to them, never rename or remove.
#[derive(Serialize)]
pub struct Report {
    pub format: String,
    pub size_meaning: &'static str,
    /// The time that expiries are measured from.
    pub as_of: String,
    pub keys: u64,
    pub bytes: u64,
    pub biggest: Vec<BigKey>,
    pub by_prefix: Vec<Total>,
    pub by_type: Vec<Total>,
    pub by_expiry: Vec<Total>,
    #[serde(skip)]
    pub tail: Tail,
}

#[derive(Serialize)]
pub struct BigKey {
    pub path: String,
    #[serde(rename = "type")]
    pub kind: &'static str,
    pub bytes: u64,
    pub elements: Option<u64>,
    pub biggest_element: Option<BigElement>,
}

#[derive(Serialize)]
pub struct BigElement {
    pub name: String,
    pub bytes: u64,
}

#[derive(Clone, Default, Serialize)]
pub struct Total {
    pub name: String,
    pub keys: u64,
    pub bytes: u64,
}

impl Total {
    /// The one row that stands for those that are not shown.
    fn of_rest(rest: &[Total]) -> Self {
        Self {
            name: format!("({} more)", rest.len()),
            keys: rest.iter().map(|total| total.keys).sum(),
            bytes: rest.iter().map(|total| total.bytes).sum(),
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Sum {
    keys: u64,
    bytes: u64,
}

impl Sum {
    fn add(&mut self, bytes: u64) {
        self.keys += 1;
        self.bytes += bytes;
    }
}

fn totals(sums: impl IntoIterator<Item = (String, Sum)>) -> Vec<Total> {
    let used = sums.into_iter().filter(|(_, sum)| sum.keys > 0);
    used.map(|(name, Sum { keys, bytes })| Total { name, keys, bytes }).collect()
}

fn biggest_first(mut totals: Vec<Total>) -> Vec<Total> {
    totals.sort_by(|a, b| b.bytes.cmp(&a.bytes).then_with(|| a.name.cmp(&b.name)));
    totals
}

/// An index into [`EXPIRY_CLASSES`], or the one after them for a key that never expires.
fn expiry_class(expires: Option<i64>, now: i64) -> usize {
    let class = |ms: i64| EXPIRY_CLASSES.iter().position(|(_, within)| ms.saturating_sub(now) <= *within);
    expires.and_then(class).unwrap_or(EXPIRY_CLASSES.len())
}

/// Numbers, UUIDs and hashes, which would make a prefix of every key.
fn is_identifier(segment: &[u8]) -> bool {
    let is_hex = segment.len() >= 8 && segment.iter().all(|byte| byte.is_ascii_hexdigit() || *byte == b'-');
    !segment.is_empty() && (is_hex || segment.iter().all(u8::is_ascii_digit))
}

/// The first segments of a name, each with its separator. The last segment is never part of a prefix.
fn prefix_of(name: &[u8], separators: &Finder<'_>, depth: usize, prefix: &mut Vec<u8>) {
    prefix.clear();
    let mut start = 0;
    for end in separators.find_iter(&name[..name.len().min(LONGEST_PREFIX)]).take(depth) {
        prefix.extend_from_slice(if is_identifier(&name[start..end]) { b"*" } else { &name[start..end] });
        prefix.extend_from_slice(separators.needle());
        start = end + separators.needle().len();
    }
}

fn describe(walker: &mut Walker, bytes: u64) -> Result<BigKey> {
    let (head, mut value) = walker.value();
    let kind = value.exact_kind()?;
    let mut key = BigKey {
        path: names::key_path(head.db, &head.name),
        kind: kind.name(),
        bytes,
        elements: None,
        biggest_element: None,
    };
    if kind.is_collection()
        && let Data::Collection(elements) = value.data(&mut Vec::new())?
    {
        elements.each(&mut |element| {
            *key.elements.get_or_insert(0) += 1;
            if key.biggest_element.as_ref().is_none_or(|biggest| biggest.bytes < element.size()) {
                key.biggest_element =
                    Some(BigElement { name: names::element_name(&element.name, 0).into(), bytes: element.size() });
            }
            Ok(())
        })?;
    }
    Ok(key)
}

/// The sums so far.
#[derive(Default)]
struct Census {
    all: Sum,
    /// In the order of [`Kind::ALL`]: an array, because it is touched for every key.
    by_type: [Sum; Kind::ALL.len()],
    by_expiry: [Sum; EXPIRY_CLASSES.len() + 1],
    by_prefix: HashMap<Vec<u8>, Sum>,
    other_prefixes: Sum,
    /// By falling size, and then by place in the file.
    biggest: BTreeMap<(Reverse<u64>, u64), BigKey>,
}

impl Census {
    fn add_kind(&mut self, kind: Kind, bytes: u64) {
        if let Some(at) = Kind::ALL.iter().position(|known| *known == kind) {
            self.by_type[at].add(bytes);
        }
    }

    fn add_prefix(&mut self, prefix: &[u8], bytes: u64) {
        let has_room = self.by_prefix.len() < MAX_PREFIXES;
        match self.by_prefix.get_mut(prefix) {
            Some(sum) => sum.add(bytes),
            None if has_room => self.by_prefix.entry(prefix.to_vec()).or_default().add(bytes),
            None => self.other_prefixes.add(bytes),
        }
    }

    /// Only a key that is among the `top` biggest so far has its elements walked.
    fn rank(&mut self, walker: &mut Walker, bytes: u64, top: usize) -> Result<()> {
        if self.biggest.len() < top || self.biggest.last_key_value().is_some_and(|(_, smallest)| smallest.bytes < bytes)
        {
            self.biggest.insert((Reverse(bytes), self.all.keys), describe(walker, bytes)?);
            if self.biggest.len() > top {
                self.biggest.pop_last();
            }
        }
        Ok(())
    }

    fn into_report(self, format: String, now: i64, tail: Tail) -> Report {
        let label = |prefix: Vec<u8>| {
            if prefix.is_empty() { "(no prefix)".into() } else { names::escape(&prefix).into_owned() }
        };
        let prefixes = self.by_prefix.into_iter().map(|(prefix, sum)| (label(prefix), sum));
        let kinds = Kind::ALL.iter().map(|kind| kind.name().into());
        let classes = EXPIRY_CLASSES.iter().map(|(label, _)| *label).chain(["never"]).map(Into::into);
        Report {
            format,
            size_meaning: SIZE_MEANING,
            as_of: time::format(now),
            keys: self.all.keys,
            bytes: self.all.bytes,
            biggest: self.biggest.into_values().collect(),
            by_prefix: biggest_first(totals(prefixes.chain([("(other prefixes)".into(), self.other_prefixes)]))),
            by_type: biggest_first(totals(kinds.zip(self.by_type))),
            by_expiry: totals(classes.zip(self.by_expiry)),
            tail,
        }
    }
}

pub fn build(input: &Input, selector: &Selector, options: &Options) -> Result<Report> {
    let format = input.format()?.to_string();
    let separators = Finder::new(&options.separator);
    let mut census = Census::default();
    let mut prefix = Vec::new();
    let tail = walk_keys(input, selector, None, |walker| {
        let kind = walker.value().1.exact_kind()?;
        let bytes = stored_size(walker)?;
        prefix_of(&walker.key.name, &separators, options.depth, &mut prefix);
        census.all.add(bytes);
        census.by_expiry[expiry_class(walker.key.meta.expires, options.now)].add(bytes);
        census.add_kind(kind, bytes);
        census.add_prefix(&prefix, bytes);
        census.rank(walker, bytes, options.top)?;
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(census.into_report(format, options.now, tail))
}
