//! Which primary of a cluster has which slots. They are shared evenly, or as a `nodes.conf`, the output of
//! `CLUSTER NODES` or the `nodes.json` of `redis-cli --cluster backup` says.

use std::ops::RangeInclusive;

use serde::Deserialize;

use crate::rdb::slot::{self, SLOTS};
use crate::rdb::{Error, Result};
use crate::text::scalar::utf8_text;

pub(crate) struct Primary {
    /// For its file, without an ending.
    pub(crate) name: String,
    pub(crate) slots: Vec<RangeInclusive<u16>>,
    /// Whether this is the node that wrote the file.
    pub(crate) is_author: bool,
}

pub(crate) struct SlotMap {
    pub(crate) primaries: Vec<Primary>,
    /// By slot.
    owners: Vec<Option<usize>>,
}

/// From `10.0.0.5:6379@16379,hostname`. A node that has met no other does not know its own address.
fn file_name(id: &str, address: &str) -> String {
    let endpoint = address.split(['@', ',']).next().unwrap_or_default();
    let name = if endpoint.starts_with(':') && !endpoint.starts_with("::") { id } else { endpoint };
    name.chars()
        .map(|c| if c.is_ascii_alphanumeric() || c == '.' { c } else { '-' })
        .collect::<String>()
        .trim_matches(['-', '.'])
        .into()
}

/// `None` for a line that is of no primary.
fn parse_line(line: &str) -> Result<Option<Primary>> {
    let words: Vec<&str> = line.split_ascii_whitespace().collect();
    let [id, address, flags, _primary, _ping, _pong, _epoch, _link, slots @ ..] = &words[..] else {
        return match words.first() {
            None | Some(&"vars") => Ok(None),
            _ => Err(Error::invalid("it is no line of a nodes.conf or of CLUSTER NODES")),
        };
    };
    if id.len() != 40 || !id.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
        return Err(Error::invalid("it does not start with a node's ID, as in a nodes.conf or CLUSTER NODES"));
    }
    let has_flag = |wanted: &str| flags.split(',').any(|flag| flag == wanted);
    // One in brackets is on the move, and still its owner's.
    let ranges = slots.iter().filter(|word| !word.starts_with('['));
    let ranges = ranges
        .map(|word| slot::parse_range(word).ok_or_else(|| Error::invalid(format!("{word} is no range of slots"))));
    let slots = ranges.collect::<Result<Vec<RangeInclusive<u16>>>>()?;
    let is_gone = slots.is_empty() && ["fail", "noaddr", "handshake"].into_iter().any(has_flag);
    let is_primary = has_flag("master") || has_flag("primary");
    Ok((is_primary && !is_gone).then(|| Primary { name: file_name(id, address), slots, is_author: has_flag("myself") }))
}

/// An entry of a `nodes.json`.
#[derive(Deserialize)]
struct BackedUpNode {
    name: String,
    host: String,
    port: u16,
    /// The ID of its primary, if it is a replica.
    replicate: Option<String>,
    slots: Vec<[u16; 2]>,
}

fn parse_json(text: &[u8]) -> Result<Vec<Primary>> {
    let nodes: Vec<BackedUpNode> =
        serde_json::from_slice(text).map_err(|error| Error::invalid(format!("it is no nodes.json: {error}")))?;
    let mut primaries = Vec::new();
    for node in nodes.into_iter().filter(|node| node.replicate.is_none()) {
        if let Some([first, last]) = node.slots.iter().find(|[first, last]| first > last || *last >= SLOTS) {
            return Err(Error::invalid(format!("{first}-{last} is no range of slots")));
        }
        let slots = node.slots.iter().map(|&[first, last]| first..=last).collect();
        primaries.push(Primary {
            name: file_name(&node.name, &format!("{}:{}", node.host, node.port)),
            slots,
            is_author: false,
        });
    }
    Ok(primaries)
}

impl SlotMap {
    fn of(primaries: Vec<Primary>) -> Result<Self> {
        let mut owners: Vec<Option<usize>> = vec![None; SLOTS.into()];
        for (number, primary) in primaries.iter().enumerate() {
            if primaries[..number].iter().any(|other| other.name == primary.name) {
                return Err(Error::invalid(format!("two primaries are {}", primary.name)));
            }
            for slot in primary.slots.iter().cloned().flatten() {
                if let Some(other) = owners[usize::from(slot)].replace(number) {
                    let names = format!("{} and {}", primaries[other].name, primary.name);
                    return Err(Error::invalid(format!("slot {slot} belongs to both {names}")));
                }
            }
        }
        Ok(Self { primaries, owners })
    }

    /// The ranges that `redis-cli --cluster create` gives, whose sums are in single precision.
    pub(crate) fn even(count: u16) -> Result<Self> {
        let share = f32::from(SLOTS) / f32::from(count);
        let (mut primaries, mut first, mut cursor) = (Vec::new(), 0u16, 0f32);
        for number in 1..=count {
            let last = if number == count { SLOTS - 1 } else { ((cursor + share - 1.0).round() as u16).min(SLOTS - 1) };
            primaries.push(Primary {
                name: format!("slots-{first:05}-{last:05}"),
                slots: vec![first..=last],
                is_author: false,
            });
            (first, cursor) = (last + 1, cursor + share);
        }
        Self::of(primaries)
    }

    pub(crate) fn parse(text: &[u8]) -> Result<Self> {
        let text = utf8_text(text)?;
        let mut primaries = Vec::new();
        if text.trim_ascii_start().starts_with(b"[") {
            primaries = parse_json(&text)?;
        } else {
            for (number, line) in (1..).zip(String::from_utf8_lossy(&text).lines()) {
                primaries.extend(parse_line(line).map_err(|error| error.on_line(number))?);
            }
        }
        if primaries.iter().all(|primary| primary.slots.is_empty()) {
            return Err(Error::invalid("it gives no primary a slot"));
        }
        primaries.sort_by_key(|primary| primary.slots.first().map_or(SLOTS, |range| *range.start()));
        Self::of(primaries)
    }

    /// The number of the primary that has a key's slot.
    #[inline]
    pub(crate) fn owner_of(&self, name: &[u8]) -> Option<usize> {
        self.owners[usize::from(slot::of(name))]
    }
}
