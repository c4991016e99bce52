//! `report`: the biggest keys, and totals by prefix, type and time to expiry.

pub mod html;
pub mod table;
mod treemap;

use std::cmp::Reverse;
use std::collections::BTreeMap;

use foldhash::HashMap;
use serde::Serialize;

use super::select::Selector;
use super::{stored_size, walk_keys};
use crate::rdb::{Data, Kind, Result, Walker};
use crate::snapshot::input::Input;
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
    pub has_commands: bool,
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

#[derive(Clone, Copy, Default)]
struct Sum(u64, u64);

impl Sum {
    fn add(&mut self, bytes: u64) {
        *self = Self(self.0 + 1, self.1 + bytes);
    }
}

fn totals(sums: impl IntoIterator<Item = (String, Sum)>) -> Vec<Total> {
    sums.into_iter().filter(|(_, sum)| sum.0 > 0).map(|(name, Sum(keys, bytes))| Total { name, keys, bytes }).collect()
}

/// Numbers, UUIDs and hashes, which would make a prefix of every key.
fn is_identifier(segment: &[u8]) -> bool {
    let is_hex = segment.len() >= 8 && segment.iter().all(|byte| byte.is_ascii_hexdigit() || *byte == b'-');
    !segment.is_empty() && (is_hex || segment.iter().all(u8::is_ascii_digit))
}

/// The first segments of a name, each with its separator. The last segment is never part of a prefix.
fn prefix_of(name: &[u8], separators: &memchr::memmem::Finder<'_>, depth: usize, prefix: &mut Vec<u8>) {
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

pub fn build(input: &Input, selector: &Selector, options: &Options) -> Result<Report> {
    let format = input.format()?.to_string();
    let separators = memchr::memmem::Finder::new(&options.separator);
    let (mut all, mut unlisted, mut prefix) = (Sum::default(), Sum::default(), Vec::new());
    let (mut by_type, mut by_expiry) = ([Sum::default(); Kind::ALL.len()], [Sum::default(); EXPIRY_CLASSES.len() + 1]);
    let (mut by_prefix, mut biggest) = (HashMap::<Vec<u8>, Sum>::default(), BTreeMap::new());
    let has_commands = walk_keys(input, selector, |walker| {
        let (kind, bytes) = (walker.value().1.exact_kind()?, stored_size(walker)?);
        let class = |ms: i64| EXPIRY_CLASSES.iter().position(|class| ms.saturating_sub(options.now) <= class.1);
        by_expiry[walker.key.meta.expires.and_then(class).unwrap_or(EXPIRY_CLASSES.len())].add(bytes);
        by_type[kind as usize].add(bytes);
        all.add(bytes);
        prefix_of(&walker.key.name, &separators, options.depth, &mut prefix);
        let has_room = by_prefix.len() < MAX_PREFIXES;
        match by_prefix.get_mut(&prefix) {
            Some(sum) => sum.add(bytes),
            None if has_room => by_prefix.entry(prefix.clone()).or_default().add(bytes),
            None => unlisted.add(bytes),
        }
        if biggest.len() < options.top
            || biggest.last_key_value().is_some_and(|((Reverse(smallest), _), _)| *smallest < bytes)
        {
            biggest.insert((Reverse(bytes), all.0), describe(walker, bytes)?);
            (biggest.len() > options.top).then(|| biggest.pop_last());
        }
        Ok(true)
    })?;
    let label =
        |prefix: Vec<u8>| if prefix.is_empty() { "(no prefix)".into() } else { names::escape(&prefix).into_owned() };
    let mut by_prefix = totals(
        by_prefix.into_iter().map(|(prefix, sum)| (label(prefix), sum)).chain([("(other prefixes)".into(), unlisted)]),
    );
    let mut by_type = totals(Kind::ALL.iter().map(|kind| kind.name().into()).zip(by_type));
    [&mut by_prefix, &mut by_type]
        .into_iter()
        .for_each(|totals| totals.sort_by(|a, b| (b.bytes, &a.name).cmp(&(a.bytes, &b.name))));
    let by_expiry = totals(EXPIRY_CLASSES.iter().map(|class| class.0).chain(["never"]).map(Into::into).zip(by_expiry));
    let (as_of, biggest) = (time::format(options.now), biggest.into_values().collect());
    Ok(Report {
        format,
        size_meaning: SIZE_MEANING,
        as_of,
        keys: all.0,
        bytes: all.1,
        biggest,
        by_prefix,
        by_type,
        by_expiry,
        has_commands,
    })
}
